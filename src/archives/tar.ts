import { show } from '../spec/describe.js'
import { withRead } from '../system/streams/source.js'
import {
  damagedArchive,
  Listing,
  unreadableMember,
  type Archive,
  type Member,
  type RandomAccess,
} from './archive.js'
import { spool } from './spool.js'
import { TarWalker, type TarHeader } from './tar-walker.js'

// Past an entry of this size, a tar that can seek is taken up again at the next header.
const WORTH_SKIPPING = 256 * 1024
const BLOCK = 512

export async function openTarMember(archive: Archive, wanted: string | undefined): Promise<Member> {
  return archive.randomAccess ? bySeeking(archive, archive.randomAccess, wanted) : inOnePass(archive, wanted)
}

/** Of entries with one name the last counts, as when the archive is unpacked. */
async function bySeeking(
  archive: Archive,
  bytes: RandomAccess,
  wanted: string | undefined,
  before = Infinity,
): Promise<Member> {
  const listing = new Listing(archive.name, wanted)
  let found: { header: TarHeader; start: number } | undefined
  let base = 0
  await bytes.seek(base, Infinity)
  for (let walker = new TarWalker(bytes, archive.name), header; (header = await walker.next());) {
    const start = base + header.byteOffset
    if (start >= before) break
    if (listing.matches(pathOf(header), isFile(header))) found = { header, start }
    if (header.size < WORTH_SKIPPING) continue
    if (start + header.size > bytes.size) {
      throw damagedArchive(archive.name, 'tar', new Error('unexpected end of data'), true)
    }
    await bytes.seek((base = start + Math.ceil(header.size / BLOCK) * BLOCK), Infinity)
    walker = new TarWalker(bytes, archive.name)
  }
  if (!found || (wanted === undefined && listing.files > 1)) throw listing.noMemberError()
  const { header, start } = found
  // A hard link has its bytes in an earlier entry.
  if (header.type === 'link') return bySeeking(archive, bytes, header.linkname ?? '', start)
  assertReadable(header, archive.name)
  await bytes.seek(start, start + header.size)
  return { path: pathOf(header), size: header.size, source: bytes }
}

/** The rest is read after the member: the checksum of a packed tar comes last, and a newer copy may too. */
async function inOnePass(archive: Archive, wanted: string | undefined): Promise<Member> {
  const listing = new Listing(archive.name, wanted)
  const walker = new TarWalker(archive.source, archive.name)
  const nextMatch = async () => {
    for (let header; (header = await walker.next());) {
      if (listing.matches(pathOf(header), isFile(header))) return header
    }
    return undefined
  }
  const header = await nextMatch()
  if (!header) throw listing.noMemberError()
  const member = { path: pathOf(header), size: header.size }
  if (wanted === undefined) {
    const aside = await spool(() => walker.read(), archive)
    try {
      while (await nextMatch());
      if (listing.files > 1) throw listing.noMemberError()
      assertReadable(header, archive.name)
      await archive.source.close()
      return { ...member, source: aside }
    } catch (error) {
      await aside.close()
      throw error
    }
  }
  assertReadable(header, archive.name)
  const read = async () => {
    const chunk = await walker.read()
    if (chunk || !(await nextMatch())) return chunk
    throw unreadableMember(
      archive.name,
      member.path,
      'a newer copy follows the one that was read. Unpack the tar to a file first',
    )
  }
  return { ...member, source: withRead(archive.source, read) }
}

function pathOf({ name, pax }: TarHeader): string {
  return pax?.['GNU.sparse.name'] ?? name
}

/** The parser gives no type for GNU's sparse files. */
function isFile({ type }: TarHeader): boolean {
  return !type || type === 'file' || type === 'contiguous-file' || type === 'link'
}

function assertReadable(header: TarHeader, archive: string): void {
  const { type, linkname, pax } = header
  const refuse = (why: string) => unreadableMember(archive, pathOf(header), why)
  if (type === 'link' || type === 'symlink') {
    throw refuse(`it is a link to ${show(linkname)}. Pass that as the member`)
  }
  if (!type || Object.keys(pax ?? {}).some((key) => key.startsWith('GNU.sparse.'))) {
    throw refuse('it is a sparse or special file. Read it through a command such as tar -xO')
  }
  if (!isFile(header)) throw refuse(`it is a ${type}`)
}
