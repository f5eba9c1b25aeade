import type { OptionValue } from './option-value.js'
import { boolean, isNonEmptyString, nestedOptions, oneOf, text, type Rule } from './rules.js'

/** A value, or a function that returns it. The function is called for each request, so it can renew the value. */
type ValueOrProvider<Value> = Value | (() => Value | Promise<Value>)

/** An AWS access key. */
export interface S3Credentials {
  /** The ID of the access key, as in `AWS_ACCESS_KEY_ID`. */
  accessKeyId: string
  /** The secret of the access key, as in `AWS_SECRET_ACCESS_KEY`. */
  secretAccessKey: string
  /** The token that comes with temporary credentials, as in `AWS_SESSION_TOKEN`. */
  sessionToken?: OptionValue<'sessionToken', string>
}

interface StoreOptions {
  /**
   * The URL of the service, for a compatible store or an emulator.
   * @default from the environment, or else the vendor's public endpoint
   * @example 'http://127.0.0.1:9000'
   */
  endpoint?: OptionValue<'endpoint', string | URL>
  /**
   * Sends requests without credentials, and does not look for any. Use it for public data.
   * @default false
   */
  anonymous?: OptionValue<'anonymous', boolean>
}

/** Settings for Amazon S3 and compatible stores. */
export interface S3Options extends StoreOptions {
  /**
   * The region of the bucket, such as `'eu-west-1'`.
   * @default from AWS_REGION, AWS_DEFAULT_REGION or the AWS profile
   */
  region?: OptionValue<'region', string>
  /**
   * Where the bucket's name goes: in the host name (`'virtual'`) or in the path (`'path'`). `'auto'` uses the host name
   * for Amazon, and the path for any other endpoint.
   * @default from addressing_style in the AWS profile, or else 'auto'
   */
  addressingStyle?: OptionValue<'addressingStyle', 'auto' | 'path' | 'virtual'>
  /**
   * The access key, or a function that returns it. The function is called for each request.
   * @default the credentials that the AWS CLI would use
   */
  credentials?: OptionValue<'credentials', ValueOrProvider<S3Credentials>>
}

/** Settings for Google Cloud Storage. */
export interface GcsOptions extends StoreOptions {
  /** An OAuth access token, or a function that returns one. The function is called for each request. */
  token?: OptionValue<'token', ValueOrProvider<string>>
}

/** Settings for Azure Blob Storage. */
export interface AzureOptions extends GcsOptions {
  /**
   * The name of the storage account.
   * @default from AZURE_STORAGE_CONNECTION_STRING or AZURE_STORAGE_ACCOUNT
   */
  account?: OptionValue<'account', string>
  /**
   * The access key of the storage account, in base64.
   * @default from AZURE_STORAGE_CONNECTION_STRING or AZURE_STORAGE_KEY
   */
  key?: OptionValue<'key', string>
  /**
   * A shared access signature (SAS) token, with or without the leading `?`.
   * @default from AZURE_STORAGE_CONNECTION_STRING or AZURE_STORAGE_SAS_TOKEN
   */
  sas?: OptionValue<'sas', string>
}

/** Settings for SFTP. */
export interface SshOptions {
  /**
   * Extra command-line arguments for `ssh`.
   * @example ['-i', 'key']
   */
  args?: OptionValue<'args', readonly string[]>
}

export function isS3Credentials(value: unknown): value is S3Credentials {
  const { accessKeyId, secretAccessKey } = (value ?? {}) as Partial<S3Credentials>
  return typeof accessKeyId === 'string' && typeof secretAccessKey === 'string'
}

/** If a call names another account than the defaults do, it does not get their key or SAS token. */
export function mergeAzureOptions(defaults: AzureOptions, overrides: AzureOptions): AzureOptions {
  const withoutSas = (value: string | URL | undefined) => value && String(value).replace(/\/?(\?.*)?$/, '')
  const field = defaults.account ? 'account' : 'endpoint'
  const [ours, theirs] = [defaults, overrides].map((options) => withoutSas(options[field])?.toLowerCase())
  if (!ours || !theirs || ours === theirs) return { ...defaults, ...overrides }
  return {
    ...defaults,
    endpoint: withoutSas(defaults.endpoint),
    key: undefined,
    sas: undefined,
    ...overrides,
  }
}

const endpoint: Rule = [
  'an http: or https: URL',
  (value) => /^https?:\/\//i.test(String(value)) && URL.canParse(String(value)),
]
const token: Rule = [
  'a string or a function',
  (value) => typeof value === 'function' || isNonEmptyString(value),
]
const identifier: Rule = [
  'a string of letters, digits and hyphens',
  (value) => typeof value === 'string' && /^[\w-]+$/.test(value),
]

export const STORE_RULES = {
  s3: nestedOptions('s3', {
    endpoint,
    anonymous: boolean,
    region: identifier,
    addressingStyle: oneOf('auto', 'path', 'virtual'),
    credentials: [
      '{ accessKeyId, secretAccessKey } or a function',
      (value) => typeof value === 'function' || isS3Credentials(value),
    ],
  }),
  gcs: nestedOptions('gcs', { endpoint, anonymous: boolean, token }),
  azure: nestedOptions('azure', {
    endpoint,
    anonymous: boolean,
    token,
    account: identifier,
    key: text,
    sas: text,
  }),
  ssh: nestedOptions('ssh', {
    args: [
      'an array of strings',
      (value) => Array.isArray(value) && value.every((arg) => typeof arg === 'string'),
    ],
  }),
}

/** Maps each built-in scheme to its object store. In a string spec, the text after the bucket is the literal key. */
export const STORE_SCHEMES = new Map(
  Object.entries({
    s3: 's3',
    s3a: 's3',
    gs: 'gcs',
    gcs: 'gcs',
    az: 'azure',
    azure: 'azure',
    abfs: 'azure',
    abfss: 'azure',
  } as const),
)
