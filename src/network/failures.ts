import { codeOf, OpenError, toError } from '../errors.js'
import { timeLimit } from '../spec/options/check-options.js'
import type { OpenOptions } from '../spec/options/options.js'
import { settlesWithin } from '../system/timers.js'

/** Who waits on the network: a name that is safe to print, and the options in force. */
export interface Caller {
  readonly name: string
  readonly options: OpenOptions
}

const DEFAULT_LIMITS = { connectTimeout: 30_000, idleTimeout: 60_000 }

/** Waits for a server, for no longer than the option `limit` allows. The caller cuts the connection after a timeout. */
export async function withTimeout<Value>(
  waiting: Promise<Value>,
  limit: keyof typeof DEFAULT_LIMITS,
  { name, options }: Caller,
): Promise<Value> {
  const milliseconds = timeLimit(options[limit] ?? DEFAULT_LIMITS[limit])
  if (milliseconds === undefined || (await settlesWithin(waiting, milliseconds))) return waiting
  const problem = limit === 'connectTimeout' ? 'no connection was made' : 'the server did nothing'
  throw new OpenError(
    'ERR_TIMEOUT',
    `Timed out on ${name}: ${problem} for ${milliseconds} ms. Raise ${limit} if it is just slow.`,
  )
}

export const PROXY_ADVICE = 'To go direct, pass { proxy: false } or list the host in no_proxy.'

const ADVICE: [RegExp, string][] = [
  [
    /SELF_SIGNED|UNABLE_TO_(VERIFY|GET_ISSUER)/,
    'If you trust its issuer, pass that certificate as tls.ca, or name its file in SSL_CERT_FILE.',
  ],
  [/ALTNAME_INVALID/, 'Use a name that its certificate has, in the URL or as tls.servername.'],
  [
    /CERT_(HAS_EXPIRED|NOT_YET_VALID)/,
    "Check this machine's clock. { tls: { rejectUnauthorized: false } } connects with no check at all.",
  ],
  [/CERTIFICATE_REQUIRED/, 'It wants a client certificate: pass tls.cert and tls.key, or tls.pfx.'],
  [/WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG/, 'That port does not speak TLS: use http: in the URL.'],
  [
    /UNSAFE_LEGACY_RENEG/,
    'If you must, pass crypto.constants.SSL_OP_LEGACY_SERVER_CONNECT as tls.secureOptions.',
  ],
  [
    /UNSUPPORTED_PROTOCOL|ALERT_PROTOCOL_VERSION|DH_KEY_TOO_SMALL/,
    "If the server is that old, pass { tls: { minVersion: 'TLSv1', ciphers: 'DEFAULT@SECLEVEL=0' } }.",
  ],
  [/^ENOTFOUND|^EAI_AGAIN/, "Check the host's name."],
  [/^E[MN]FILE/, 'Too many files are open: open fewer at once, or raise ulimit -n.'],
]

/** Puts a failure of the network in our words. */
export function connectionError(name: string, thrown: unknown): Error {
  if (thrown instanceof OpenError || codeOf(thrown) === 'ERR_INVALID_ARG_VALUE') return thrown as Error
  const cause = thrown instanceof ProxyFailure ? toError(thrown.cause) : toError(thrown)
  const code = String(codeOf(cause))
  // OpenSSL's message is a line of numbers and file names round its reason.
  const reason = /SSL routines:[^:]*:([^:]+)/.exec(cause.message)?.[1]
  const problem = reason ?? (cause.message.trim().replace(/\.$/, '') || code)
  const known = ADVICE.find(([pattern]) =>
    pattern.test(`${code} ${reason?.toUpperCase().replaceAll(' ', '_')}`),
  )?.[1]
  const message =
    thrown instanceof ProxyFailure
      ? `The connection for ${name} failed at the proxy ${thrown.message}: ${problem}. ${known ?? 'Check the proxy setting.'} ${PROXY_ADVICE}`
      : `The connection for ${name} failed: ${problem}. ${known ?? 'Check the address, the server and the network.'}`
  return new OpenError('ERR_CONNECTION', message, { cause })
}

class ProxyFailure extends Error {}

/** Marks a failure as that of a proxy, for `connectionError`. */
export function proxyFailure(proxy: URL, cause: unknown): Error {
  return cause instanceof OpenError ? cause : new ProxyFailure(proxy.host, { cause })
}

export function truncatedError(name: string, received: number, detail: string, cause?: unknown): OpenError {
  return new OpenError(
    'ERR_TRUNCATED',
    `${name} was cut off after ${received} bytes, and ${detail}. Fetch it again.`,
    { cause },
  )
}
