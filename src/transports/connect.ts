import { invalidArgument, OpenError } from '../errors.js'
import { MODES } from '../spec/mode.js'
import { hasMethods, isRecord } from '../spec/options/rules.js'
import { STORE_SCHEMES } from '../spec/options/store-options.js'
import type { Target, UrlTarget } from '../spec/values.js'
import { ignore, lazily, unlessAborted } from '../system/promises.js'
import { loadModule } from '../system/runtime.js'
import { fileTransport } from './file/file.js'
import type { AnyChannel, AnyRequest, AnyTransport, Transport } from './transport.js'

export type Transports = ReadonlyMap<string, Transport>

type Loader = () => Promise<AnyTransport<never>> | AnyTransport<never>

// All but files load on first use, so that a script pays only for what it opens.
const BY_KIND: Record<Exclude<Target['kind'], 'url'>, Loader> = {
  file: () => fileTransport,
  command: lazily(async () => (await import('./command/command.js')).commandTransport),
  stdio: lazily(async () => (await import('./stdio.js')).stdioTransport),
  stream: lazily(async () => (await import('./stream/stream.js')).streamTransport),
  clipboard: lazily(async () => (await import('./clipboard.js')).clipboardTransport),
}
const http: Loader = lazily(async () => (await import('./http/http.js')).httpTransport)
const ftp: Loader = lazily(async () => (await loadModule(import('./ftp/ftp.js'))).ftpTransport)
const data: Loader = lazily(async () => (await import('./data.js')).dataTransport)
const sftp: Loader = lazily(async () => (await import('./sftp/sftp.js')).sftpTransport)
const store: Loader = lazily(async () => (await import('./stores/stores.js')).storeTransport)
const BY_SCHEME = new Map(Object.entries({ http, https: http, ftp, ftps: ftp, data, sftp }))

export async function connect(target: Target, request: AnyRequest, own?: Transports): Promise<AnyChannel> {
  const { signal } = request.options
  const transport = await (target.kind === 'url' ? forScheme(target, own) : BY_KIND[target.kind]())
  if (!transport.modes.includes(request.mode)) {
    throw new OpenError(
      'ERR_UNSUPPORTED_MODE',
      `Cannot open ${target.name} with the mode '${request.mode}'. Its modes are: ${transport.modes.join(', ')}.`,
    )
  }
  signal?.throwIfAborted()
  const connecting = Promise.resolve(transport.connect(target as never, request))
  if (!signal) return connecting
  try {
    return await unlessAborted(connecting, signal)
  } catch (error) {
    connecting.then((channel) => channel.abort?.(error)).catch(ignore)
    throw error
  }
}

export function checkTransports(given: unknown = {}): Transports {
  if (!isRecord(given)) {
    throw invalidArgument("The option 'transports' must be an object of schemes and their transports.")
  }
  return new Map(
    Object.entries(given).map(([scheme, transport]) => {
      if (!/^[a-z][a-z\d+.-]+$/i.test(scheme) || /^(file|command|stdio|clipboard)$/i.test(scheme)) {
        throw invalidArgument(
          `In the option 'transports', '${scheme}' cannot be a scheme. Use a name such as 's3', with no colon.`,
        )
      }
      const { modes } = (transport ?? {}) as Partial<Transport>
      if (
        !hasMethods(transport, 'connect') ||
        !Array.isArray(modes) ||
        !modes.every((mode) => MODES.includes(mode as never))
      ) {
        throw invalidArgument(
          `The transport for '${scheme}' must have connect() and a list of modes, such as ['r'].`,
        )
      }
      return [scheme.toLowerCase(), transport as Transport]
    }),
  )
}

async function forScheme(
  { scheme, name }: UrlTarget,
  own: Transports | undefined,
): Promise<AnyTransport<never>> {
  const transport = own?.get(scheme)
  if (transport) return (await import('./custom.js')).wrapCustomTransport(transport)
  const load = STORE_SCHEMES.has(scheme) ? store : BY_SCHEME.get(scheme)
  if (load) return load()
  throw new OpenError(
    'ERR_UNSUPPORTED_SCHEME',
    `Cannot open ${name}: no transport has the scheme '${scheme}'. Give one to createOpen, or use file() if this is a path.`,
  )
}
