// zlib's own gunzip takes whatever follows a member for another, and then drops its last output with the error.
// So the frame round each member (RFC 1952) is read here, and zlib only inflates.
import zlib from 'node:zlib'
import { codeOf } from '../errors.js'
import { createYielder } from '../system/timers.js'
import type { CompressedInput } from './compressed-input.js'

const [HEADER_CRC, EXTRA, NAME, COMMENT, RESERVED] = [2, 4, 8, 16, 0xe0]
// A log that was appended to line by line has thousands of tiny members, and a stream for each would be slow.
const SMALL_MEMBER = 128 * 1024

/** Unpacks every member, and leaves in `input` whatever follows them. `inflate` unpacks the next raw stream. */
export async function* gunzip(
  input: CompressedInput,
  inflate: () => AsyncIterable<Buffer>,
): AsyncGenerator<Buffer, undefined> {
  const takeTurn = createYielder()
  let small = false
  do {
    await skipHeader(input)
    let checksum = 0
    let size = 0
    for await (const chunk of (small && (await inflateAtOnce(input))) || salvaging(input, inflate())) {
      checksum = crc32(chunk, checksum)
      size += chunk.length
      if (chunk.length > 0) yield chunk
    }
    const trailer = await take(input, 8)
    if (trailer.readUInt32LE(0) !== checksum) throw new Error('incorrect data check')
    if (trailer.readUInt32LE(4) !== size % 2 ** 32) throw new Error('incorrect length check')
    small = size <= SMALL_MEMBER
    // Archivers fill their last block with zeros.
    await input.skipWhile((byte) => byte === 0)
    await takeTurn()
  } while (startsMember(await input.peek(2)))
}

function startsMember([first, second = 0x8b]: Buffer): boolean {
  return first === 0x1f && second === 0x8b
}

async function skipHeader(input: CompressedInput): Promise<void> {
  if (!startsMember(await input.peek(2))) throw new Error('incorrect header check')
  const [, , method, flags = 0] = await take(input, 10)
  if (method !== 8 || flags & RESERVED) throw new Error('unknown compression method or flags')
  if (flags & EXTRA) await take(input, (await take(input, 2)).readUInt16LE())
  for (const text of [NAME, COMMENT]) {
    if (!(flags & text)) continue
    await input.skipWhile((byte) => byte !== 0)
    await take(input, 1)
  }
  if (flags & HEADER_CRC) await take(input, 2)
}

async function take(input: CompressedInput, count: number): Promise<Buffer> {
  const bytes = await input.peek(count)
  if (bytes.length < count) throw new Error('unexpected end of file')
  input.skip(count)
  return bytes
}

/** `undefined` unless the member is small, sound and here in full. */
async function inflateAtOnce(input: CompressedInput): Promise<Buffer[] | undefined> {
  const packed = await input.peek(1)
  try {
    const options = { info: true, maxOutputLength: SMALL_MEMBER }
    const { buffer, engine } = zlib.inflateRawSync(packed, options) as unknown as {
      buffer: Buffer
      engine: zlib.Zlib
    }
    input.skip(engine.bytesWritten)
    return [buffer]
  } catch {
    return undefined
  }
}

/** When zlib meets damage it drops the output of that whole step. This gives all that comes before the damage. */
async function* salvaging(input: CompressedInput, chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let given = 0
  input.forget()
  try {
    for await (const chunk of chunks) {
      given += chunk.length
      yield chunk
    }
  } catch (error) {
    if (codeOf(error) === 'Z_DATA_ERROR') yield longestSoundStart(input.history).subarray(given)
    throw error
  }
}

function longestSoundStart(packed: Buffer): Buffer {
  let good: Buffer = Buffer.alloc(0)
  for (let low = 0, high = packed.length; high - low > 1;) {
    const middle = (low + high) >> 1
    try {
      good = zlib.inflateRawSync(packed.subarray(0, middle), UNFINISHED)
      low = middle
    } catch {
      high = middle
    }
  }
  return good
}

const UNFINISHED = { finishFlush: zlib.constants.Z_SYNC_FLUSH, maxOutputLength: 64 * 1024 * 1024 }

/** Unpacks the start of a gzip stream, which need not be whole. */
export function gunzipStart(packed: Buffer): Buffer {
  return zlib.gunzipSync(packed, UNFINISHED)
}

export function crc32(bytes: Buffer, before: number): number {
  // Absent in Node 21, and in 22 before 22.2.
  if (zlib.crc32 as unknown) return bytes.length > 0 ? zlib.crc32(bytes, before) : before
  let crc = ~before
  for (const byte of bytes) {
    crc ^= byte
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0xedb88320 : 0)
  }
  return ~crc >>> 0
}
