import type { Duplex, Readable } from 'node:stream'
import { HttpError, invalidArgument, OpenError } from '../../errors.js'
import { extractMediaType, parseMediaType } from '../../network/media-type.js'
import type { UrlMetadata } from '../../network/url-metadata.js'
import { describeUrl, show } from '../../spec/describe.js'
import { isBlob, isNodeStream, isStream, type Content } from '../../spec/options/content.js'
import type { OpenOptions } from '../../spec/options/options.js'
import { hasMethods, tagOf } from '../../spec/options/rules.js'
import type { StreamTarget } from '../../spec/values.js'
import { peek, withRead } from '../../system/streams/source.js'
import { settlesWithin } from '../../system/timers.js'
import type { AnyChannel, AnyTransport } from '../transport.js'
import { contentSource, sizeOfContent } from './content.js'
import { streamWriter } from './stream-writer.js'

/** A Node or web stream, a `Response`, a `Blob`, one of our handles, or the promise of any of those. */
export const streamTransport: AnyTransport<StreamTarget> = {
  modes: ['r', 'w', 'a', 'r+'],
  async connect(target, { mode, options }) {
    const stream: unknown = await target.stream
    // What a promise gives is never parsed as a spec.
    if (!isStream(stream)) {
      throw invalidArgument(
        `A promise that is a spec must give a stream or a handle, but gave ${show(stream)}.`,
      )
    }
    const [reads, writes] = [mode.startsWith('r'), mode !== 'r']
    if (
      (reads && !canRead(stream)) ||
      (writes && !canWrite(stream)) ||
      (mode === 'r+' && !isNodeStream(stream))
    ) {
      throw new OpenError(
        'ERR_UNSUPPORTED_MODE',
        `Cannot open ${target.name} with the mode '${mode}': it cannot be ${reads && !canRead(stream) ? 'read' : 'written to'}.`,
      )
    }
    if (mode === 'r+') return bothWays(stream as Duplex, options)
    return reads ? readerOf(stream, options) : streamWriter(stream)
  },
}

function canRead(stream: object): boolean {
  const isReadable = isNodeStream(stream) && hasMethods(stream, 'read')
  return isReadable || hasMethods(stream, 'getReader') || isBlob(stream) || tagOf(stream) === 'Response'
}

function canWrite(stream: object): boolean {
  return hasMethods(stream, 'write', 'end') || hasMethods(stream, 'getWriter')
}

function readerOf(stream: object, options: OpenOptions): AnyChannel | Promise<AnyChannel> {
  if (isBlob(stream)) return blobFrom(stream, 0)
  if (tagOf(stream) === 'Response') return responseReader(stream as Response, options)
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

function blobFrom(blob: Blob, offset: number): AnyChannel {
  const source = contentSource(blob.slice(offset), undefined, 'the Blob')
  const extent = {
    offset: offset || undefined,
    size: blob.size,
    readFrom: (from: number) => blobFrom(blob, from),
  }
  return { ...source, extent, textForm: { declared: parseMediaType(blob.type) } }
}

/** Its status is checked as that of a URL is. */
async function responseReader(response: Response, { check = true }: OpenOptions): Promise<AnyChannel> {
  const { status, statusText, headers, url } = response
  if (response.bodyUsed) throw invalidArgument('The body of this Response has been read already.')
  const source = contentSource((response.body as Content | null) ?? '', undefined, 'the Response')
  if (!response.ok && (typeof check === 'boolean' ? check : !check.includes(status))) {
    const looking = peek(source, (bytes) => bytes.length < 64 * 1024)
    const [start] = (await settlesWithin(looking, 2000)) ? await looking : []
    await source.abort(undefined)
    const message = `${url ? describeUrl(new URL(url)) : 'The Response'} answered ${`${status} ${statusText}`.trim()}. If that is expected, list it in the check option.`
    throw new HttpError(message, {
      status,
      statusText,
      headers,
      url,
      body: start?.toString('utf8', 0, 64 * 1024) ?? '',
    })
  }
  return {
    ...source,
    extent: { size: sizeOfContent(response as never) },
    textForm: { declared: extractMediaType(headers.get('content-type') ?? undefined) },
  }
}

function bothWays(stream: Duplex, options: OpenOptions): AnyChannel {
  const source = contentSource(stream.iterator({ destroyOnReturn: false }), options.encoding, 'the stream')
  const writer = streamWriter(stream)
  const end = () => writer.close?.()
  return { ...writer, read: () => source.read(), end, close: () => void stream.destroy() }
}
