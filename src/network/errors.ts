// Timeouts and error messages that all network transports share.
import { codeOf, OpenError, toError } from '../errors.js'
import { timeLimit } from '../spec/options/check-options.js'
import type { OpenOptions } from '../spec/options/options.js'
import { settlesWithin } from '../system/timers.js'

/** The context of a network operation: a name that is safe to print, and the options that apply. */
export interface Caller {
  readonly name: string
  readonly options: OpenOptions
}

const DEFAULT_TIMEOUTS = { connectTimeout: 30_000, idleTimeout: 60_000 }

/**
 * Waits for `promise`, but no longer than the given timeout option allows.
 * After a timeout, it is up to the caller to destroy the connection.
 */
export async function withTimeout<Value>(
  promise: Promise<Value>,
  option: keyof typeof DEFAULT_TIMEOUTS,
  { name, options }: Caller,
): Promise<Value> {
  const timeout = timeLimit(options[option] ?? DEFAULT_TIMEOUTS[option])
  if (timeout === undefined || (await settlesWithin(promise, timeout))) return promise
  const problem =
    option === 'connectTimeout'
      ? `could not connect within ${timeout} ms`
      : `the server was idle for ${timeout} ms`
  throw new OpenError(
    'ERR_TIMEOUT',
    `Timed out on ${name}: ${problem}. Raise ${option} if the server is slow.`,
  )
}

export const PROXY_ADVICE = 'To bypass the proxy, pass { proxy: false } or add the host to no_proxy.'

/** Each pattern is matched against the error code and OpenSSL's reason. */
const ADVICE: [RegExp, string][] = [
  [
    /SELF_SIGNED|UNABLE_TO_(VERIFY|GET_ISSUER)/,
    "If you trust the issuer, pass the issuer's certificate as tls.ca, or set SSL_CERT_FILE to its path.",
  ],
  [/ALTNAME_INVALID/, 'Use a hostname that the certificate lists, in the URL or as tls.servername.'],
  [
    /CERT_(HAS_EXPIRED|NOT_YET_VALID)/,
    "Check this machine's clock. To skip all certificate checks, pass { tls: { rejectUnauthorized: false } }.",
  ],
  [
    /CERTIFICATE_REQUIRED/,
    'The server requires a client certificate: pass tls.cert and tls.key, or tls.pfx.',
  ],
  [/WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG/, 'This port does not use TLS: use http: in the URL.'],
  [
    /UNSAFE_LEGACY_RENEG/,
    'To allow this anyway, pass crypto.constants.SSL_OP_LEGACY_SERVER_CONNECT as tls.secureOptions.',
  ],
  [
    /UNSUPPORTED_PROTOCOL|ALERT_PROTOCOL_VERSION|DH_KEY_TOO_SMALL/,
    "If the server supports only old TLS, pass { tls: { minVersion: 'TLSv1', ciphers: 'DEFAULT@SECLEVEL=0' } }.",
  ],
  [/^ENOTFOUND|^EAI_AGAIN/, 'Check the hostname.'],
  [/^E[MN]FILE/, 'Too many files are open: open fewer at once, or raise ulimit -n.'],
]

/** Wraps a network error in an `ERR_CONNECTION` with advice. The library's own errors are returned unchanged. */
export function connectionError(name: string, error: unknown): Error {
  if (error instanceof OpenError || codeOf(error) === 'ERR_INVALID_ARG_VALUE') return error as Error
  const cause = toError(error instanceof ProxyError ? error.cause : error)
  const code = String(codeOf(cause))
  // An OpenSSL message surrounds the reason with numbers and file names.
  const tlsReason = /SSL routines:[^:]*:([^:]+)/.exec(cause.message)?.[1]
  const problem = tlsReason ?? (cause.message.trim().replace(/\.$/, '') || code)
  const codeAndReason = `${code} ${tlsReason?.toUpperCase().replaceAll(' ', '_')}`
  const advice = ADVICE.find(([pattern]) => pattern.test(codeAndReason))?.[1]
  const message =
    error instanceof ProxyError
      ? `The connection for ${name} failed at the proxy ${error.message}: ${problem}. ${advice ?? 'Check the proxy setting.'} ${PROXY_ADVICE}`
      : `The connection for ${name} failed: ${problem}. ${advice ?? 'Check the address, the server and the network.'}`
  return new OpenError('ERR_CONNECTION', message, { cause })
}

/** Its message is the host of the proxy, and its cause is the original error. */
class ProxyError extends Error {}

/** Marks an error as coming from a proxy, so that `connectionError` names the proxy. */
export function proxyError(proxy: URL, cause: unknown): Error {
  return cause instanceof OpenError ? cause : new ProxyError(proxy.host, { cause })
}

/** The error for an incomplete download. `detail` is a clause that follows "and". */
export function truncatedError(name: string, received: number, detail: string, cause?: unknown): OpenError {
  return new OpenError(
    'ERR_TRUNCATED',
    `${name} was truncated after ${received} bytes, and ${detail}. Download it again.`,
    { cause },
  )
}
