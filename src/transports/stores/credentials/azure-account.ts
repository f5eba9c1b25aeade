import { invalidArgument, OpenError } from '../../../errors.js'
import type { AzureOptions } from '../../../spec/options/store-options.js'
import type { Location } from '../location.js'

// A URL may name only these hosts, so that it cannot cause a token to be sent anywhere else.
const AZURE_HOST =
  /^([a-z\d]+)\.(?:dfs|blob)\.(core\.(?:windows\.net|chinacloudapi\.cn|usgovcloudapi\.net)|fabric\.microsoft\.com)$/i

// The settings that UseDevelopmentStorage=true stands for. The key is not a secret: Microsoft publishes it for its emulator.
const EMULATOR_SETTINGS = {
  accountname: 'devstoreaccount1',
  accountkey: 'Eby8vdM02xNOcqFlqUwJPLlmEtlCDXJ1OUzFT50uSRZ6IFsuFq2UVErCz4I6tq/K1SZFPTOtr/KBHBeksoGMGw==',
  blobendpoint: 'http://127.0.0.1:10000/devstoreaccount1',
}

/** The fields of a connection string, with lowercase names. */
type Settings = Record<string, string | undefined>

/** Determines the account, endpoint and secrets from the URL, the `azure` option and the environment. */
export function azureAccount({ host, name }: Location, options: AzureOptions) {
  const [, urlAccount, urlSuffix] = AZURE_HOST.exec(host ?? '') ?? []
  if (host && !urlAccount) {
    throw invalidArgument(
      `Cannot open ${name}: its host must look like ACCOUNT.dfs.core.windows.net. To use another host, pass azure.endpoint.`,
    )
  }
  const requestedAccount = urlAccount ?? options.account
  const envSettings = settingsFromEnvironment()
  const envAccount = envSettings.accountname ?? accountFromEndpoint(envSettings.blobendpoint)
  // The secrets in the environment are used only for the account that they belong to.
  const isOtherAccount =
    requestedAccount && envAccount && requestedAccount.toLowerCase() !== envAccount.toLowerCase()
  const settings = isOtherAccount ? {} : envSettings

  const customEndpoint = options.endpoint ?? settings.blobendpoint
  const account = requestedAccount ?? envAccount ?? accountFromEndpoint(customEndpoint)
  if (!account && (!customEndpoint || options.key)) {
    throw new OpenError(
      'ERR_NO_CREDENTIALS',
      `No storage account was found for ${name}. Set AZURE_STORAGE_CONNECTION_STRING or AZURE_STORAGE_ACCOUNT, or pass azure.account.`,
    )
  }
  const protocol = settings.defaultendpointsprotocol ?? 'https'
  const suffix = urlSuffix ?? settings.endpointsuffix ?? 'core.windows.net'
  const endpoint = customEndpoint ?? `${protocol}://${account}.blob.${suffix}`
  if (!URL.canParse(String(endpoint))) {
    throw invalidArgument('The Azure account or endpoint in the environment does not form a valid URL.')
  }
  const { key, sas } =
    options.key || options.sas ? options : { key: settings.accountkey, sas: settings.sharedaccesssignature }
  return { endpoint, account: account ?? '', key, sas }
}

function settingsFromEnvironment(): Settings {
  const { env } = process
  const settings = parseConnectionString(env.AZURE_STORAGE_CONNECTION_STRING ?? '')
  if (settings.usedevelopmentstorage === 'true') return EMULATOR_SETTINGS
  if (Object.keys(settings).length > 0) return settings
  return {
    accountname: env.AZURE_STORAGE_ACCOUNT || env.AZURE_STORAGE_ACCOUNT_NAME || undefined,
    accountkey: env.AZURE_STORAGE_KEY || env.AZURE_STORAGE_ACCOUNT_KEY,
    sharedaccesssignature: env.AZURE_STORAGE_SAS_TOKEN,
  }
}

function parseConnectionString(connectionString: string): Settings {
  const fields = connectionString.matchAll(/(?:^|;)\s*(\w+)=([^;]*)/g)
  return Object.fromEntries(Array.from(fields, ([, key = '', value]) => [key.toLowerCase(), value?.trim()]))
}

/** The account is the first label of a real endpoint's host, or the first path segment of an emulator's endpoint. */
function accountFromEndpoint(endpoint: string | URL | undefined): string | undefined {
  if (!endpoint || !URL.canParse(String(endpoint))) return undefined
  const { host, pathname } = new URL(endpoint)
  return AZURE_HOST.exec(host)?.[1] ?? (pathname.split('/')[1] || undefined)
}
