import { once } from 'node:events'
import { readdirSync, readFileSync } from 'node:fs'
import { isIP, type Socket } from 'node:net'
import { delimiter, join } from 'node:path'
import tls, { type ConnectionOptions, type SecureContext, type TLSSocket } from 'node:tls'
import { invalidArgument } from '../../errors.js'
import type { TlsOptions } from '../../spec/options/options.js'
import { handled, ignore, unlessAborted } from '../../system/promises.js'

/** Starts TLS on a socket, and resolves when the server has proved to be `host`. */
export async function secure(
  socket: Socket,
  settings: ConnectionOptions,
  signal: AbortSignal,
): Promise<TLSSocket> {
  try {
    const secured = tls.connect({ ...settings, socket }).on('error', ignore)
    const hungUp = once(secured, 'end').then(() =>
      Promise.reject(
        Object.assign(new Error('the server hung up during the TLS handshake'), { code: 'ECONNRESET' }),
      ),
    )
    await unlessAborted(Promise.race([once(secured, 'secureConnect'), handled(hungUp)]), signal)
    return secured
  } catch (error) {
    socket.destroy()
    throw error
  }
}

/** What `tls.connect` takes for a host, from the option and the environment. */
export function tlsSettings(host: string, given: TlsOptions = {}): ConnectionOptions {
  const { servername = isIP(host) ? undefined : host.replace(/\.$/, ''), rejectUnauthorized, ...rest } = given
  return {
    host,
    secureContext: contextFor(rest),
    ...(servername ? { servername } : {}),
    ...(rejectUnauthorized === undefined ? {} : { rejectUnauthorized }),
  }
}

// Making a context parses every certificate that it trusts, which can take 100 ms.
const contexts = new Map<string, SecureContext>()
const MOST_CONTEXTS = 16

function contextFor(options: TlsOptions): SecureContext {
  const { CURL_CA_BUNDLE, SSL_CERT_FILE, SSL_CERT_DIR } = process.env
  const key = JSON.stringify([options, CURL_CA_BUNDLE, SSL_CERT_FILE, SSL_CERT_DIR])
  let context = contexts.get(key)
  if (context) return context
  const ca = options.ca ?? withNodeRoots([CURL_CA_BUNDLE, SSL_CERT_FILE, ...hashedFiles(SSL_CERT_DIR)])
  try {
    // As in curl, an issuer that is named is trusted, also if it is no root.
    context = tls.createSecureContext({ ...options, ...(ca ? { ca, allowPartialTrustChain: true } : {}) })
  } catch (error) {
    throw invalidArgument(
      `The option 'tls' cannot be used: ${(error as Error).message}. Check its keys and passphrase.`,
    )
  }
  if (contexts.size >= MOST_CONTEXTS) contexts.clear()
  contexts.set(key, context)
  return context
}

/** The certificates in these files beside those that Node trusts, or `undefined` if they add none. */
function withNodeRoots(paths: (string | undefined)[]): string[] | undefined {
  const named = paths.flatMap(certificatesIn)
  if (named.length === 0) return undefined
  const own = (tls as { getCACertificates?(): string[] }).getCACertificates?.() ?? [
    ...tls.rootCertificates,
    ...certificatesIn(process.env.NODE_EXTRA_CA_CERTS),
  ]
  return [...new Map([...own, ...named].map((pem) => [pem.replace(/\s/g, ''), pem])).values()]
}

// A variable that names nothing readable adds nothing. The error for an unknown issuer names the variables.
function certificatesIn(path: string | undefined): string[] {
  try {
    return (
      (path &&
        readFileSync(path, 'latin1').match(
          /-----BEGIN [A-Z ]*CERTIFICATE-----[^-]+-----END [A-Z ]+-----/g,
        )) ||
      []
    )
  } catch {
    return []
  }
}

/** OpenSSL looks only at the names that `openssl rehash` gives. */
function hashedFiles(folders = ''): string[] {
  return folders.split(delimiter).flatMap((folder) => {
    try {
      return readdirSync(folder).flatMap((name) => (/^[\da-f]{8}\.\d+$/.test(name) ? join(folder, name) : []))
    } catch {
      return []
    }
  })
}
