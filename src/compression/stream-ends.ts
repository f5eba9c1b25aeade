// The zstd and bzip2 programs complain about the zeros that archivers add to fill their last block, and stop there.
// Finding the end of the compressed data lets the zeros be kept from them.
import { EMPTY } from '../system/streams/byte-queue.js'
import type { Coding } from './formats.js'

/** Is given each chunk in turn. Returns the index of the first zero that follows a complete stream, or else -1. */
export type PaddingFinder = (chunk: Buffer) => number

const BZIP2_END_MARKER = 0x177245385090n
const BZIP2_MARKER_MASK = 2n ** 48n - 1n
// The end marker and a checksum. They can start at any bit, and then reach into one more byte.
const BZIP2_TRAILER_SIZE = 10

const ZSTD_MAGIC = 0xfd2fb528
const ZSTD_SKIPPABLE_MAGIC = 0x184d2a5
const ZSTD_RLE_BLOCK = 1

export function createPaddingFinder(coding: Coding): PaddingFinder | undefined {
  if (coding === 'bzip2') return bzip2PaddingFinder()
  return coding === 'zstd' ? zstdPaddingFinder() : undefined
}

function bzip2PaddingFinder(): PaddingFinder {
  let tail = EMPTY
  return (chunk) => {
    const bytes = Buffer.concat([tail, chunk])
    const chunkStart = tail.length
    tail = bytes.subarray(-(BZIP2_TRAILER_SIZE + 1))
    const ends = Array.from({ length: 8 }, (_, bit) => findBzip2End(bytes, bit)).filter((end) => end >= 0)
    return ends.length > 0 ? Math.min(...ends) - chunkStart : -1
  }
}

/** Looks for a trailer that starts at this bit of a byte, and is followed by a zero. */
function findBzip2End(bytes: Buffer, bit: number): number {
  const shift = BigInt(16 - bit)
  const shifted = Buffer.alloc(8)
  shifted.writeBigUInt64BE(BZIP2_END_MARKER << shift)
  const wholeBytes = shifted.subarray(1, 6)
  for (let index = 0; (index = bytes.indexOf(wholeBytes, index + 1)) >= 0;) {
    const start = index - 1
    const end = start + BZIP2_TRAILER_SIZE + (bit > 0 ? 1 : 0)
    if (bytes[end] !== 0) continue
    if (((bytes.readBigUInt64BE(start) >> shift) & BZIP2_MARKER_MASK) === BZIP2_END_MARKER) return end
  }
  return -1
}

function zstdPaddingFinder(): PaddingFinder {
  const frames = walkZstdFrames()
  let step = frames.next(0)
  let index = 0
  return (chunk) => {
    while (!step.done) {
      index += step.value
      if (index >= chunk.length) break
      step = frames.next(chunk[index] as number)
      index++
    }
    if (step.done) return step.value ? index - 1 : -1
    index -= chunk.length + step.value
    return -1
  }
}

/** Yields how many bytes to skip, and is sent the byte after them. */
type ByteReader<Result> = Generator<number, Result, number>

/** Follows the frame and block headers (RFC 8878). Returns whether it stopped at a zero after a frame. */
function* walkZstdFrames(): ByteReader<boolean> {
  let skip = 0
  for (let isFirst = true; ; isFirst = false) {
    const firstByte = yield skip
    if (firstByte === 0) return !isFirst
    const magic = firstByte + 256 * (yield* littleEndian(0, 3))
    if (magic >>> 4 === ZSTD_SKIPPABLE_MAGIC) skip = yield* littleEndian(0, 4)
    else if (magic === ZSTD_MAGIC) skip = yield* walkZstdBlocks()
    else return false
  }
}

/** Returns how many bytes of the frame follow its last block header. */
function* walkZstdBlocks(): ByteReader<number> {
  const descriptor = yield 0
  const isSingleSegment = (descriptor >> 5) & 1
  const windowFieldSize = 1 - isSingleSegment
  const dictionaryFieldSize = [0, 1, 2, 4][descriptor & 3] as number
  const contentFieldSize = [isSingleSegment, 2, 4, 8][descriptor >> 6] as number
  const checksumSize = descriptor & 4 ? 4 : 0
  let skip = windowFieldSize + dictionaryFieldSize + contentFieldSize
  for (;;) {
    const header = yield* littleEndian(skip, 3)
    skip = ((header >> 1) & 3) === ZSTD_RLE_BLOCK ? 1 : header >> 3
    const isLastBlock = header & 1
    if (isLastBlock) return skip + checksumSize
  }
}

function* littleEndian(skip: number, size: number): ByteReader<number> {
  let value = yield skip
  for (let index = 1; index < size; index++) value += 256 ** index * (yield 0)
  return value
}
