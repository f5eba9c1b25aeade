import { DecodeError, OpenError } from '../errors.js'
import { shorten, show } from '../spec/describe.js'
import type { Source } from '../system/streams/source.js'

export interface RandomAccess extends Source {
  readonly size: number
  /** Reads go on at `offset`, and end before `limit`. */
  seek(offset: number, limit: number): Promise<void>
}

/** An archive to take one file from. */
export interface Archive {
  /** Safe to print. */
  name: string
  /** Its bytes from the start. */
  source: Source
  /** The same bytes, if they can be had from any offset. */
  randomAccess: RandomAccess | undefined
  /** Whether those bytes are unpacked ones, which can be many more than are stored. */
  compressed: boolean
  /** How many such bytes may be put aside on disk. */
  maxDecompressedSize: number
}

export interface Member {
  path: string
  size: number
  source: Source
}

const MOST_LISTED = 20

/** Sees an archive's entries go by, and knows which is wanted and what to say if none is. */
export class Listing {
  files = 0
  readonly #archive: string
  readonly #wanted: string | undefined
  readonly #names: string[] = []
  #document: string | undefined

  constructor(archive: string, wanted: string | undefined) {
    this.#archive = archive
    this.#wanted = wanted && plainPath(wanted)
  }

  /** Whether this entry is the one that was named or, with no name, any file. */
  matches(path: string, isFile: boolean): boolean {
    const plain = plainPath(path)
    // What macOS adds to an archive is not among the files that its maker put there.
    const counts = isFile && !/(^|\/)(__MACOSX\/|\._[^/]*$|\.DS_Store$)/.test(plain)
    if (counts && this.files++ < MOST_LISTED) this.#names.push(plain)
    this.#document ??= DOCUMENTS[plain]
    return this.#wanted === undefined ? counts : plain === this.#wanted
  }

  /** The error for a name that is not there or, with no name, for other than one file. */
  noMemberError(): OpenError {
    const more = this.files > MOST_LISTED ? ` and ${this.files - MOST_LISTED} more` : ''
    const list = this.#names.map((name) => JSON.stringify(shorten(name, 300))).join(', ') + more
    if (this.#wanted === undefined && this.#document) {
      const message = `${this.#archive} is not text, but ${this.#document}. Read its bytes(), or pass one of these as the option member: ${list}.`
      return new DecodeError(message, { encoding: 'utf-8', lineNumber: 1 })
    }
    const problem =
      this.#wanted === undefined
        ? `is an archive of ${this.files} files`
        : `has no file ${JSON.stringify(this.#wanted)}`
    const advice =
      this.files > 0 ? `Pass one of these as the option member: ${list}.` : 'It holds no files at all.'
    return new OpenError('ERR_NO_MEMBER', `${this.#archive} ${problem}. ${advice}`)
  }
}

const DOCUMENTS: Record<string, string | undefined> = {
  __proto__: null as never,
  'xl/workbook.xml': 'an Excel workbook (xlsx)',
  'word/document.xml': 'a Word document (docx)',
  'ppt/presentation.xml': 'a PowerPoint presentation (pptx)',
  'META-INF/manifest.xml': 'an OpenDocument file',
  'META-INF/container.xml': 'an EPUB book',
}

/** Only ever compared and shown, never opened. macOS takes accents apart, and some Windows tools write backslashes. */
function plainPath(path: string): string {
  return path
    .normalize()
    .replaceAll('\\', '/')
    .replace(/^(\.\/)+/, '')
}

export function unreadableMember(archive: string, path: string, why: string): OpenError {
  return new OpenError('ERR_ARCHIVE', `Cannot read ${show(path)} in ${archive}: ${why}.`)
}

export function damagedArchive(archive: string, kind: string, cause: Error, cut: boolean): OpenError {
  const problem = `The ${kind} archive ${archive} ${cut ? 'is cut short' : 'is damaged'} (${shorten(cause.message, 100)}). Get a whole copy.`
  return new OpenError(cut ? 'ERR_TRUNCATED' : 'ERR_COMPRESSION', problem, { cause })
}
