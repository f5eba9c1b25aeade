import type { Duplex, Readable } from 'node:stream'
import { HttpError, invalidArgument, OpenError } from '../../errors.js'
import { extractMediaType } from '../../network/media-type.js'
import type { UrlMetadata } from '../../network/url-metadata.js'
import { describeUrl, show } from '../../spec/describe.js'
import { isBlob, isNodeStream, isStream, type Content } from '../../spec/options/content.js'
import type { OpenOptions } from '../../spec/options/options.js'
import { hasMethods, tagOf } from '../../spec/options/rules.js'
import type { StreamTarget } from '../../spec/values.js'
import { peek, withRead, type Source } from '../../system/streams/source.js'
import { settlesWithin } from '../../system/timers.js'
import type { AnyChannel, AnyTransport } from '../transport.js'
import { blobChannel } from './blob.js'
import { contentSource, sizeOfContent } from './content.js'
import { streamWriter } from './stream-writer.js'

const MAX_ERROR_BODY_SIZE = 64 * 1024
const ERROR_BODY_TIMEOUT_MS = 2000

/** Opens a Node or web stream, a `Response`, a `Blob`, one of our handles, or a promise of any of those. */
export const streamTransport: AnyTransport<StreamTarget> = {
  modes: ['r', 'w', 'a', 'r+'],
  async connect(target, { mode, options }) {
    const stream: unknown = await target.stream
    // The value of a promise is never parsed as a spec, so a string here cannot start a command.
    if (!isStream(stream)) {
      throw invalidArgument(
        `A promise that is used as a spec must resolve to a stream or a handle, got ${show(stream)}.`,
      )
    }
    const lacksRead = mode.startsWith('r') && !canRead(stream)
    const lacksWrite = mode !== 'r' && !canWrite(stream)
    const lacksDuplex = mode === 'r+' && !isNodeStream(stream)
    if (lacksRead || lacksWrite || lacksDuplex) {
      throw new OpenError(
        'ERR_UNSUPPORTED_MODE',
        `Cannot open ${target.name} with the mode '${mode}': it is not ${lacksRead ? 'readable' : 'writable'}.`,
      )
    }
    if (mode === 'r+') return duplexChannel(stream as Duplex, options)
    return mode === 'r' ? readChannel(stream, options) : streamWriter(stream)
  },
}

function canRead(stream: object): boolean {
  const isReadable = isNodeStream(stream) && hasMethods(stream, 'read')
  return isReadable || hasMethods(stream, 'getReader') || isBlob(stream) || tagOf(stream) === 'Response'
}

function canWrite(stream: object): boolean {
  return hasMethods(stream, 'write', 'end') || hasMethods(stream, 'getWriter')
}

function readChannel(stream: object, options: OpenOptions): AnyChannel | Promise<AnyChannel> {
  if (isBlob(stream)) return blobChannel(stream)
  if (tagOf(stream) === 'Response') return responseChannel(stream as Response, options)
  const { headers, contentType, charset } = stream as Partial<UrlMetadata> & {
    headers?: Record<string, string>
  }
  const declared = contentType ? { contentType, charset } : extractMediaType(headers?.['content-type'])
  const source = contentSource(stream as Readable, options.encoding, 'the stream')
  return {
    ...withRead(source, () => source.read()),
    extent: { size: sizeOfContent(stream as Readable) },
    textForm: { declared },
  }
}

/** The status of a `Response` is checked in the same way as for a URL. */
async function responseChannel(response: Response, { check = true }: OpenOptions): Promise<AnyChannel> {
  if (response.bodyUsed) throw invalidArgument('The body of this Response has already been read.')
  const source = contentSource((response.body as Content | null) ?? '', undefined, 'the Response')
  const isAccepted = response.ok || (typeof check === 'boolean' ? !check : check.includes(response.status))
  if (!isAccepted) throw await statusError(response, source)
  return {
    ...source,
    extent: { size: sizeOfContent(response as never) },
    textForm: { declared: extractMediaType(response.headers.get('content-type') ?? undefined) },
  }
}

/** Reads the start of the body for the error, and discards the rest. */
async function statusError(
  { status, statusText, headers, url }: Response,
  source: Source,
): Promise<HttpError> {
  const peeking = peek(source, (bytes) => bytes.length < MAX_ERROR_BODY_SIZE)
  const arrivedInTime = await settlesWithin(peeking, ERROR_BODY_TIMEOUT_MS)
  const [firstBytes] = arrivedInTime ? await peeking : []
  await source.abort(undefined)
  const name = url ? describeUrl(new URL(url)) : 'The Response'
  const statusLine = `${status} ${statusText}`.trim()
  const message = `${name} returned status ${statusLine}. If that is expected, list it in the option 'check'.`
  const body = firstBytes?.toString('utf8', 0, MAX_ERROR_BODY_SIZE) ?? ''
  return new HttpError(message, { status, statusText, headers, url, body })
}

function duplexChannel(stream: Duplex, options: OpenOptions): AnyChannel {
  const source = contentSource(stream.iterator({ destroyOnReturn: false }), options.encoding, 'the stream')
  const writer = streamWriter(stream)
  const end = () => writer.close?.()
  return { ...writer, read: () => source.read(), end, close: () => void stream.destroy() }
}
