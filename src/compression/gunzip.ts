// zlib's own gunzip treats any bytes after a member as another member. When that fails, it also drops its last output.
// So this file parses the header and trailer of each member (RFC 1952), and uses zlib only to inflate.
import zlib from 'node:zlib'
import { codeOf } from '../errors.js'
import { compact } from '../system/streams/memory.js'
import { createYielder } from '../system/timers.js'
import type { CompressedInput } from './compressed-input.js'

const HEADER_SIZE = 10
const TRAILER_SIZE = 8
const METHOD_DEFLATE = 8
const FLAGS = { headerCrc: 2, extra: 4, name: 8, comment: 16, reserved: 0xe0 }
const CRC32_POLYNOMIAL = 0xedb88320

// A log that was appended to line by line has thousands of tiny members, and one stream for each would be slow.
// After a member of at most this size, the next one is inflated synchronously if possible.
const MAX_SMALL_MEMBER_SIZE = 128 * 1024

/** Makes zlib accept input that ends in the middle of a stream. */
const PARTIAL_INPUT_OPTIONS = { finishFlush: zlib.constants.Z_SYNC_FLUSH, maxOutputLength: 64 * 1024 * 1024 }

/**
 * Decompresses every member, and leaves any bytes after them in `input`.
 * `inflate` must decompress the next raw deflate stream from `input`.
 */
export async function* gunzip(
  input: CompressedInput,
  inflate: () => AsyncIterable<Buffer>,
): AsyncGenerator<Buffer, undefined> {
  const yieldToEventLoop = createYielder()
  let previousWasSmall = false
  do {
    await skipHeader(input)
    let checksum = 0
    let size = 0
    const smallMember: Buffer[] | undefined = previousWasSmall
      ? await tryInflateSmallMember(input)
      : undefined
    for await (const chunk of smallMember ?? withRecovery(input, inflate())) {
      checksum = crc32(chunk, checksum)
      size += chunk.length
      if (chunk.length > 0) yield chunk
    }
    const trailer = await consume(input, TRAILER_SIZE)
    if (trailer.readUInt32LE(0) !== checksum) throw new Error('incorrect data check')
    if (trailer.readUInt32LE(4) !== size % 2 ** 32) throw new Error('incorrect length check')
    previousWasSmall = size <= MAX_SMALL_MEMBER_SIZE
    // Archivers pad their last block with zeros.
    await input.skipWhile((byte) => byte === 0)
    await yieldToEventLoop()
  } while (startsMember(await input.peek(2)))
}

/** The first magic byte alone also counts, so that a header truncated after it is reported. */
function startsMember([first, second = 0x8b]: Buffer): boolean {
  return first === 0x1f && second === 0x8b
}

async function skipHeader(input: CompressedInput): Promise<void> {
  if (!startsMember(await input.peek(2))) throw new Error('incorrect header check')
  const [, , method, flags = 0] = await consume(input, HEADER_SIZE)
  if (method !== METHOD_DEFLATE || flags & FLAGS.reserved) {
    throw new Error('unknown compression method or flags')
  }
  if (flags & FLAGS.extra) {
    const extraSize = (await consume(input, 2)).readUInt16LE()
    await discard(input, extraSize)
  }
  // The name and the comment each end with a NUL.
  for (const flag of [FLAGS.name, FLAGS.comment]) {
    if (!(flags & flag)) continue
    await input.skipWhile((byte) => byte !== 0)
    await consume(input, 1)
  }
  if (flags & FLAGS.headerCrc) await consume(input, 2)
}

/** Consumes exactly `count` bytes. The result starts with them, but may be longer. */
async function consume(input: CompressedInput, count: number): Promise<Buffer> {
  const bytes = await input.peek(count)
  if (bytes.length < count) throw new Error('unexpected end of file')
  input.skip(count)
  return bytes
}

/** Consumes `count` bytes chunk by chunk, without joining them. */
async function discard(input: CompressedInput, count: number): Promise<void> {
  while (count > 0) {
    const { length } = await input.peek(1)
    if (length === 0) throw new Error('unexpected end of file')
    input.skip(Math.min(count, length))
    count -= length
  }
}

/** Returns `undefined` unless the member is small, valid and already fully buffered. */
async function tryInflateSmallMember(input: CompressedInput): Promise<Buffer[] | undefined> {
  const compressed = await input.peek(1)
  try {
    const options = { info: true, maxOutputLength: MAX_SMALL_MEMBER_SIZE }
    const { buffer, engine } = zlib.inflateRawSync(compressed, options) as unknown as {
      buffer: Buffer
      engine: zlib.Zlib
    }
    input.skip(engine.bytesWritten)
    return [compact(buffer)]
  } catch {
    return undefined
  }
}

/** On corrupt data, zlib drops all output of its current step. This recovers the bytes before the corruption. */
async function* withRecovery(input: CompressedInput, chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let bytesYielded = 0
  input.clearHistory()
  try {
    for await (const chunk of chunks) {
      bytesYielded += chunk.length
      yield chunk
    }
  } catch (error) {
    if (codeOf(error) === 'Z_DATA_ERROR') yield inflateValidPrefix(input.history).subarray(bytesYielded)
    throw error
  }
}

/** Finds the longest prefix that inflates without an error, by binary search, and returns its output. */
function inflateValidPrefix(compressed: Buffer): Buffer {
  let output: Buffer = Buffer.alloc(0)
  let low = 0
  let high = compressed.length
  while (high - low > 1) {
    const middle = (low + high) >> 1
    try {
      output = zlib.inflateRawSync(compressed.subarray(0, middle), PARTIAL_INPUT_OPTIONS)
      low = middle
    } catch {
      high = middle
    }
  }
  return output
}

/** Decompresses the start of a gzip stream, which may be incomplete. */
export function gunzipStart(compressed: Buffer): Buffer {
  return zlib.gunzipSync(compressed, PARTIAL_INPUT_OPTIONS)
}

export function crc32(bytes: Buffer, previous: number): number {
  // `zlib.crc32` is missing in Node 21, and in Node 22 before 22.2.
  if (zlib.crc32 as unknown) return bytes.length > 0 ? zlib.crc32(bytes, previous) : previous
  let crc = ~previous
  for (const byte of bytes) {
    crc ^= byte
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? CRC32_POLYNOMIAL : 0)
  }
  return ~crc >>> 0
}
