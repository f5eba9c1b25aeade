// Recognizes the format of an archive, and starts the reader for its entries.
import type { Archive, RandomAccess } from '../../../archives/archive.js'
import type { EntryReader, PathDecoder } from '../../../archives/entry.js'
import { archiveKind, TAR_HEADER_SIZE } from '../../../compression/formats.js'
import { ignore } from '../../../system/promises.js'
import { loadModule } from '../../../system/runtime.js'
import { EMPTY_SOURCE, peek, readAll, withRead, type Source } from '../../../system/streams/source.js'
import { maxBufferOf, type Opened } from '../../opened.js'
import type { Range } from '../bytes/channel-reader.js'
import { decompress, type Decompressed } from '../bytes/content.js'
import type { Resource } from '../bytes/resource.js'

// An empty tar is nothing but zeros, usually 10 KiB of them. Other formats, such as ISO images, only start with zeros.
const MAX_EMPTY_TAR_SIZE = 64 * 1024
const FIRST_REREAD_SIZE = 64 * 1024
const MAX_REREAD_SIZE = 8 * 1024 * 1024

/** The parts of a resource that an archive needs to seek and to read again. */
export type ArchiveResource = Pick<
  Resource,
  'size' | 'seekable' | 'ignoresRanges' | 'prepare' | 'read' | 'readAt' | 'streamAt'
>

/** Where an archive is stored. Without `range`, it can only be read once. */
export interface Storage {
  opened: Opened
  resource: ArchiveResource
  range: Range | undefined
}

export interface OpenArchive {
  archive: Archive
  entries: EntryReader
}

/** If this fails, it aborts the source. */
export async function openArchive(
  outer: Omit<Decompressed, 'firstBytes'>,
  storage: Storage,
  decodePath: PathDecoder,
): Promise<OpenArchive> {
  try {
    const [firstBytes, source] = await peek(outer.source, needsMoreBytes)
    const archive = describeArchive(source, outer.wasCompressed, storage)
    const kind = archiveKind(firstBytes)
    if (kind === 'tar' || (firstBytes.length >= TAR_HEADER_SIZE && mayBeEmptyTar(firstBytes))) {
      const { TarReader } = await import('../../../archives/tar/tar.js')
      return { archive, entries: new TarReader(archive, decodePath) }
    }
    // If the data is short because the source has failed, that is the error to report.
    if (!kind && needsMoreBytes(firstBytes)) {
      await readAll(source)
      await source.close()
      archive.source = sourceOf(firstBytes, source)
    }
    // A zip can have a program in front of it, and is then only recognized by its end.
    const { openZip } = await loadModule(import('../../../archives/zip/zip.js'))
    return { archive, entries: await openZip(archive, kind === 'zip', decodePath) }
  } catch (error) {
    await outer.source.abort(error).catch(ignore)
    throw error
  }
}

function needsMoreBytes(firstBytes: Buffer): boolean {
  return firstBytes.length < TAR_HEADER_SIZE || mayBeEmptyTar(firstBytes)
}

function mayBeEmptyTar(firstBytes: Buffer): boolean {
  return firstBytes.length <= MAX_EMPTY_TAR_SIZE && firstBytes.equals(Buffer.alloc(firstBytes.length))
}

function sourceOf(bytes: Buffer, original: Source): Source {
  const chunks = bytes.length > 0 ? [bytes] : []
  return withRead(original, () => Promise.resolve(chunks.pop() ?? null))
}

function describeArchive(source: Source, compressed: boolean, { opened, resource, range }: Storage): Archive {
  const seekableRange = resource.seekable ? range : undefined
  return {
    name: opened.description.name,
    source,
    randomAccess: seekableRange && !compressed ? randomAccessTo(resource, seekableRange, source) : undefined,
    reopen:
      seekableRange &&
      (async () => {
        const stored = readAgain(resource, seekableRange)
        return compressed ? (await decompress(stored, opened)).source : stored
      }),
    compressed,
    maxDecompressedSize: maxBufferOf(opened),
  }
}

function randomAccessTo(resource: ArchiveResource, range: Range, source: Source): RandomAccess | undefined {
  if (resource.size === undefined) return undefined
  let { start: position, limit } = range
  async function read(): Promise<Buffer | null> {
    const chunk = await resource.read(position, limit)
    position += chunk?.length ?? 0
    return chunk
  }
  return {
    ...withRead(source, read),
    size: Math.max(0, Math.min(resource.size, range.limit) - range.start),
    ignoresRanges: () => resource.ignoresRanges,
    seek(offset, limitInArchive) {
      position = range.start + offset
      limit = Math.min(range.start + limitInArchive, range.limit)
      return resource.prepare(position, limit)
    },
  }
}

/** Reads a range in growing pieces, without disturbing the channel that is already open. */
function readAgain(resource: ArchiveResource, range: Range): Source {
  const limit = Math.min(range.limit, resource.size ?? Infinity)
  // Each piece would be another download from the start.
  if (resource.ignoresRanges) return resource.streamAt({ start: range.start, limit })
  let position = range.start
  let pieceSize = FIRST_REREAD_SIZE
  return withRead(EMPTY_SOURCE, async () => {
    if (position >= limit) return null
    const piece = await resource.readAt(position, Math.min(position + pieceSize, limit))
    position += piece.length
    pieceSize = Math.min(pieceSize * 2, MAX_REREAD_SIZE)
    return piece.length > 0 ? piece : null
  })
}
