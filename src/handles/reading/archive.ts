import type { Archive, Member } from '../../archives/archive.js'
import { archiveKind, hasTarChecksum } from '../../compression/formats.js'
import { show } from '../../spec/describe.js'
import type { OpenOptions } from '../../spec/options/options.js'
import { ignore } from '../../system/promises.js'
import { loadModule } from '../../system/runtime.js'
import { peek, withRead } from '../../system/streams/source.js'
import { maxBufferOf, openedOf, type Opened } from '../opened.js'
import type { StoredBytes } from './stored-bytes.js'
import { decompress, type Decompressed } from './decompress.js'

/** What the option `member` opens: a channel of that file's bytes, in place of the archive's. */
export async function openMember(
  archive: Opened,
  stored: StoredBytes,
  options: OpenOptions,
): Promise<Opened> {
  const { source: start, compressed: packed } = await decompress(stored, archive, false)
  const [opening, again] = await peek(start, (bytes) => bytes.length < 512)
  const outer = { source: again, compressed: packed, firstBytes: opening }
  const { source, size, path } = await openArchive(outer, stored, archive, options.member)
  const channel = {
    get facts() {
      return archive.channel.facts
    },
    // The type and charset among the facts are the archive's.
    textForm: { declared: {} },
    extent: { size },
    read: () => source.read(),
    close: () => source.close(),
    abort: (reason: unknown) => source.abort(reason),
  }
  const subject = { ...archive.description, name: `${show(path)} in ${archive.description.name}`, path }
  // A format that is named is the archive's.
  const compression =
    options.compression === 'auto' || options.compression === 'none' ? options.compression : undefined
  return openedOf(channel, subject, { ...options, compression })
}

/** The member named `wanted`, or else the only one. Closing it closes the archive. */
export async function openArchive(
  outer: Decompressed,
  stored: StoredBytes,
  opened: Opened,
  wanted: string | undefined,
): Promise<Member> {
  const { name } = opened.description
  const { start, end } = opened.options
  const { size } = stored
  const direct = !outer.compressed && stored.seekable && size !== undefined && !start && end === undefined
  const archive: Archive = {
    name,
    source: outer.source,
    randomAccess: direct
      ? {
          ...withRead(stored, () => stored.read()),
          size,
          seek: (offset, limit) => stored.seek(offset, limit),
        }
      : undefined,
    compressed: outer.compressed,
    maxDecompressedSize: maxBufferOf(opened),
  }
  try {
    if (archiveKind(outer.firstBytes) === 'tar' || hasTarChecksum(outer.firstBytes)) {
      return await (await import('../../archives/tar.js')).openTarMember(archive, wanted)
    }
    // A zip can have a program before it, and is then known only by its end.
    const { openZipMember } = await loadModule(import('../../archives/zip.js'))
    return await openZipMember(archive, wanted, archiveKind(outer.firstBytes) === 'zip')
  } catch (error) {
    await outer.source.abort(error).catch(ignore)
    throw error
  }
}
