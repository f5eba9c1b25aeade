// Types and errors that the zip and tar readers share.
import { DecodeError, OpenError } from '../errors.js'
import { shorten, show } from '../spec/describe.js'
import type { Source } from '../system/streams/source.js'

export interface RandomAccess extends Source {
  readonly size: number
  /** Later reads start at `offset` and stop before `limit`. */
  seek(offset: number, limit: number): Promise<void>
}

/** An archive from which one file will be read. */
export interface Archive {
  /** A name that is safe to print. */
  name: string
  /** The archive's bytes, from the start. */
  source: Source
  /** The same bytes, if the source is seekable. */
  randomAccess: RandomAccess | undefined
  /** Whether `source` is being decompressed, in which case it can be far larger than the stored file. */
  compressed: boolean
  /** The maximum number of decompressed bytes to write to a temporary file. */
  maxDecompressedSize: number
}

/** One file in an archive. */
export interface Member {
  path: string
  size: number
  source: Source
}

const MAX_LISTED_FILES = 20
const MAX_LISTED_PATH_LENGTH = 300
const MAX_CAUSE_LENGTH = 100

// macOS adds these files to archives. They do not count as files that the user put there.
const MACOS_METADATA = /(^|\/)(__MACOSX\/|\._[^/]*$|\.DS_Store$)/

// `normalize()` takes quadratic time to sort a run of combining marks. No real text has more than 30 (Unicode UAX #15).
const TOO_MANY_MARKS = /\p{M}{31}/u

/** Document formats that are zip archives, keyed by an entry that identifies them. */
const DOCUMENT_TYPES: Record<string, string | undefined> = {
  __proto__: null as never,
  'xl/workbook.xml': 'an Excel workbook (xlsx)',
  'word/document.xml': 'a Word document (docx)',
  'ppt/presentation.xml': 'a PowerPoint presentation (pptx)',
  'META-INF/manifest.xml': 'an OpenDocument file',
  'META-INF/container.xml': 'an EPUB book',
}

/** Checks an archive's entries against the requested path, and records their names for the error if none matches. */
export class MemberMatcher {
  fileCount = 0
  readonly #archiveName: string
  readonly #memberPath: string | undefined
  readonly #listedPaths: string[] = []
  #documentType: string | undefined

  constructor(archiveName: string, memberPath: string | undefined) {
    this.#archiveName = archiveName
    this.#memberPath = memberPath && normalizePath(memberPath)
  }

  /** Records an entry, and returns whether it is the requested one. If no path was requested, any file matches. */
  visit(entryPath: string, isFile: boolean): boolean {
    const path = normalizePath(entryPath)
    const isUserFile = isFile && !MACOS_METADATA.test(path)
    if (isUserFile) {
      if (this.fileCount < MAX_LISTED_FILES) this.#listedPaths.push(path)
      this.fileCount++
    }
    this.#documentType ??= DOCUMENT_TYPES[path]
    return this.#memberPath === undefined ? isUserFile : path === this.#memberPath
  }

  /** The error for a requested path that is missing or, if none was requested, for an archive without exactly one file. */
  noMemberError(): OpenError {
    const hint = `Set the 'member' option to one of: ${this.#formatFileList()}.`
    if (this.#memberPath === undefined && this.#documentType) {
      const message = `${this.#archiveName} is not text, but ${this.#documentType}. Read it with bytes(), or read a file inside it. ${hint}`
      return new DecodeError(message, { encoding: 'utf-8', lineNumber: 1 })
    }
    const problem =
      this.#memberPath === undefined
        ? `is an archive of ${this.fileCount} files`
        : `has no file ${JSON.stringify(this.#memberPath)}`
    const advice = this.fileCount > 0 ? hint : 'The archive contains no files.'
    return new OpenError('ERR_NO_MEMBER', `${this.#archiveName} ${problem}. ${advice}`)
  }

  #formatFileList(): string {
    const list = this.#listedPaths
      .map((path) => JSON.stringify(shorten(path, MAX_LISTED_PATH_LENGTH)))
      .join(', ')
    const omitted = this.fileCount - MAX_LISTED_FILES
    return omitted > 0 ? `${list} and ${omitted} more` : list
  }
}

/**
 * macOS stores accented letters decomposed (NFD), and some Windows tools write backslashes.
 * The result is only compared and displayed. It is never opened as a file.
 */
export function normalizePath(path: string): string {
  const composed = TOO_MANY_MARKS.test(path) ? path : path.normalize()
  return composed.replaceAll('\\', '/').replace(/^(\.\/)+/, '')
}

export function unreadableMemberError(archiveName: string, path: string, reason: string): OpenError {
  return new OpenError('ERR_ARCHIVE', `Cannot read ${show(path)} in ${archiveName}: ${reason}.`)
}

export function invalidArchiveError(
  archiveName: string,
  format: 'zip' | 'tar',
  problem: 'truncated' | 'corrupt',
  cause: Error,
): OpenError {
  return new OpenError(
    problem === 'truncated' ? 'ERR_TRUNCATED' : 'ERR_COMPRESSION',
    `The ${format} archive ${archiveName} is ${problem} (${shorten(cause.message, MAX_CAUSE_LENGTH)}). Get an intact copy.`,
    { cause },
  )
}
