import { once } from 'node:events'
import { readdirSync, readFileSync } from 'node:fs'
import { isIP, type Socket } from 'node:net'
import { delimiter, join } from 'node:path'
import tls, { type ConnectionOptions, type SecureContext, type TLSSocket } from 'node:tls'
import { invalidArgument } from '../../errors.js'
import type { TlsOptions } from '../../spec/options/options.js'
import { handled, ignore, unlessAborted } from '../../system/promises.js'

const PEM_CERTIFICATE = /-----BEGIN [A-Z ]*CERTIFICATE-----[^-]+-----END [A-Z ]+-----/g
// In a certificate directory, OpenSSL reads only the file names that `openssl rehash` creates.
const HASHED_NAME = /^[\da-f]{8}\.\d+$/

/** Starts TLS on a socket. Resolves when the server's certificate has been verified for `options.host`. */
export async function startTls(
  socket: Socket,
  options: ConnectionOptions,
  signal: AbortSignal,
): Promise<TLSSocket> {
  try {
    const tlsSocket = tls.connect({ ...options, socket }).on('error', ignore)
    const closedEarly = once(tlsSocket, 'end').then(() => {
      const error = new Error('the server closed the connection during the TLS handshake')
      return Promise.reject(Object.assign(error, { code: 'ECONNRESET' }))
    })
    await unlessAborted(Promise.race([once(tlsSocket, 'secureConnect'), handled(closedEarly)]), signal)
    return tlsSocket
  } catch (error) {
    socket.destroy()
    throw error
  }
}

/** Builds the options of `tls.connect` for a host, from the `tls` option and the environment. */
export function tlsConnectOptions(host: string, options: TlsOptions = {}): ConnectionOptions {
  const defaultServername = isIP(host) ? undefined : host.replace(/\.$/, '')
  const { servername = defaultServername, rejectUnauthorized, ...contextOptions } = options
  return {
    host,
    secureContext: secureContextFor(contextOptions),
    ...(servername ? { servername } : {}),
    ...(rejectUnauthorized === undefined ? {} : { rejectUnauthorized }),
  }
}

// Creating a context parses every trusted certificate, which can take 100 ms.
const contextCache = new Map<string, SecureContext>()
const MAX_CACHED_CONTEXTS = 16

function secureContextFor(options: TlsOptions): SecureContext {
  const { CURL_CA_BUNDLE, SSL_CERT_FILE, SSL_CERT_DIR } = process.env
  const key = JSON.stringify([options, CURL_CA_BUNDLE, SSL_CERT_FILE, SSL_CERT_DIR])
  let context = contextCache.get(key)
  if (context) return context
  const ca = options.ca ?? withDefaultCas([CURL_CA_BUNDLE, SSL_CERT_FILE, ...hashedFiles(SSL_CERT_DIR)])
  try {
    // As in curl, a CA certificate that the user supplies is trusted even if it is not a root.
    context = tls.createSecureContext({ ...options, ...(ca ? { ca, allowPartialTrustChain: true } : {}) })
  } catch (error) {
    throw invalidArgument(
      `The option 'tls' is invalid: ${(error as Error).message}. Check the keys and the passphrase.`,
    )
  }
  if (contextCache.size >= MAX_CACHED_CONTEXTS) contextCache.clear()
  contextCache.set(key, context)
  return context
}

/** Returns Node's default CA certificates plus those in `paths`, or `undefined` if the files contain none. */
function withDefaultCas(paths: (string | undefined)[]): string[] | undefined {
  const extra = paths.flatMap(readCertificates)
  if (extra.length === 0) return undefined
  const defaults = (tls as { getCACertificates?(): string[] }).getCACertificates?.() ?? [
    ...tls.rootCertificates,
    ...readCertificates(process.env.NODE_EXTRA_CA_CERTS),
  ]
  const unique = new Map([...defaults, ...extra].map((pem) => [pem.replace(/\s/g, ''), pem]))
  return [...unique.values()]
}

/** An unreadable file is ignored. If the issuer is then unknown, that error mentions SSL_CERT_FILE. */
function readCertificates(path: string | undefined): string[] {
  if (!path) return []
  try {
    return readFileSync(path, 'latin1').match(PEM_CERTIFICATE) ?? []
  } catch {
    return []
  }
}

/** Lists the certificate files in `directories`, a list in the format of PATH. */
function hashedFiles(directories = ''): string[] {
  return directories.split(delimiter).flatMap((directory) => {
    try {
      return readdirSync(directory)
        .filter((name) => HASHED_NAME.test(name))
        .map((name) => join(directory, name))
    } catch {
      return []
    }
  })
}
