// Chooses one entry of an archive, and opens it.
import { codeOf } from '../errors.js'
import { handled, ignore } from '../system/promises.js'
import { Queue } from '../system/queue.js'
import { EMPTY_SOURCE, type Source } from '../system/streams/source.js'
import { createYielder } from '../system/timers.js'
import { unreadableMemberError, type Archive } from './archive.js'
import type { Entry, EntryReader } from './entry.js'
import { MATCH, type MemberMatcher } from './matcher.js'
import { spool } from './spool.js'

// A file that has to wait for the end of the archive stays in memory up to this size, and otherwise goes to disk.
const MAX_SIZE_IN_MEMORY = 1024 * 1024

/** One file in an archive. Closing its source closes the archive. */
export interface FoundMember {
  path: string
  size: number
  source: Source
}

export interface Search {
  archive: Archive
  entries: EntryReader
  matcher: MemberMatcher
  /** Whether the caller is going to read the whole member into memory, and so gains nothing from streaming. */
  readsAll: boolean
}

/** Opens the entry that matches best. If several have the same path, the last one wins, as it does on extraction. */
export function findMember(search: Search): Promise<FoundMember> {
  return search.entries.seekable ? findBySeeking(search) : findByStreaming(search)
}

async function findBySeeking(search: Search): Promise<FoundMember> {
  const { entries, matcher } = search
  const nextMatch = matchesOf(search)
  let best: Entry | undefined
  for (let match; (match = await nextMatch());) best = match.entry
  if (!best || isAmbiguous(matcher)) throw matcher.noMemberError()
  const entry = (await best.resolve?.()) ?? best
  const source = await entry.open()
  return toMember(entry, source, entries, () => source.read())
}

/** Only the end of the archive shows which entry is the best. Until then, a match is either held or streamed. */
async function findByStreaming(search: Search): Promise<FoundMember> {
  const { entries, matcher } = search
  const nextMatch = matchesOf(search)
  let held: { entry: Entry; content: Promise<Source> } | undefined
  const discardHeld = () => held?.content.then((source) => source.close()).catch(ignore)
  try {
    for (let match; (match = await nextMatch());) {
      await discardHeld()
      held = undefined
      const entry = (await match.entry.resolve?.()) ?? match.entry
      if (shouldStream(entry, match.quality, search)) return await stream(entry, nextMatch, search)
      held = { entry, content: handled(hold(entry, search)) }
      // That an entry cannot be read only matters if it stays the best.
      await held.content.catch((error: unknown) => {
        if (codeOf(error) !== 'ERR_ARCHIVE') throw error
      })
    }
    if (!held || isAmbiguous(matcher)) throw matcher.noMemberError()
    await entries.close()
    return { path: held.entry.path, size: held.entry.size, source: await held.content }
  } catch (error) {
    await discardHeld()
    throw error
  }
}

type NextMatch = () => Promise<{ entry: Entry; quality: number } | undefined>

/** The returned function skips to the next entry that matches at least as well as all before it. */
function matchesOf({ entries, matcher }: Search): NextMatch {
  const yieldToEventLoop = createYielder()
  let bestQuality = MATCH.none + 1
  return async () => {
    for (let entry; (entry = await entries.next());) {
      const quality = matcher.visit(entry)
      if (quality >= bestQuality) {
        bestQuality = quality
        return { entry, quality }
      }
      await yieldToEventLoop()
    }
    return undefined
  }
}

function isAmbiguous({ path, fileCount }: MemberMatcher): boolean {
  return path === undefined && fileCount > 1
}

function shouldStream({ size }: Entry, quality: number, { archive, matcher, readsAll }: Search): boolean {
  // An uncompressed tar file gives the last of several copies, even from a server that ignores ranges.
  if (matcher.path === undefined || archive.randomAccess) return false
  return size > archive.maxDecompressedSize || (quality === MATCH.exact && !readsAll)
}

async function hold(entry: Entry, { archive, readsAll }: Search): Promise<Source> {
  const source = await entry.open()
  try {
    const maxSize = Math.min(readsAll ? Infinity : MAX_SIZE_IN_MEMORY, archive.maxDecompressedSize)
    if (entry.size > maxSize) return await spool(() => source.read(), archive)
    const chunks = new Queue<Buffer>()
    for (let chunk; (chunk = await source.read());) chunks.push(chunk)
    return { ...EMPTY_SOURCE, read: () => Promise.resolve(chunks.shift() ?? null) }
  } finally {
    await source.close()
  }
}

/**
 * The last byte waits until the rest of the archive has been read, because the checksum of a compressed tar is at the
 * end, and because a better match may follow.
 */
async function stream(
  entry: Entry,
  nextMatch: NextMatch,
  { archive, entries }: Search,
): Promise<FoundMember> {
  const source = await entry.open()
  async function* chunks(): AsyncGenerator<Buffer, undefined> {
    let lastByte
    let remaining = entry.size
    for (let chunk; (chunk = await source.read());) {
      remaining -= chunk.length
      if (remaining > 0) yield chunk
      else {
        lastByte = chunk.subarray(-1)
        if (chunk.length > 1) yield chunk.subarray(0, -1)
      }
    }
    await source.close()
    if (await nextMatch()) {
      const reason =
        'a newer copy follows the one that was read. Save the archive as an uncompressed tar file, and open that'
      throw unreadableMemberError(archive.name, entry.path, reason)
    }
    if (lastByte) yield lastByte
  }
  const iterator = chunks()
  return toMember(entry, source, entries, async () => (await iterator.next()).value ?? null)
}

function toMember(
  { path, size }: Entry,
  content: Source,
  entries: EntryReader,
  read: Source['read'],
): FoundMember {
  const source: Source = {
    read,
    close: () => content.close().finally(() => entries.close()),
    abort: async (error) => void (await Promise.all([entries.abort(error), content.close()])),
  }
  return { path, size, source }
}
