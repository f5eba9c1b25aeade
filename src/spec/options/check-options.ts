import { invalidArgument } from '../../errors.js'
import { charsetName } from './charset-names.js'
import { isBytes, isContent, deferContentErrors } from './content.js'
import { toHeaderMap, TOKEN } from './headers.js'
import type { OpenOptions } from './options.js'
import {
  boolean,
  checkAgainst,
  count,
  group,
  hasMethods,
  isCount,
  isRecord,
  oneOf,
  text,
  type Rule,
} from './rules.js'
import { STORE_RULES } from './store-options.js'

const milliseconds: Rule = [
  'a number of milliseconds, 0 or more',
  (value) => typeof value === 'number' && value >= 0,
]
const positive: Rule = ['a whole number, 1 or more', (value) => isCount(value) && value !== 0]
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
    "a list of 'file', 'command', 'stdio', 'clipboard', 'stream' and scheme names such as 'https'",
    (value) => isListOf(value, (entry) => typeof entry === 'string' && /^[a-z][a-z\d+.-]*$/i.test(entry)),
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
  start: ['a whole number', Number.isSafeInteger],
  shard: ['{ index, count }, whole numbers with index from 0 to count - 1', isShard],
  member: text,
  end: [count[0], (value) => isCount(value) || value === Infinity],
  atomic: boolean,
  fs: [
    'node:fs or an object like it',
    (value) => hasMethods(value, 'open', 'read', 'write', 'close', 'fstatSync', 'closeSync'),
  ],
  input: ['a string, bytes, a stream or an iterable of strings or bytes', isContent],
  cwd: [
    'a path or a file: URL',
    (value) =>
      value instanceof URL ? value.protocol === 'file:' : typeof value === 'string' && value !== '',
  ],
  env: [
    'an object of strings without NUL',
    (value) => isRecord(value) && Object.entries(value).every(isVariable),
  ],
  shell: text,
  timeout: milliseconds,
  stderr: oneOf('inherit', 'ignore', 'merge', 'capture'),
  pipefail: boolean,
  check: [
    'true, false or a list of statuses',
    (value) => typeof value === 'boolean' || isListOf(value, isCount),
  ],
  headers: ['headers or a function', (value) => typeof value === 'function' || Boolean(toHeaderMap(value))],
  auth: [
    '{ username, password }, both strings',
    (value) => isRecord(value) && typeof value.username === 'string' && typeof value.password === 'string',
  ],
  method: ["an HTTP method such as 'POST'", (value) => typeof value === 'string' && TOKEN.test(value)],
  body: ['a string, bytes, a stream, an iterable, URLSearchParams, FormData or a Blob', isContent],
  json: ['a value that JSON can hold', (value) => typeof value !== 'function' && typeof value !== 'symbol'],
  decodeContent: boolean,
  insecureRedirects: boolean,
  netrc: ['true, false or a path', (value) => typeof value === 'boolean' || text[1](value, '')],
  maxRedirects: count,
  connectTimeout: milliseconds,
  idleTimeout: milliseconds,
  retries: count,
  proxy: [
    'an http:, https:, socks5: or socks5h: URL, or false',
    (value) => value === false || isProxyUrl(String(value)),
  ],
  tls: group('tls', TLS_RULES),
  ...STORE_RULES,
  partSize: positive,
  concurrency: positive,
  version: text,
  dispatcher: ['an undici dispatcher', (value) => hasMethods(value, 'request')],
}

/** Checks a call's options and lays them over `defaults`, which are checked already. */
export function checkOptions(given: unknown, defaults: OpenOptions = {}): OpenOptions {
  const own = checkAgainst<OpenOptions>(RULES, given)
  const options = { ...defaults, ...own }
  deferContentErrors(own.input)
  deferContentErrors(own.body)
  if (own.allow) {
    options.allow = own.allow
      .map((name) => name.toLowerCase())
      .filter((name) => defaults.allow?.includes(name) ?? true)
  }
  for (const name of ['env', 'tls', 's3', 'gcs', 'azure'] as const) {
    if (own[name] && defaults[name]) options[name] = { ...defaults[name], ...own[name] } as never
  }
  if (typeof own.headers === 'object' && typeof defaults.headers === 'object') {
    const merged = new Map([...toHeaderMap(defaults.headers), ...toHeaderMap(own.headers)])
    options.headers = Object.fromEntries(Array.from(merged.values(), ({ name, value }) => [name, value]))
  }
  if ((options.start ?? 0) > (options.end ?? Infinity)) {
    throw invalidArgument(`The option 'start' (${options.start}) must not be past 'end' (${options.end}).`)
  }
  if (options.shard && (options.start !== undefined || options.end !== undefined)) {
    throw invalidArgument("The option 'shard' chooses its own range, so it cannot go with 'start' or 'end'.")
  }
  return options
}

/** A time limit as `setTimeout` can take it, or `undefined` for none. */
export function timeLimit(milliseconds: number | undefined): number | undefined {
  return milliseconds && milliseconds < 2 ** 31 ? milliseconds : undefined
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

function isListOf(value: unknown, test: (entry: unknown) => boolean): boolean {
  return Array.isArray(value) && value.every(test)
}

function isVariable([name, value]: [string, unknown]): boolean {
  return (
    /^[^=\0]+$/.test(name) && (value === undefined || (typeof value === 'string' && !value.includes('\0')))
  )
}
