// Reads Azure's connection string and the other variables and files that the Azure CLI uses.
import { isIP } from 'node:net'
import { join } from 'node:path'
import { invalidArgument } from '../../../errors.js'
import { show } from '../../../spec/describe.js'
import { readSection } from '../config/files.js'

export const PUBLIC_CLOUD = 'core.windows.net'
const CLOUDS = new Map([
  ['azurecloud', undefined],
  ['azurechinacloud', 'core.chinacloudapi.cn'],
  ['azureusgovernment', 'core.usgovcloudapi.net'],
])
const ACCOUNT_SETTINGS = ['connection_string', 'account', 'account_name', 'account_url', 'service_endpoint']

// The settings that UseDevelopmentStorage=true stands for. The key is not a secret: Microsoft publishes it for its emulator.
const EMULATOR = {
  account: 'devstoreaccount1',
  key: 'Eby8vdM02xNOcqFlqUwJPLlmEtlCDXJ1OUzFT50uSRZ6IFsuFq2UVErCz4I6tq/K1SZFPTOtr/KBHBeksoGMGw==',
  port: '10000',
}
const ACCOUNT_HOST =
  /^([a-z\d]+)(?:-secondary|-microsoftrouting|-internetrouting)*\.(?:(?:privatelink\.|z\d+\.)?(?:blob|dfs)|z\d+\.web)\.(.+)$/

type Lookup = (key: string) => string | undefined

/** Identifies a storage account, as far as it is known. Accounts in different clouds can have the same name. */
export interface AccountId {
  name?: string | undefined
  /** The domain of the cloud, such as `core.windows.net`. */
  cloud?: string | undefined
}

export interface AzureSettings {
  id: AccountId
  endpoint?: URL | undefined
  protocol?: string | undefined
  key?: string | undefined
  sas?: string | undefined
}

export function settingsFromEnvironment(): AzureSettings {
  const configPath = join(process.env.AZURE_CONFIG_DIR || '~/.azure', 'config')
  const setting = storageSettings(configPath)
  const name = setting('account') ?? setting('account_name')
  const connectionString = setting('connection_string')
  // With this setting, the CLI uses the signed-in identity even if there is a key.
  const usesLogin = setting('auth_mode') === 'login'
  const { id, endpoint, protocol, ...secrets } =
    connectionString && !(usesLogin && name)
      ? parseConnectionString(connectionString)
      : separateSettings(name, setting, configPath)
  return { id, endpoint, protocol, ...(!usesLogin && secrets) }
}

/** Unlike the CLI, this never combines an account from the environment with a secret from the file. */
function storageSettings(configPath: string): Lookup {
  const variable: Lookup = (key) => process.env[`AZURE_STORAGE_${key.toUpperCase()}`]?.trim() || undefined
  if (ACCOUNT_SETTINGS.some(variable)) return variable
  const section = readSection(configPath, 'storage')
  return (key) => variable(key) ?? (section.get(key) || undefined)
}

function separateSettings(name: string | undefined, setting: Lookup, configPath: string): AzureSettings {
  const url = setting('account_url') ?? setting('service_endpoint')
  const endpoint = parseEndpoint(url, 'AZURE_STORAGE_ACCOUNT_URL or AZURE_STORAGE_SERVICE_ENDPOINT')
  const idOfHost = endpoint ? accountOfEndpoint(endpoint) : { cloud: cloudOfCli(configPath) }
  const id = withName(idOfHost, name, 'AZURE_STORAGE_ACCOUNT')
  const sas = setting('sas_token') ?? (endpoint?.search || undefined)
  // A gateway's path can look like an account. A key needs the real name there, but a SAS token does not.
  if (areDifferent(id, idOfHost) && (idOfHost.cloud ?? sas)) {
    throw invalidArgument(
      `AZURE_STORAGE_ACCOUNT names the account ${id.name}, but AZURE_STORAGE_ACCOUNT_URL or AZURE_STORAGE_SERVICE_ENDPOINT names ${idOfHost.name}. Unset one of them.`,
    )
  }
  return { id, endpoint, key: setting('key') ?? setting('account_key'), sas }
}

/** The domain of the cloud that `az cloud set` has chosen, unless that is the default one. */
function cloudOfCli(configPath: string): string | undefined {
  const name = process.env.AZURE_CLOUD_NAME || readSection(configPath, 'cloud').get('name') || 'AzureCloud'
  if (CLOUDS.has(name.toLowerCase())) return CLOUDS.get(name.toLowerCase())
  throw invalidArgument(
    `The Azure CLI is set to the cloud ${show(name)}, whose hosts are not known. Set AZURE_STORAGE_ACCOUNT_URL.`,
  )
}

/** The account is the first label of a real endpoint's host, or the first path segment of an emulator's endpoint. */
export function accountOfEndpoint(endpoint: URL | undefined): AccountId {
  if (!endpoint) return {}
  const { hostname, port, pathname } = endpoint
  const [, name, cloud] = ACCOUNT_HOST.exec(hostname) ?? []
  if (name) return { name, cloud }
  const isEmulator =
    isIP(hostname) || /^(localhost|host\.docker\.internal|\[.*)$/.test(hostname) || port === EMULATOR.port
  return isEmulator ? { name: pathname.split('/')[1]?.replace(/-secondary$/, '') || undefined } : {}
}

export function areDifferent(first: AccountId, second: AccountId): boolean {
  const differ = (a?: string, b?: string) => Boolean(a && b && a.toLowerCase() !== b.toLowerCase())
  return differ(first.name, second.name) || differ(first.cloud, second.cloud)
}

function parseConnectionString(connectionString: string): AzureSettings {
  const fields = parseFields(connectionString)
  if (fields.get('usedevelopmentstorage')?.toLowerCase() === 'true') return emulatorSettings(fields)
  const endpoint = parseEndpoint(
    fields.get('blobendpoint'),
    'BlobEndpoint in AZURE_STORAGE_CONNECTION_STRING',
  )
  const protocol = fields.get('defaultendpointsprotocol')?.toLowerCase() ?? 'https'
  const cloud = fields.get('endpointsuffix') ?? PUBLIC_CLOUD
  const idOfHost = endpoint ? accountOfEndpoint(endpoint) : { cloud }
  const id = withName(idOfHost, fields.get('accountname'), 'AccountName in AZURE_STORAGE_CONNECTION_STRING')
  if (!endpoint) {
    if (!id.name) throw invalidConnectionString('it has neither AccountName nor BlobEndpoint')
    if (!/^https?$/.test(protocol)) {
      throw invalidConnectionString('DefaultEndpointsProtocol must be https or http')
    }
    if (!/^[\w.-]+(:\d+)?\/?$/.test(cloud)) {
      throw invalidConnectionString('EndpointSuffix must be a domain name')
    }
  }
  const sas = fields.get('sharedaccesssignature') ?? (endpoint?.search || undefined)
  return { id, endpoint, protocol, key: fields.get('accountkey'), sas }
}

/** Returns the nonempty fields by their lowercase name. `docker run --env-file` leaves quotes around a value. */
function parseFields(connectionString: string): Map<string, string> {
  const fields = new Map<string, string>()
  for (const field of connectionString.replace(/^(["'])([^]*)\1$/, '$2').split(';')) {
    if (field.trim() === '') continue
    const [, name, value = ''] = /^(\w+)\s*=([^]*)/.exec(field.trim()) ?? []
    if (!name) throw invalidConnectionString('it must consist of Name=value pairs, separated by ";"')
    if (value) fields.set(name.toLowerCase(), value.trim())
  }
  return fields
}

function emulatorSettings(fields: Map<string, string>): AzureSettings {
  const description = 'DevelopmentStorageProxyUri in AZURE_STORAGE_CONNECTION_STRING'
  const host = parseEndpoint(fields.get('developmentstorageproxyuri'), description) ?? 'http://127.0.0.1'
  const endpoint = new URL(`/${EMULATOR.account}`, host)
  endpoint.port ||= EMULATOR.port
  return { id: { name: EMULATOR.account }, endpoint, key: EMULATOR.key }
}

function withName(id: AccountId, name: string | undefined, description: string): AccountId {
  if (!name) return id
  if (/^[\w-]+$/.test(name)) return { ...id, name }
  throw invalidArgument(`${description} must be only the name of a storage account, such as "myaccount".`)
}

function parseEndpoint(value: string | undefined, description: string): URL | undefined {
  if (!value) return undefined
  if (/^https?:\/\//i.test(value) && URL.canParse(value)) return new URL(value)
  throw invalidArgument(`${description} must be an http: or https: URL.`)
}

/** The message does not quote the string, because it contains a secret. */
function invalidConnectionString(problem: string): TypeError {
  return invalidArgument(`AZURE_STORAGE_CONNECTION_STRING is not valid: ${problem}.`)
}
