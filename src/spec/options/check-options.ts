import { invalidArgument } from '../../errors.js'
import { charsetName } from './charset-names.js'
import { isBytes, isContent, deferContentErrors } from './content.js'
import { toHeaderMap, TOKEN } from './headers.js'
import type { OpenOptions } from './options.js'
import {
  boolean,
  validateOptions,
  count,
  hasMethods,
  isCount,
  isNonEmptyString,
  isRecord,
  nestedOptions,
  oneOf,
  text,
  type Rule,
} from './rules.js'
import { mergeAzureOptions, STORE_RULES } from './store-options.js'

// A longer delay overflows in setTimeout, which then fires immediately.
const TIMER_OVERFLOW = 2 ** 31

// These contain options of their own. A call replaces only those that it gives a value.
const NESTED_OPTIONS = ['tls', 's3', 'gcs'] as const

const milliseconds: Rule = [
  'a number of milliseconds, 0 or more',
  (value) => typeof value === 'number' && value >= 0,
]
const positiveInteger: Rule = ['a positive integer', (value) => isCount(value) && value !== 0]
const tlsVersion = oneOf('TLSv1', 'TLSv1.1', 'TLSv1.2', 'TLSv1.3')
const pem: Rule = [
  'a string, a Buffer or an array of them',
  (value) => typeof value === 'string' || isBytes(value) || Array.isArray(value),
]

const TLS_RULES = {
  ca: pem,
  cert: pem,
  key: pem,
  minVersion: tlsVersion,
  maxVersion: tlsVersion,
  pfx: pem,
  passphrase: ['a string', (value: unknown) => typeof value === 'string'] as Rule,
  ciphers: text,
  secureOptions: count,
  servername: text,
  rejectUnauthorized: boolean,
}

const RULES: Record<keyof OpenOptions, Rule> = {
  signal: ['an AbortSignal', (value) => hasMethods(value, 'addEventListener', 'throwIfAborted')],
  allow: [
    "an array of 'file', 'command', 'stdio', 'clipboard', 'stream' and scheme names such as 'https'",
    (value) => isArrayOf(value, (entry) => typeof entry === 'string' && /^[a-z][a-z\d+.-]*$/i.test(entry)),
  ],
  encoding: ["the name of a charset, such as 'utf-8' or 'windows-1252'", isCharset],
  fallbackEncoding: [
    "'auto' or the name of a charset, such as 'windows-1252'",
    (value) => value === 'auto' || isCharset(value),
  ],
  newline: ['"\\n" or "\\r\\n"', (value) => value === '\n' || value === '\r\n'],
  bom: boolean,
  mkdir: boolean,
  permissions: ['a number such as 0o600', (value) => isCount(value) && (value as number) <= 0o7777],
  invalid: oneOf('error', 'replace'),
  compression: oneOf('gzip', 'brotli', 'zstd', 'xz', 'bzip2', 'auto', 'none'),
  maxBuffer: ['a number of bytes, 1 or more', (value) => typeof value === 'number' && value >= 1],
  onProgress: ['a function', (value) => typeof value === 'function'],
  start: ['an integer', Number.isSafeInteger],
  shard: ['{ index, count }, both integers, with index from 0 to count - 1', isShard],
  member: text,
  end: ['a non-negative integer', (value) => isCount(value) || value === Infinity],
  atomic: boolean,
  fs: [
    'node:fs or an object like it',
    (value) => hasMethods(value, 'open', 'read', 'write', 'close', 'fstatSync', 'closeSync'),
  ],
  input: ['a string, bytes, a stream or an iterable of strings or bytes', isContent],
  cwd: [
    'a path or a file: URL',
    (value) => (value instanceof URL ? value.protocol === 'file:' : isNonEmptyString(value)),
  ],
  env: [
    'an object whose values are strings without NUL characters',
    (value) => isRecord(value) && Object.entries(value).every(isEnvironmentVariable),
  ],
  shell: text,
  timeout: milliseconds,
  stderr: oneOf('inherit', 'ignore', 'merge', 'capture'),
  pipefail: boolean,
  check: [
    'true, false or an array of exit codes or HTTP statuses',
    (value) => typeof value === 'boolean' || isArrayOf(value, isCount),
  ],
  headers: ['headers or a function', (value) => typeof value === 'function' || Boolean(toHeaderMap(value))],
  auth: [
    '{ username, password }, both strings',
    (value) => isRecord(value) && typeof value.username === 'string' && typeof value.password === 'string',
  ],
  method: ["an HTTP method such as 'POST'", (value) => typeof value === 'string' && TOKEN.test(value)],
  body: ['a string, bytes, a stream, an iterable, URLSearchParams, FormData or a Blob', isContent],
  json: ['a JSON-serializable value', (value) => typeof value !== 'function' && typeof value !== 'symbol'],
  decodeContent: boolean,
  insecureRedirects: boolean,
  netrc: ['true, false or a path', (value) => typeof value === 'boolean' || isNonEmptyString(value)],
  maxRedirects: count,
  connectTimeout: milliseconds,
  idleTimeout: milliseconds,
  retries: count,
  proxy: [
    'an http:, https:, socks5: or socks5h: URL, or false',
    (value) => value === false || isProxyUrl(String(value)),
  ],
  tls: nestedOptions('tls', TLS_RULES),
  ...STORE_RULES,
  partSize: positiveInteger,
  concurrency: positiveInteger,
  version: text,
  dispatcher: ['an undici dispatcher', (value) => hasMethods(value, 'request')],
}

/** Validates the options of a call and merges them with `defaults`, which must already be valid. */
export function checkOptions(input: unknown, defaults: OpenOptions = {}): OpenOptions {
  const overrides = validateOptions<OpenOptions>(RULES, input)
  deferContentErrors(overrides.input)
  deferContentErrors(overrides.body)
  const options = mergeOptions(defaults, overrides)
  assertValidRange(options)
  return options
}

function mergeOptions(defaults: OpenOptions, overrides: OpenOptions): OpenOptions {
  const options = { ...defaults, ...overrides }
  if (overrides.allow) {
    // A call can narrow the default list, but never widen it.
    options.allow = overrides.allow
      .map((name) => name.toLowerCase())
      .filter((name) => defaults.allow?.includes(name) ?? true)
  }
  for (const name of NESTED_OPTIONS) {
    if (defaults[name]) options[name] = { ...defaults[name], ...withoutUndefined(overrides[name]) }
  }
  if (defaults.azure) options.azure = mergeAzureOptions(defaults.azure, withoutUndefined(overrides.azure))
  // In `env` and `headers`, `undefined` removes the entry, so it has to override the default.
  if (defaults.env && overrides.env) options.env = { ...defaults.env, ...overrides.env }
  if (typeof overrides.headers === 'object' && typeof defaults.headers === 'object') {
    const merged = new Map([...toHeaderMap(defaults.headers), ...toHeaderMap(overrides.headers)])
    options.headers = Object.fromEntries(Array.from(merged.values(), ({ name, value }) => [name, value]))
  }
  return options
}

function withoutUndefined(options: object = {}): object {
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined))
}

function assertValidRange({ start, end, shard }: OpenOptions): void {
  if ((start ?? 0) > (end ?? Infinity)) {
    throw invalidArgument(`The option 'start' (${start}) must not be greater than 'end' (${end}).`)
  }
  if (shard && (start !== undefined || end !== undefined)) {
    throw invalidArgument(
      "The option 'shard' selects its own range, so it cannot be used with 'start' or 'end'.",
    )
  }
}

/** Converts a timeout option to a delay for `setTimeout`. 0 and very large values mean no limit: `undefined`. */
export function timeLimit(milliseconds: number | undefined): number | undefined {
  return milliseconds && milliseconds < TIMER_OVERFLOW ? milliseconds : undefined
}

export function isProxyUrl(address: string): boolean {
  return /^(https?|socks(4a?|5h?)?):\/\/./i.test(address) && URL.canParse(address)
}

function isShard(value: unknown): boolean {
  return (
    isRecord(value) &&
    isCount(value.index) &&
    isCount(value.count) &&
    (value.index as number) < (value.count as number)
  )
}

function isCharset(value: unknown): boolean {
  return typeof value === 'string' && charsetName(value) !== undefined
}

function isArrayOf(value: unknown, test: (entry: unknown) => boolean): boolean {
  return Array.isArray(value) && value.every(test)
}

function isEnvironmentVariable([name, value]: [string, unknown]): boolean {
  return (
    /^[^=\0]+$/.test(name) && (value === undefined || (typeof value === 'string' && !value.includes('\0')))
  )
}
