// Decompresses the data of one entry, and verifies it.
import zlib from 'node:zlib'
import { crc32 } from '../../compression/gunzip.js'
import { codeOf, toError, type OpenError } from '../../errors.js'
import { show } from '../../spec/describe.js'
import { unsharedCopy } from '../../system/streams/memory.js'
import { EMPTY_SOURCE, withRead, type Source } from '../../system/streams/source.js'
import { invalidArchiveError } from '../archive.js'
import type { BufferedFile } from './buffered-file.js'
import type { Header } from './headers.js'
import { decompress, DEFLATE, STORED } from './methods.js'

// Up to this size, inflating in one synchronous call takes less time than starting a stream.
const MAX_SMALL_SIZE = 256 * 1024

export interface StoredEntry {
  archiveName: string
  path: string
  header: Header
  /** The position of the compressed data in the file. */
  start: number
  /** How far the file may be read ahead. */
  limit: number
}

/** The size and the checksum are verified before the last chunk is returned, because a caller may stop reading there. */
export async function openContent(file: BufferedFile, entry: StoredEntry): Promise<Source> {
  const { header, path, archiveName } = entry
  const { method, size, compressedSize } = header
  const isSmall = Math.max(size, compressedSize) <= MAX_SMALL_SIZE
  if (compressedSize === 0 || (isSmall && (method === STORED || method === DEFLATE))) {
    return readAtOnce(file, entry)
  }
  const content = await decompress(compressedData(file, entry), `${show(path)} in ${archiveName}`, header)
  return verified(content, entry)
}

function readAtOnce(file: BufferedFile, entry: StoredEntry): Source {
  const { header, start, limit } = entry
  let isDone = false
  async function read(): Promise<Buffer | null> {
    if (isDone) return null
    const data = await file.read(start, header.compressedSize, limit)
    const content = header.method === DEFLATE && data.length > 0 ? inflate(data, entry) : unsharedCopy(data)
    verify(content.length, crc32(content, 0), entry)
    isDone = true
    return content.length > 0 ? content : null
  }
  return { ...EMPTY_SOURCE, read }
}

function inflate(data: Buffer, entry: StoredEntry): Buffer {
  // With one byte to spare, zlib needs no second buffer to find the end.
  const chunkSize = Math.max(entry.header.size + 1, zlib.constants.Z_MIN_CHUNK)
  try {
    return zlib.inflateRawSync(data, { chunkSize, maxOutputLength: chunkSize })
  } catch (thrown) {
    const { name, message } = toError(thrown)
    if (name === 'RangeError') throw damagedEntryError(entry, 'has the wrong size')
    const problem = codeOf(thrown) === 'Z_BUF_ERROR' ? 'truncated' : 'corrupt'
    throw invalidArchiveError(entry.archiveName, 'zip', problem, new Error(`${show(entry.path)}: ${message}`))
  }
}

/** The chunks share their memory with other entries and the directory, so they must not be recycled or given away. */
function compressedData(file: BufferedFile, { header, start, limit }: StoredEntry): Source {
  const end = start + header.compressedSize
  let position = start
  async function read(): Promise<Buffer | null> {
    if (position >= end) return null
    const chunk = (await file.peek(position, 1, limit)).subarray(0, end - position)
    position += chunk.length
    return chunk.length > 0 ? chunk : null
  }
  return { ...EMPTY_SOURCE, read }
}

function verified(source: Source, entry: StoredEntry): Source {
  let checksum = 0
  let size = 0
  let isDone = false
  return withRead(source, async () => {
    if (isDone) return null
    const chunk = await source.read()
    if (chunk) {
      checksum = crc32(chunk, checksum)
      size += chunk.length
      if (size < entry.header.size) return chunk
    }
    verify(size, checksum, entry)
    // The content is right, so only more of it is an error. Like `unzip`, this ignores stray bytes after the data.
    if (chunk && (await source.read().catch(() => null))) throw damagedEntryError(entry, 'has the wrong size')
    isDone = true
    return chunk
  })
}

function verify(size: number, checksum: number, entry: StoredEntry): void {
  if (size !== entry.header.size) throw damagedEntryError(entry, 'has the wrong size')
  if (checksum !== entry.header.checksum) throw damagedEntryError(entry, 'has the wrong checksum')
}

export function damagedEntryError(
  { archiveName, path }: Pick<StoredEntry, 'archiveName' | 'path'>,
  problem: string,
): OpenError {
  return invalidArchiveError(archiveName, 'zip', 'corrupt', new Error(`${show(path)} ${problem}`))
}
