// Neither tar-stream nor node-tar reads all that GNU tar does, and node-tar cannot skip by seeking or give the bytes of
// a name. So the headers are parsed in this directory.
import { posix } from 'node:path'
import { OpenError } from '../../errors.js'
import { show } from '../../spec/describe.js'
import { ignore } from '../../system/promises.js'
import { warn } from '../../system/runtime.js'
import { EMPTY_SOURCE, type Source } from '../../system/streams/source.js'
import { unreadableMemberError, type Archive } from '../archive.js'
import type { Entry, EntryReader, PathDecoder } from '../entry.js'
import { HardLinks } from './hard-links.js'
import { TarHeaders, type TarHeader, type TarType } from './headers.js'
import { TarInput } from './input.js'
import { linkKey } from './link-index.js'

const ENTRY_TYPES: Record<TarType, Entry['type']> = {
  file: 'file',
  'hard link': 'file',
  'sparse file': 'file',
  'continued file': 'file',
  directory: 'directory',
  'symbolic link': 'symbolic link',
  'special file': 'special file',
}

export class TarReader implements EntryReader {
  readonly seekable: boolean
  readonly #archive: Archive
  readonly #input: TarInput
  readonly #headers: TarHeaders
  readonly #hardLinks: HardLinks
  #ended = false

  constructor(archive: Archive, decodePath: PathDecoder) {
    const randomAccess = archive.randomAccess?.ignoresRanges?.() ? undefined : archive.randomAccess
    this.seekable = randomAccess !== undefined
    this.#archive = archive
    this.#input = new TarInput({ ...archive, randomAccess })
    this.#headers = new TarHeaders(this.#input, decodePath)
    this.#headers.onInvalidRecord = (offset) => {
      this.#headers.onInvalidRecord = ignore
      warn(
        `${archive.name} has an invalid pax record at byte ${offset}. The name or time of a file may be wrong.`,
      )
    }
    this.#hardLinks = new HardLinks(archive, decodePath)
  }

  async next(): Promise<Entry | undefined> {
    let header = this.#ended ? undefined : await this.#headers.next()
    while (header && linksToItself(header)) header = await this.#headers.next()
    if (header) return this.#toEntry(header, this.#hardLinks.add(header))
    if (!this.#ended) await this.#end()
    return undefined
  }

  async close(): Promise<void> {
    await Promise.all([this.#hardLinks.close(), this.#archive.source.close()])
  }

  async abort(error: unknown): Promise<void> {
    await Promise.all([this.#hardLinks.close(), this.#archive.source.abort(error)])
  }

  async #end(): Promise<void> {
    this.#ended = true
    await this.#input.drain()
    const offset = this.#headers.loneZeroBlockOffset
    if (offset === undefined) return
    // It may be a header that was overwritten.
    warn(
      `${this.#archive.name} ends at a lone block of zeros at byte ${offset}. The data after it was ignored.`,
    )
  }

  /** `original` is the entry that has the content. */
  #toEntry(header: TarHeader, original: TarHeader | undefined): Entry {
    const entry: Entry = {
      path: header.path,
      type: ENTRY_TYPES[(original ?? header).type],
      size: original?.size ?? 0,
      lastModified: toDate(header.mtime),
      open: () => this.#open(header, original),
      peek: () => (header.type === 'file' ? this.#input.buffered(header.start, header.size) : undefined),
    }
    if (!original && this.#hardLinks.canSearch) {
      entry.resolve = async () => this.#toEntry(header, await this.#hardLinks.search(header))
    }
    return entry
  }

  async #open(header: TarHeader, original: TarHeader | undefined): Promise<Source> {
    const { name, reopen } = this.#archive
    const isHardLink = header !== original
    if (isHardLink && !reopen) {
      const reason = `it is a hard link to ${show(header.linkPath)}, and the archive can only be read once. Read that member instead, or save the archive to a file first`
      throw unreadableMemberError(name, header.path, reason)
    }
    if (!original) {
      const problem = `has no content for ${show(header.path)}, which is a hard link to ${show(header.linkPath)}`
      throw new OpenError('ERR_NO_MEMBER', `${name} ${problem}. Get a complete copy.`)
    }
    if (original.type !== 'file') throw unreadableMemberError(name, header.path, whyUnreadable(original))
    if (isHardLink && !this.seekable) return this.#hardLinks.open(original)
    return { ...EMPTY_SOURCE, read: this.#input.reader(original) }
  }
}

/** GNU tar writes such a link for a file that it is given twice. Extracting it changes nothing. */
function linksToItself({ type, path, linkPath }: TarHeader): boolean {
  return type === 'hard link' && linkKey(path) === linkKey(linkPath)
}

function toDate(seconds: number): Date | undefined {
  const date = new Date(1000 * seconds)
  return Number.isNaN(date.getTime()) ? undefined : date
}

function whyUnreadable(header: TarHeader): string {
  if (header.type === 'symbolic link') {
    const target = posix.join(
      posix.isAbsolute(header.linkPath) ? '' : posix.dirname(header.path),
      header.linkPath,
    )
    return `it is a symbolic link to ${show(target)}. Read that file instead`
  }
  if (header.type === 'sparse file') return 'it is a sparse file. Read it through a command such as tar -xO'
  if (header.type === 'continued file') {
    return 'it starts in an earlier volume. Extract all volumes with tar -xM'
  }
  return `it is a ${header.type}`
}
