import { show } from '../spec/describe.js'
import { withRead } from '../system/streams/source.js'
import {
  invalidArchiveError,
  MemberMatcher,
  normalizePath,
  unreadableMemberError,
  type Archive,
  type Member,
  type RandomAccess,
} from './archive.js'
import { spool } from './spool.js'
import { TarWalker, type TarHeader } from './tar-walker.js'

// In a seekable archive, an entry of at least this size is skipped by seeking instead of by reading.
const MIN_SIZE_TO_SEEK = 256 * 1024
const BLOCK_SIZE = 512

interface Entry {
  header: TarHeader
  /** The offset of its content in the archive. */
  start: number
}

/** Opens the file at `memberPath` in a tar archive, or its only file if no path is given. */
export async function openTarMember(archive: Archive, memberPath: string | undefined): Promise<Member> {
  const { randomAccess } = archive
  return randomAccess
    ? openBySeeking(archive, randomAccess, memberPath)
    : openByStreaming(archive, memberPath)
}

/** If several entries have the same path, the last one wins, as it does when the archive is extracted. */
async function openBySeeking(
  archive: Archive,
  file: RandomAccess,
  memberPath: string | undefined,
): Promise<Member> {
  const matcher = new MemberMatcher(archive.name, memberPath)
  let found: Entry | undefined
  for await (const entry of entriesOf(archive, file)) {
    if (matcher.visit(pathOf(entry.header), isFile(entry.header))) found = entry
  }
  if (!found || (memberPath === undefined && matcher.fileCount > 1)) throw matcher.noMemberError()
  const { header, start } = found.header.type === 'link' ? await followLink(archive, file, found) : found
  assertReadable(header, archive.name)
  await file.seek(start, start + header.size)
  return { path: pathOf(header), size: header.size, source: file }
}

/** The content of a hard link is stored in an earlier entry. One pass finds it, even through a chain of links. */
async function followLink(archive: Archive, file: RandomAccess, link: Entry): Promise<Entry> {
  const earlier: Entry[] = []
  for await (const entry of entriesOf(archive, file)) {
    if (entry.start >= link.start) break
    earlier.push(entry)
  }
  let target = normalizePath(link.header.linkname ?? '')
  for (const entry of earlier.toReversed()) {
    if (normalizePath(pathOf(entry.header)) !== target) continue
    if (entry.header.type !== 'link') return entry
    target = normalizePath(entry.header.linkname ?? '')
  }
  const matcher = new MemberMatcher(archive.name, target)
  for (const { header } of earlier) matcher.visit(pathOf(header), isFile(header))
  throw matcher.noMemberError()
}

async function* entriesOf(archive: Archive, file: RandomAccess): AsyncGenerator<Entry> {
  let walkerOffset = 0
  await file.seek(walkerOffset, Infinity)
  let walker = new TarWalker(file, archive.name)
  for (let header; (header = await walker.next());) {
    const start = walkerOffset + header.byteOffset
    yield { header, start }
    if (header.size < MIN_SIZE_TO_SEEK) continue
    if (start + header.size > file.size) {
      throw invalidArchiveError(archive.name, 'tar', 'truncated', new Error('unexpected end of data'))
    }
    // The parser cannot seek, so a new one starts at the next header.
    walkerOffset = start + Math.ceil(header.size / BLOCK_SIZE) * BLOCK_SIZE
    await file.seek(walkerOffset, Infinity)
    walker = new TarWalker(file, archive.name)
  }
}

/**
 * The rest of the archive is still read after the member, because the checksum of a compressed tar is at the end,
 * and because a newer copy of the member may follow.
 */
async function openByStreaming(archive: Archive, memberPath: string | undefined): Promise<Member> {
  const matcher = new MemberMatcher(archive.name, memberPath)
  const walker = new TarWalker(archive.source, archive.name)
  const nextMatch = async () => {
    for (let header; (header = await walker.next());) {
      if (matcher.visit(pathOf(header), isFile(header))) return header
    }
    return undefined
  }
  const header = await nextMatch()
  if (!header) throw matcher.noMemberError()
  const member = { path: pathOf(header), size: header.size }

  if (memberPath === undefined) {
    // The file waits on disk until the end of the archive shows that it is the only one.
    const spooled = await spool(() => walker.read(), archive)
    try {
      while (await nextMatch());
      if (matcher.fileCount > 1) throw matcher.noMemberError()
      assertReadable(header, archive.name)
      await archive.source.close()
      return { ...member, source: spooled }
    } catch (error) {
      await spooled.close()
      throw error
    }
  }

  assertReadable(header, archive.name)
  const read = async () => {
    const chunk = await walker.read()
    if (chunk) return chunk
    const newerCopy = await nextMatch()
    if (!newerCopy) return null
    throw unreadableMemberError(
      archive.name,
      member.path,
      'a newer copy follows the one that was read. Save the archive as an uncompressed tar file, and open that',
    )
  }
  return { ...member, source: withRead(archive.source, read) }
}

function pathOf({ name, pax }: TarHeader): string {
  return pax?.['GNU.sparse.name'] ?? name
}

/** The parser reports no type for GNU sparse files. */
function isFile({ type }: TarHeader): boolean {
  return !type || type === 'file' || type === 'contiguous-file' || type === 'link'
}

function assertReadable(header: TarHeader, archiveName: string): void {
  const { type, linkname, pax } = header
  const unreadable = (reason: string) => unreadableMemberError(archiveName, pathOf(header), reason)
  if (type === 'link' || type === 'symlink') {
    throw unreadable(`it is a link to ${show(linkname)}. Pass that path as the 'member' option`)
  }
  if (!type || Object.keys(pax ?? {}).some((key) => key.startsWith('GNU.sparse.'))) {
    throw unreadable('it is a sparse or special file. Read it through a command such as tar -xO')
  }
  if (!isFile(header)) throw unreadable(`it is a ${type}`)
}
