import type { Archive, Member, RandomAccess } from '../../../archives/archive.js'
import { archiveKind, hasTarChecksum } from '../../../compression/formats.js'
import { show } from '../../../spec/describe.js'
import type { OpenOptions } from '../../../spec/options/options.js'
import { ignore } from '../../../system/promises.js'
import { loadModule } from '../../../system/runtime.js'
import { peek, withRead, type Source } from '../../../system/streams/source.js'
import { maxBufferOf, createOpened, type Opened } from '../../opened.js'
import { decompress, type Decompressed } from './content.js'
import type { Resource } from './resource.js'
import { Section } from './section.js'

const TAR_HEADER_SIZE = 512

/** Implements the option `member`: returns a channel of that file's bytes, in place of the archive's. */
export async function openMember(archive: Opened, resource: Resource, options: OpenOptions): Promise<Opened> {
  const outer = await decompress(new Section(resource, { start: 0, limit: Infinity }), archive, false)
  const [firstBytes, source] = await peek(outer.source, (bytes) => bytes.length < TAR_HEADER_SIZE)
  const member = await findMember({ ...outer, source, firstBytes }, resource, archive, options.member)
  const channel = {
    ...withRead(member.source, () => member.source.read()),
    get facts() {
      return archive.channel.facts
    },
    // The content type and the charset in the metadata describe the archive, not the member.
    textForm: { declared: {} },
    extent: { size: member.size },
  }
  const { path } = member
  const description = { ...archive.description, name: `${show(path)} in ${archive.description.name}`, path }
  // A format that the caller names is that of the archive.
  const namesFormat = options.compression !== 'auto' && options.compression !== 'none'
  return createOpened(
    channel,
    description,
    namesFormat ? { ...options, compression: undefined } : options,
    archive.site,
  )
}

/** The decompressed bytes of the only file in an archive. */
export async function openOnlyMember(
  outer: Decompressed,
  resource: Resource,
  opened: Opened,
): Promise<Source> {
  const { source, path } = await findMember(outer, resource, opened, undefined)
  const member = { description: { ...opened.description, path }, options: { compression: 'auto' } } as const
  return (await decompress(source, member, false)).source
}

/** Finds the member named `wanted`, or else the only one. Closing it closes the archive. */
async function findMember(
  { source, wasCompressed, firstBytes }: Decompressed,
  resource: Resource,
  opened: Opened,
  wanted: string | undefined,
): Promise<Member> {
  const { start, end } = opened.options
  const isWholeResource = !wasCompressed && !start && end === undefined
  const archive: Archive = {
    name: opened.description.name,
    source,
    randomAccess: isWholeResource ? randomAccessTo(resource) : undefined,
    compressed: wasCompressed,
    maxDecompressedSize: maxBufferOf(opened),
  }
  try {
    if (archiveKind(firstBytes) === 'tar' || hasTarChecksum(firstBytes)) {
      const { openTarMember } = await import('../../../archives/tar.js')
      return await openTarMember(archive, wanted)
    }
    // A zip can have a program in front of it, and is then only recognized by its end.
    const { openZipMember } = await loadModule(import('../../../archives/zip.js'))
    return await openZipMember(archive, wanted, archiveKind(firstBytes) === 'zip')
  } catch (error) {
    await source.abort(error).catch(ignore)
    throw error
  }
}

function randomAccessTo(resource: Resource): RandomAccess | undefined {
  const { size, seekable } = resource
  if (!seekable || size === undefined) return undefined
  let section = new Section(resource, { start: 0, limit: Infinity })
  return {
    ...withRead(section, () => section.read()),
    size,
    seek(start, limit) {
      section = new Section(resource, { start, limit })
      return resource.prepare(start, limit)
    },
  }
}
