// The compression methods of a zip (APPNOTE.TXT, section 4.4.5).
import { Decompressor } from '../../compression/decompressor.js'
import type { Coding } from '../../compression/formats.js'
import { OpenError } from '../../errors.js'
import { ignore } from '../../system/promises.js'
import { unsharedCopy } from '../../system/streams/memory.js'
import { peek, withRead, type Source } from '../../system/streams/source.js'
import type { Header } from './headers.js'

export const STORED = 0
export const DEFLATE = 8

const ENCRYPTED_FLAG = 0x1
const LZMA_END_MARKER_FLAG = 0x2
const LZMA_PREFIX_SIZE = 9
const LZMA_DICTIONARY_SIZES = { min: 4096, max: 2 ** 31 }

type Decompress = (compressed: Source, name: string, header: Header) => Source | Promise<Source>

const METHODS: Record<number, Decompress | undefined> = {
  [STORED]: copyChunks,
  [DEFLATE]: decompressorFor('raw-deflate'),
  9: decompressDeflate64,
  12: decompressorFor('bzip2'),
  14: decompressLzma,
  // zstd had this number at first.
  20: decompressorFor('zstd'),
  93: decompressorFor('zstd'),
  95: decompressorFor('xz'),
}

const UNSUPPORTED_METHODS: Record<number, string | undefined> = {
  1: 'Shrink',
  2: 'Reduce',
  3: 'Reduce',
  4: 'Reduce',
  5: 'Reduce',
  6: 'Implode',
  98: 'PPMd',
}

/** Why an entry cannot be read, if it cannot. */
export function unsupportedReason({ flags, method }: Header): string | undefined {
  if (flags & ENCRYPTED_FLAG) return 'it is encrypted. Read it through a command such as unzip -p or 7z x -so'
  if (METHODS[method]) return undefined
  const methodName = UNSUPPORTED_METHODS[method] ?? `method ${method}`
  return `it is compressed with ${methodName}, which is not supported. Read it through a command such as 7z x -so`
}

/** The method must be a supported one. */
export const decompress: Decompress = (compressed, name, header) =>
  (METHODS[header.method] as Decompress)(compressed, name, header)

function copyChunks(stored: Source): Source {
  return withRead(stored, async () => {
    const chunk = await stored.read()
    return chunk && unsharedCopy(chunk)
  })
}

function decompressorFor(coding: Coding): Decompress {
  return (compressed, name) => new Decompressor(compressed, coding, name, ignore)
}

async function decompressDeflate64(compressed: Source, name: string): Promise<Source> {
  const { inflate64 } = await import('./deflate64.js')
  return inflate64(compressed, name)
}

/** The `xz` program also reads .lzma files, which are the same data behind another header. */
async function decompressLzma(compressed: Source, name: string, header: Header): Promise<Source> {
  const [firstBytes, source] = await peek(compressed, (bytes) => bytes.length < LZMA_PREFIX_SIZE)
  let isFirst = firstBytes.length >= LZMA_PREFIX_SIZE
  if (isFirst && exceedsXzLimit(firstBytes.readUInt8(4))) {
    const reason = 'xz does not support its LZMA settings. Read it through a command such as 7z x -so'
    throw new OpenError('ERR_ARCHIVE', `Cannot read ${name}: ${reason}.`)
  }
  const lzmaFile = withRead(source, async () => {
    const chunk = await source.read()
    if (!chunk || !isFirst) return chunk
    isFirst = false
    return Buffer.concat([lzmaFileHeader(chunk, header), chunk.subarray(LZMA_PREFIX_SIZE)])
  })
  return new Decompressor(lzmaFile, 'xz', name, ignore)
}

/** The byte is `(pb * 5 + lp) * 9 + lc`. LZMA allows `lc + lp` to be up to 12, but `xz` only up to 4. */
function exceedsXzLimit(parameters: number): boolean {
  return (parameters % 9) + (Math.floor(parameters / 9) % 5) > 4
}

/** The prefix has a version and a length, one byte of parameters, and the size of the dictionary. */
function lzmaFileHeader(prefix: Buffer, { flags, size }: Header): Buffer {
  const { min, max } = LZMA_DICTIONARY_SIZES
  const dictionarySize = Math.max(min, Math.min(prefix.readUInt32LE(5), size, max))
  // A size with all bits set means that the data has an end marker.
  const header = Buffer.alloc(13, 0xff)
  header.writeUInt8(prefix.readUInt8(4))
  // `xz` only recognizes the format if this is a round number.
  header.writeUInt32LE(2 ** Math.ceil(Math.log2(dictionarySize)), 1)
  if (!(flags & LZMA_END_MARKER_FLAG)) header.writeBigUInt64LE(BigInt.asUintN(64, BigInt(size)), 5)
  return header
}
