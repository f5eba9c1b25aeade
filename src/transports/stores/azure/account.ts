// Decides which account a blob is in, and which of the available secrets belong to that account.
import { invalidArgument, OpenError } from '../../../errors.js'
import type { AzureOptions } from '../../../spec/options/store-options.js'
import type { UrlTarget } from '../../../spec/values.js'
import { parseLocation, type Location } from '../location.js'
import {
  accountOfEndpoint,
  areDifferent,
  PUBLIC_CLOUD,
  settingsFromEnvironment,
  type AccountId,
  type AzureSettings,
} from './settings.js'

// A URL may name only these hosts, so that it cannot cause a token to be sent anywhere else.
const ALLOWED_HOST =
  /^[a-z\d]+(-secondary)?\.(dfs|blob)\.(core\.(windows\.net|chinacloudapi\.cn|usgovcloudapi\.net)|fabric\.microsoft\.com)$/i

export interface AzureAccount {
  endpoint: URL
  name: string
  key: string | undefined
  sas: string | undefined
  /** Whether the environment has a secret that was not used, because it is for another account or host. */
  hasForeignSecret: boolean
}

/** Determines the account, endpoint and secrets from the URL, the `azure` option and the environment. */
export function azureAccount(location: Location, options: AzureOptions): AzureAccount {
  const optionEndpoint = options.endpoint === undefined ? undefined : new URL(options.endpoint)
  const urlEndpoint = endpointInUrl(location)
  const requested = requestedAccount(location, options, urlEndpoint, optionEndpoint)
  const environment = environmentFor(options)
  const settings: AzureSettings = appliesTo(environment, requested, optionEndpoint)
    ? environment
    : onlyCloudOf(environment)

  const customEndpoint = optionEndpoint ?? settings.endpoint
  // A gateway may have the account in its path, as an emulator does.
  const name = requested.name ?? settings.id.name ?? customEndpoint?.pathname.split('/')[1] ?? ''
  const optionSas = options.sas ?? (optionEndpoint?.search || undefined)
  const { key, sas } = options.key || optionSas ? { key: options.key, sas: optionSas } : settings
  const hasForeignSecret = settings !== environment && Boolean(environment.key ?? environment.sas)
  if (hasForeignSecret && !requested.name && !hasOwnIdentity(options)) {
    throw new OpenError(
      'ERR_NO_CREDENTIALS',
      `Cannot open ${location.name}: azure.endpoint does not show whether the secret in the environment belongs to it. Pass the name of its account as azure.account.`,
    )
  }
  if (!name && (!customEndpoint || key)) {
    const advice = optionEndpoint
      ? 'Pass'
      : 'Set AZURE_STORAGE_CONNECTION_STRING or AZURE_STORAGE_ACCOUNT, or pass'
    throw new OpenError(
      'ERR_NO_CREDENTIALS',
      `No storage account was found for ${location.name}. ${advice} azure.account.`,
    )
  }
  const host = `${name}.blob.${settings.id.cloud ?? PUBLIC_CLOUD}`
  const endpoint = customEndpoint ?? urlEndpoint ?? new URL(`${settings.protocol ?? 'https'}://${host}`)
  return { endpoint, name, key, sas, hasForeignSecret }
}

/** The two sides of a copy share their options and the environment, but a SAS token is valid for only one account. */
export function assertSasStaysInAccount(
  source: UrlTarget,
  target: UrlTarget,
  options: AzureOptions = {},
): void {
  const from = azureAccount(parseLocation(source), options)
  const to = azureAccount(parseLocation(target), options)
  const sharesSas = usesSas(options) && from.sas && from.sas === to.sas && !from.key
  if (!sharesSas || !areDifferent(accountOfEndpoint(from.endpoint), accountOfEndpoint(to.endpoint))) return
  throw invalidArgument(
    `The same SAS token would go to both ${from.endpoint.host} and ${to.endpoint.host}. Open the source with its own azure.sas, and pass that stream to copy().`,
  )
}

/** Every other kind of credentials is preferred to a SAS token. */
function usesSas({ anonymous, token, key }: AzureOptions): boolean {
  return !(anonymous || token || key)
}

/** Another account is expected to be in the same cloud. */
function onlyCloudOf({ id, endpoint }: AzureSettings): AzureSettings {
  return { id: endpoint ? {} : { cloud: id.cloud } }
}

function hasOwnIdentity({ key, sas, token, anonymous, endpoint }: AzureOptions): boolean {
  return Boolean(key || sas || token || anonymous || String(endpoint).includes('?'))
}

/** Options that are complete work even if the environment is not valid, as when it is meant for Azure's queues. */
function environmentFor(options: AzureOptions): AzureSettings {
  try {
    return settingsFromEnvironment()
  } catch (error) {
    if (hasOwnIdentity(options) && (options.account ?? options.endpoint)) return { id: {} }
    throw error
  }
}

function endpointInUrl({ host, name }: Location): URL | undefined {
  if (!host) return undefined
  if (ALLOWED_HOST.test(host)) return new URL(`https://${host.replace(/\.dfs\./i, '.blob.')}`)
  throw invalidArgument(
    `Cannot open ${name}: its host must look like ACCOUNT.dfs.core.windows.net. To use another host, pass azure.endpoint.`,
  )
}

/** The account that the call names. If it names two, the secret of one would go to the other. */
function requestedAccount(
  location: Location,
  { account, key, sas }: AzureOptions,
  urlEndpoint: URL | undefined,
  optionEndpoint: URL | undefined,
): AccountId {
  const inUrl = accountOfEndpoint(urlEndpoint)
  const inEndpoint = accountOfEndpoint(optionEndpoint)
  const inOption = { name: account }
  const assertSame = (first: AccountId, second: AccountId, sources: string) => {
    if (!areDifferent(first, second)) return
    throw invalidArgument(
      `Cannot open ${location.name}: ${sources} name different storage accounts (${describe(first)} and ${describe(second)}).`,
    )
  }
  assertSame(inUrl, inEndpoint, 'the URL and azure.endpoint')
  assertSame(inOption, inEndpoint, 'azure.account and azure.endpoint')
  if (key ?? sas) assertSame(inUrl, inOption, 'the URL and azure.account')
  return { name: inUrl.name ?? account ?? inEndpoint.name, cloud: inUrl.cloud ?? inEndpoint.cloud }
}

/** Whether the settings in the environment are those of the requested account. */
function appliesTo(
  { id, endpoint, sas }: AzureSettings,
  requested: AccountId,
  optionEndpoint: URL | undefined,
): boolean {
  if (areDifferent(id, requested)) return false
  if (id.name && requested.name) return true
  // The names cannot be compared. Settings with an endpoint apply only if the request goes to that host.
  if (!optionEndpoint) return !endpoint || !requested.name
  const firstSegment = optionEndpoint.pathname.split('/')[1]
  if (firstSegment === id.name) return true
  if (endpoint) {
    return (
      optionEndpoint.origin === endpoint.origin &&
      optionEndpoint.pathname.startsWith(endpoint.pathname.replace(/\/$/, ''))
    )
  }
  // This can be the account's custom domain. But a path may be the name of another account, which could use a SAS token.
  return !(sas && id.name && firstSegment)
}

function describe({ name, cloud = PUBLIC_CLOUD }: AccountId): string {
  return cloud === PUBLIC_CLOUD ? String(name) : `${name} in ${cloud}`
}
