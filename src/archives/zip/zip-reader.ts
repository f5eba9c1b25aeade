import { show } from '../../spec/describe.js'
import { warn } from '../../system/runtime.js'
import type { Source } from '../../system/streams/source.js'
import { loadCharset } from '../../text/charsets.js'
import { unreadableMemberError } from '../archive.js'
import type { Entry, EntryReader, PathDecoder } from '../entry.js'
import type { BufferedFile } from './buffered-file.js'
import { damagedEntryError, openContent } from './content.js'
import {
  hasOtherPath,
  lastModifiedOf,
  LOCAL_HEADER_SIZE,
  localHeaderLength,
  pathOf,
  typeOf,
  type Header,
} from './headers.js'
import { unsupportedReason } from './methods.js'

// The extra fields of a local header are often a little longer than those in the directory.
const LOCAL_EXTRA_ALLOWANCE = 128
// Entries still count as consecutive with this many bytes between them, such as those of a few directories.
const MAX_GAP = 4096

interface OpenZip {
  name: string
  file: BufferedFile
  headers: Iterator<Header, undefined>
  decodePath: PathDecoder
}

/** Goes through the directory of a zip. It reads the rest of the file only for the entries that are opened. */
export class ZipReader implements EntryReader {
  readonly seekable = true
  readonly #zip: OpenZip
  /** Roughly where the entry that was opened last ends. */
  #previousEnd = -Infinity
  /** How many bytes of the file belong to the entries that have been opened. */
  #claimedBytes = 0
  #hasWarned = false

  constructor(zip: OpenZip) {
    this.#zip = zip
  }

  async next(): Promise<Entry | undefined> {
    const header = this.#zip.headers.next().value
    if (!header) return undefined
    const path = pathOf(header, this.#zip.decodePath) ?? (await decodeCp437(header.storedPath))
    const type = typeOf(header, path)
    const open = () => this.#open(header, path, type)
    return { path, type, size: header.size, lastModified: lastModifiedOf(header), open }
  }

  close(): Promise<void> {
    return this.#zip.file.close()
  }

  abort(error: unknown): Promise<void> {
    return this.#zip.file.abort(error)
  }

  async #open(header: Header, path: string, type: Entry['type']): Promise<Source> {
    const { file, name: archiveName } = this.#zip
    const { position, compressedSize } = header
    const reason = type === 'file' ? unsupportedReason(header) : `it is a ${type}`
    if (reason) throw unreadableMemberError(archiveName, path, reason)

    const damaged = (problem: string) => damagedEntryError({ archiveName, path }, problem)
    if (position < 0 || position + compressedSize > file.size) throw damaged('is outside the archive')
    const limit = this.#planRead(header)
    const localHeader = await file.peek(position, LOCAL_HEADER_SIZE + header.storedPath.length, limit)
    const headerLength = localHeaderLength(localHeader)
    if (headerLength === undefined) throw damaged('has no header')
    // No checksum covers a name. Like `unzip`, this only warns, because some tools rename in the directory alone.
    if (!this.#hasWarned && hasOtherPath(localHeader, header)) {
      this.#hasWarned = true
      warn(`${show(path)} has two different names in ${archiveName}. The archive may be damaged.`)
    }

    // A zip bomb lists the same data many times. Entries that do not overlap cannot add up to more than the file.
    this.#claimedBytes += headerLength + compressedSize
    if (this.#claimedBytes > file.size) throw damaged('overlaps other files, as in a zip bomb')

    const start = position + headerLength
    return openContent(file, {
      archiveName,
      path,
      header,
      start,
      limit: Math.max(limit, start + compressedSize),
    })
  }

  /**
   * Returns how far the file may be read for this entry. A single entry is fetched alone. Entries in a row share one
   * range up to the end of the file, of which the source fetches more as more is read.
   */
  #planRead({ position, storedPath, extra, compressedSize }: Header): number {
    const followsPrevious = Math.abs(position - this.#previousEnd) <= MAX_GAP
    const end = position + LOCAL_HEADER_SIZE + storedPath.length + extra.length + compressedSize
    this.#previousEnd = end
    return followsPrevious ? this.#zip.file.size : end + LOCAL_EXTRA_ALLOWANCE
  }
}

async function decodeCp437(bytes: Buffer): Promise<string> {
  // Every byte is valid in this charset.
  return (await loadCharset('cp437')).decode(bytes) as string
}
