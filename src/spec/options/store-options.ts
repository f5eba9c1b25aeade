import { boolean, group, text, type Rule } from './rules.js'

/** A value, or a function that is asked for it at each request. */
type Fresh<Value> = Value | (() => Value | Promise<Value>)

export interface S3Credentials {
  accessKeyId: string
  secretAccessKey: string
  sessionToken?: string | undefined
}

interface StoreOptions {
  /** In place of the vendor's own. */
  endpoint?: string | URL | undefined
  /** Send no credentials, and look for none. */
  anonymous?: boolean | undefined
}

export interface S3Options extends StoreOptions {
  region?: string | undefined
  credentials?: Fresh<S3Credentials> | undefined
}

export interface GcsOptions extends StoreOptions {
  /** An OAuth access token. */
  token?: Fresh<string> | undefined
}

export interface AzureOptions extends GcsOptions {
  account?: string | undefined
  key?: string | undefined
  sas?: string | undefined
}

export interface SshOptions {
  /** More arguments for `ssh`, such as `['-i', 'key']`. */
  args?: readonly string[] | undefined
}

export function isS3Credentials(value: unknown): value is S3Credentials {
  const { accessKeyId, secretAccessKey } = (value ?? {}) as Partial<S3Credentials>
  return typeof accessKeyId === 'string' && typeof secretAccessKey === 'string'
}

const endpoint: Rule = [
  'an http: or https: URL',
  (value) => /^https?:\/\//i.test(String(value)) && URL.canParse(String(value)),
]
const token: Rule = ['a string or a function', (value) => typeof value === 'function' || text[1](value, '')]
const label: Rule = [
  'letters, digits and hyphens',
  (value) => typeof value === 'string' && /^[\w-]+$/.test(value),
]

export const STORE_RULES = {
  s3: group('s3', {
    endpoint,
    anonymous: boolean,
    region: label,
    credentials: [
      '{ accessKeyId, secretAccessKey } or a function',
      (value) => typeof value === 'function' || isS3Credentials(value),
    ],
  }),
  gcs: group('gcs', { endpoint, anonymous: boolean, token }),
  azure: group('azure', { endpoint, anonymous: boolean, token, account: label, key: text, sas: text }),
  ssh: group('ssh', {
    args: [
      'an array of strings',
      (value) => Array.isArray(value) && value.every((word) => typeof word === 'string'),
    ],
  }),
}

/** The store of each scheme that is ours. In a string, all after the bucket is the key as it stands. */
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
