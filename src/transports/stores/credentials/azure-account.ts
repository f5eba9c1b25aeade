import { invalidArgument, OpenError } from '../../../errors.js'
import type { AzureOptions } from '../../../spec/options/store-options.js'
import type { Location } from '../location.js'

// A token goes to no other host, whatever a URL names.
const AZURE_HOST =
  /^([a-z\d]+)\.(?:dfs|blob)\.(core\.(?:windows\.net|chinacloudapi\.cn|usgovcloudapi\.net)|fabric\.microsoft\.com)$/i

// What UseDevelopmentStorage=true stands for. Microsoft publishes this key for its emulator.
const EMULATOR = {
  accountname: 'devstoreaccount1',
  accountkey: 'Eby8vdM02xNOcqFlqUwJPLlmEtlCDXJ1OUzFT50uSRZ6IFsuFq2UVErCz4I6tq/K1SZFPTOtr/KBHBeksoGMGw==',
  blobendpoint: 'http://127.0.0.1:10000/devstoreaccount1',
}

type Settings = Record<string, string | undefined>

/** The account to use, from the URL, the option and the environment. The environment's secrets serve only its own account. */
export function azureAccount({ host, name }: Location, own: AzureOptions) {
  const [, inUrl, suffix] = AZURE_HOST.exec(host ?? '') ?? []
  if (host && !inUrl) {
    throw invalidArgument(
      `Cannot open ${name}: its host must be like ACCOUNT.dfs.core.windows.net. Pass any other as azure.endpoint.`,
    )
  }
  const wanted = inUrl ?? own.account
  const found = fromEnvironment()
  const named = found.accountname ?? accountIn(found.blobendpoint)
  const settings = wanted && named && wanted.toLowerCase() !== named.toLowerCase() ? {} : found
  const given = own.endpoint ?? settings.blobendpoint
  const account = wanted ?? named ?? accountIn(given)
  if (!account && (!given || own.key)) {
    throw new OpenError(
      'ERR_NO_CREDENTIALS',
      `There is no account for ${name}. Set AZURE_STORAGE_CONNECTION_STRING or AZURE_STORAGE_ACCOUNT, or pass azure.account.`,
    )
  }
  const endpoint =
    given ??
    `${settings.defaultendpointsprotocol ?? 'https'}://${account}.blob.${suffix ?? settings.endpointsuffix ?? 'core.windows.net'}`
  if (!URL.canParse(String(endpoint))) {
    throw invalidArgument('The Azure account or endpoint in the environment makes no valid URL.')
  }
  const secrets = own.key || own.sas ? own : { key: settings.accountkey, sas: settings.sharedaccesssignature }
  return { endpoint, account: account ?? '', key: secrets.key, sas: secrets.sas }
}

function fromEnvironment(): Settings {
  const { env } = process
  const pairs = (env.AZURE_STORAGE_CONNECTION_STRING ?? '').matchAll(/(?:^|;)\s*(\w+)=([^;]*)/g)
  const settings: Settings = Object.fromEntries(
    Array.from(pairs, ([, key = '', value]) => [key.toLowerCase(), value?.trim()]),
  )
  if (settings.usedevelopmentstorage === 'true') return EMULATOR
  if (Object.keys(settings).length > 0) return settings
  return {
    accountname: env.AZURE_STORAGE_ACCOUNT || env.AZURE_STORAGE_ACCOUNT_NAME || undefined,
    accountkey: env.AZURE_STORAGE_KEY || env.AZURE_STORAGE_ACCOUNT_KEY,
    sharedaccesssignature: env.AZURE_STORAGE_SAS_TOKEN,
  }
}

/** It is the first label of a real endpoint, and the path of an emulator's. */
function accountIn(endpoint: string | URL | undefined): string | undefined {
  if (!endpoint || !URL.canParse(String(endpoint))) return undefined
  const { host, pathname } = new URL(endpoint)
  return AZURE_HOST.exec(host)?.[1] ?? (pathname.split('/')[1] || undefined)
}
