import type { Readable } from 'node:stream'
import { invalidArgument, OpenError, toError } from '../errors.js'
import { MODES } from '../spec/mode.js'
import { isNodeStream } from '../spec/options/content.js'
import type { OpenOptions } from '../spec/options/options.js'
import { hasMethods, isRecord, tagOf } from '../spec/options/rules.js'
import { STORE_SCHEMES } from '../spec/options/store-options.js'
import type { Target, UrlTarget } from '../spec/values.js'
import { ignore, lazily, unlessAborted } from '../system/promises.js'
import { loadModule } from '../system/runtime.js'
import { fileTransport } from './file/file.js'
import type { AnyChannel, AnyRequest, AnyTransport, Transport } from './transport.js'

export type Transports = ReadonlyMap<string, Transport>

type Loader = () => Promise<AnyTransport<never>> | AnyTransport<never>

const VALID_SCHEME = /^[a-z][a-z\d+.-]+$/i
const RESERVED_SCHEME = /^(file|command|stdio|clipboard)$/i

// Every transport except the one for files is loaded on first use, so that a script only pays for what it opens.
const LOADERS_BY_KIND: Record<Exclude<Target['kind'], 'url'>, Loader> = {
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
const LOADERS_BY_SCHEME = new Map(Object.entries({ http, https: http, ftp, ftps: ftp, data, sftp }))

/** Finds the transport for a target, checks that it supports the mode, and opens a channel. */
export async function connect(
  target: Target,
  request: AnyRequest,
  customTransports?: Transports,
): Promise<AnyChannel> {
  const { signal } = request.options
  const loading =
    target.kind === 'url' ? loadByScheme(target, customTransports) : LOADERS_BY_KIND[target.kind]()
  const transport = await loading
  if (!transport.modes.includes(request.mode)) {
    throw new OpenError(
      'ERR_UNSUPPORTED_MODE',
      `Cannot open ${target.name} with the mode '${request.mode}'. The supported modes are: ${transport.modes.join(', ')}.`,
    )
  }
  signal?.throwIfAborted()
  const connecting = Promise.resolve(transport.connect(target as never, request))
  if (!signal) return connecting
  try {
    return await unlessAborted(connecting, signal)
  } catch (error) {
    // If the signal came first, the channel may still open later, and nobody else would release it.
    connecting.then((channel) => channel.abort?.(error)).catch(ignore)
    throw error
  }
}

/**
 * For a call that has failed: destroys the streams that were passed to it, as `pipeline` would. The caller may have no
 * other reference to them. It does no harm if a transport has done that already, and it never rejects.
 */
export async function releaseStreams(
  target: Target,
  { input, body }: OpenOptions,
  reason: unknown,
): Promise<void> {
  const passed = [target.kind === 'stream' ? target.stream : undefined, input, body]
  await Promise.allSettled(passed.map((value) => release(value, reason)))
}

async function release(value: unknown, reason: unknown): Promise<unknown> {
  if (hasMethods(value, 'then')) return release(await value, reason)
  if (isHandle(value)) return value.abort(reason)
  if (isNodeStream(value)) return isShared(value) || value.on('error', ignore).destroy(toError(reason))
  // A web stream's promise is not awaited, because its source or sink may never answer.
  if (hasMethods(value, 'getReader')) (value as ReadableStream).cancel(reason).catch(ignore)
  else if (hasMethods(value, 'getWriter')) (value as WritableStream).abort(reason).catch(ignore)
  else if (tagOf(value) === 'Response') return release((value as Response).body, reason)
  else if (hasMethods(value, 'next', 'return')) await (value as AsyncGenerator).return(undefined)
  return undefined
}

/** Whether the value is one of this library's handles, from either of its builds. */
export function isHandle(value: unknown): value is Readable & { abort(reason: unknown): Promise<void> } {
  return isNodeStream(value) && hasMethods(value, 'puts', 'gets', 'abort')
}

/** The standard streams belong to the process. A server's request shares its socket with the response. */
function isShared(stream: Readable): boolean {
  const { fd, method, httpVersion } = stream as { fd?: number; method?: unknown; httpVersion?: string }
  // In a worker, the standard streams have no descriptor.
  const isStandard = fd === 0 || fd === 1 || fd === 2 || stream.constructor.name.endsWith('WorkerStdio')
  return isStandard || (typeof method === 'string' && httpVersion !== undefined)
}

/** Validates the `transports` option of `createOpen`, and returns the transports by their lowercase scheme. */
export function checkTransports(transports: unknown = {}): Transports {
  if (!isRecord(transports)) {
    throw invalidArgument("The option 'transports' must be an object that maps schemes to transports.")
  }
  const byScheme = new Map<string, Transport>()
  for (const [scheme, transport] of Object.entries(transports)) {
    if (!VALID_SCHEME.test(scheme) || RESERVED_SCHEME.test(scheme)) {
      throw invalidArgument(
        `In the option 'transports', '${scheme}' is invalid or reserved as a scheme. Use a name such as 's3', with no colon.`,
      )
    }
    if (!isTransport(transport)) {
      throw invalidArgument(
        `The transport for '${scheme}' must have a connect() method and a list of modes, such as ['r'].`,
      )
    }
    byScheme.set(scheme.toLowerCase(), transport)
  }
  return byScheme
}

function isTransport(value: unknown): value is Transport {
  const { modes } = (value ?? {}) as Partial<Transport>
  return (
    hasMethods(value, 'connect') &&
    Array.isArray(modes) &&
    modes.every((mode) => MODES.includes(mode as never))
  )
}

async function loadByScheme(
  { scheme, name }: UrlTarget,
  customTransports: Transports | undefined,
): Promise<AnyTransport<never>> {
  const custom = customTransports?.get(scheme)
  if (custom) {
    const { wrapCustomTransport } = await import('./custom.js')
    return wrapCustomTransport(custom)
  }
  const load = STORE_SCHEMES.has(scheme) ? store : LOADERS_BY_SCHEME.get(scheme)
  if (load) return load()
  throw new OpenError(
    'ERR_UNSUPPORTED_SCHEME',
    `Cannot open ${name}: there is no transport for the scheme '${scheme}'. Pass one to createOpen(), or use file() if this is a path.`,
  )
}
