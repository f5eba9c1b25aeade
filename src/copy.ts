import { invalidArgument } from './errors.js'
import { runBlock } from './handles/block.js'
import { describeTarget } from './handles/opened.js'
import type { ReaderHandle } from './handles/reader.js'
import type { WriterHandle } from './handles/writer.js'
import { openTarget, parseAllowed } from './open.js'
import { formatByName } from './compression/formats.js'
import { checkOptions } from './spec/options/check-options.js'
import { REMAINING } from './spec/options/content.js'
import { isSafeAcrossOrigins, toHeaderMap } from './spec/options/headers.js'
import type { OpenOptions } from './spec/options/options.js'
import { STORE_SCHEMES } from './spec/options/store-options.js'
import type { Spec, StreamSpec, Target, UrlTarget } from './spec/values.js'
import { withCallSite } from './system/lifetime/call-site.js'
import { ignore, onAbort, unlessAborted } from './system/promises.js'
import { writeTo } from './system/streams/chunks.js'
import { chunksOf, mayHoldStrings, type ChunkStream } from './text/string-streams.js'
import { isHandle, releaseStreams } from './transports/connect.js'

type OptionsBySide = Record<'readOptions' | 'writeOptions', OpenOptions>

/**
 * Copies any readable spec to any writable one, and resolves to the number of bytes copied. A regular file or a new
 * file is written atomically, so a failure leaves it untouched.
 * @example await copy('https://example.com/data.csv.gz', 'data.csv', { compression: 'auto' })
 */
export function copy(from: Spec | StreamSpec, to: Spec | StreamSpec, options?: OpenOptions): Promise<number> {
  return withCallSite(copyBetween(from, to, options))
}

async function copyBetween(from: unknown, to: unknown, rawOptions: OpenOptions | undefined): Promise<number> {
  const options = checkOptions(rawOptions)
  const source = parseAllowed(from, options)
  const target = parseAllowed(to, options)
  const sides = splitOptions(options, source, target)
  if (isAzure(source) && isAzure(target)) {
    const { assertSasStaysInAccount } = await import('./transports/stores/azure/account.js')
    assertSasStaysInAccount(source, target, options.azure)
  }
  try {
    const streams = await streamsForText(source, target, options)
    if (!streams) return await copyBytes(source, target, options, sides)
    if (!needsBytes(options)) return await copyChunks(streams, target, sides)
    const withEncoding = { ...options, encoding: streams.handle.encoding }
    return await copyBytes(source, target, options, splitOptions(withEncoding, source, target))
  } catch (error) {
    void releaseStreams(source, options, error)
    // An atomic handle has removed its temporary file by the time that the copy rejects.
    await unlessAborted(releaseStreams(target, {}, error), options.signal).catch(ignore)
    throw error
  }
}

async function copyBytes(
  source: Target,
  target: Target,
  options: OpenOptions,
  { readOptions, writeOptions }: OptionsBySide,
): Promise<number> {
  // Even with `atomic: false`, a remote file that is copied onto itself must not be truncated first.
  let atomic = source.kind === 'url' && target.kind === 'url' && source.name === target.name

  if (target.kind === 'file') {
    const { copiesAtomically, fastCopy } = await import('./transports/file/replacing/file-copy.js')
    atomic = copiesAtomically(source, target, options)
    if (atomic && source.kind === 'file') {
      const size = await fastCopy(source, target, options)
      if (size !== undefined) return size
    }
  }

  const reader = (await openTarget(source, { mode: 'r', options: readOptions })) as ReaderHandle
  return runBlock(reader, async () => {
    // A server is told the size in advance. If a file grows during the upload, only its original size is sent.
    const size = target.kind === 'url' ? reader[REMAINING] : undefined
    const maxBytes = source.kind === 'url' ? undefined : size
    const request = { mode: 'w', options: writeOptions, size, whole: atomic } as const
    const writer = (await openTarget(target, request)) as WriterHandle
    return runBlock(writer, () => transfer(reader, writer, maxBytes))
  })
}

async function transfer(reader: ReaderHandle, writer: WriterHandle, maxBytes = Infinity): Promise<number> {
  let transferred = 0
  let lastWrite: Promise<unknown> | undefined
  const removeAbortListener = onAbort(writer.signal, () => void reader.close().catch(ignore))
  try {
    for await (const chunk of reader as AsyncIterable<Buffer>) {
      const remaining = maxBytes - transferred
      if (remaining === 0) break
      const bytes = chunk.length > remaining ? chunk.subarray(0, remaining) : chunk
      transferred += bytes.length
      // One chunk is written while the next is read.
      await lastWrite
      lastWrite = new Promise((resolve) => writer.write(bytes, resolve))
    }
  } catch (error) {
    // An aborted signal means that the target has stopped reading or has failed. If it failed, closing it throws.
    if (!writer.signal.aborted) throw error
  } finally {
    removeAbortListener()
  }
  return transferred
}

interface TextStreams {
  stream: ChunkStream
  handle: WriterHandle
}

/** If the source may produce strings and the target is a handle, that handle decides how they are encoded. */
async function streamsForText(
  source: Target,
  target: Target,
  { encoding, signal }: OpenOptions,
): Promise<TextStreams | undefined> {
  if (source.kind !== 'stream' || target.kind !== 'stream' || encoding !== undefined) return undefined
  const stream = await unlessAborted(Promise.resolve(source.stream), signal)
  if (!mayHoldStrings(stream)) return undefined
  const handle = await unlessAborted(Promise.resolve(target.stream), signal)
  return isHandle(handle) ? { stream, handle: handle as unknown as WriterHandle } : undefined
}

/** These options work on bytes, so strings have to be encoded before they reach the handle. */
function needsBytes({ start, end, shard, member, bom, compression = 'none' }: OpenOptions): boolean {
  return compression !== 'none' || [start, end, shard, member, bom].some((option) => option !== undefined)
}

/** Writes each chunk to the handle as it is. Only the handle knows its charset, and whether a BOM is still due. */
async function copyChunks(
  { stream, handle }: TextStreams,
  target: Target,
  { readOptions: { onProgress }, writeOptions }: OptionsBySide,
): Promise<number> {
  // This writer only ends or aborts the handle, and tells when to stop.
  const writer = (await openTarget(target, { mode: 'w', options: writeOptions })) as WriterHandle
  return runBlock(writer, async () => {
    let transferred = 0
    for await (const chunk of chunksOf(stream, writer.signal)) {
      transferred += Buffer.byteLength(chunk)
      onProgress?.({ transferred, total: undefined })
      await writeTo(handle, chunk as Buffer)
    }
    return transferred
  })
}

/** Splits the options into those for the source and those for the target. */
function splitOptions(options: OpenOptions, source: Target, target: Target): OptionsBySide {
  if (source.kind === 'url' && target.kind === 'url') assertNoCredentialLeak(options, source.url, target.url)
  // `method` is for a target that is a URL, unless that is an object and only the source has a use for it.
  const isMethodForSource = target.kind !== 'url' || (isHttp(source) && Boolean(storeOf(target.url)))
  const readOptions = { ...options, method: isMethodForSource ? options.method : undefined }
  const writeOptions = {
    ...options,
    method: isMethodForSource ? undefined : options.method,
    version: undefined,
    member: undefined,
    shard: undefined,
    input: undefined,
    body: undefined,
    json: undefined,
    onProgress: undefined,
    start: undefined,
    end: undefined,
  }
  const { compression } = options
  if (compression === undefined || compression === 'auto' || compression === 'none') {
    return { readOptions, writeOptions }
  }
  // A named format applies to the target, unless only the source has that format's extension.
  const hasExtension = (side: Target) => formatByName(describeTarget(side).path) === compression
  if (hasExtension(source) && !hasExtension(target)) {
    return { readOptions, writeOptions: { ...writeOptions, compression: 'auto' } }
  }
  return { readOptions: { ...readOptions, compression: 'auto' }, writeOptions }
}

/** Throws if the options would send the same credentials to two different servers. */
function assertNoCredentialLeak({ auth, headers }: OpenOptions, from: URL, to: URL): void {
  // All buckets of an object store are served by the same provider.
  const store = storeOf(from)
  if (store && store === storeOf(to)) return
  const isSameOrigin = from.protocol === to.protocol && from.host === to.host
  if (from.protocol === 'data:' || isSameOrigin) return
  const headerNames = typeof headers === 'object' ? [...toHeaderMap(headers).keys()] : []
  if (!auth && headerNames.every((name) => isSafeAcrossOrigins(name) || name === 'content-type')) return
  throw invalidArgument(
    `The option '${auth ? 'auth' : 'headers'}' would go to both ${from.host} and ${to.host}. ` +
      'Put the credentials in the URL that they belong to, or pass headers as a function of the URL.',
  )
}

function isHttp(target: Target): boolean {
  return target.kind === 'url' && /^https?$/.test(target.scheme)
}

function isAzure(target: Target): target is UrlTarget {
  return target.kind === 'url' && storeOf(target.url) === 'azure'
}

function storeOf({ protocol }: URL) {
  const scheme = protocol.slice(0, -1)
  return STORE_SCHEMES.get(scheme)
}
