import { DecodeError, OpenError } from '../errors.js'
import { shorten } from '../spec/describe.js'
import type { Entry } from './entry.js'

/** How well an entry matches the requested path. The best match wins, and among equal ones the last. */
export const MATCH = { none: 0, otherCharset: 1, normalized: 2, exact: 3 }

const MAX_LISTED_FILES = 20
const MAX_LISTED_PATH_LENGTH = 300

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
  readonly path: string | undefined
  readonly #archiveName: string
  readonly #normalizedPath: string | undefined
  readonly #aliases: string[]
  readonly #listedPaths: string[] = []
  #documentType: string | undefined

  /** `aliases` are what `path` turns into if the archive stores it in a charset that is not recognized. */
  constructor(archiveName: string, path: string | undefined, aliases: string[]) {
    this.path = path
    this.#archiveName = archiveName
    this.#normalizedPath = path && normalizePath(path)
    this.#aliases = aliases.map(normalizePath)
  }

  /** Records an entry, and returns how well it matches. If no path was requested, the first file does. */
  visit({ path, type }: Entry): number {
    const normalized = normalizePath(path)
    const isUserFile = type === 'file' && !MACOS_METADATA.test(normalized)
    if (isUserFile) {
      if (this.fileCount < MAX_LISTED_FILES) this.#listedPaths.push(withoutDotSlash(path))
      this.fileCount++
    }
    this.#documentType ??= DOCUMENT_TYPES[normalized]

    if (this.path === undefined) return isUserFile && this.fileCount === 1 ? MATCH.exact : MATCH.none
    if (normalized !== this.#normalizedPath) {
      return this.#aliases.includes(normalized) ? MATCH.otherCharset : MATCH.none
    }
    // "a" and "./a" are extracted to the same file on every system, so the later one replaces the earlier one.
    return withoutDotSlash(path) === withoutDotSlash(this.path) ? MATCH.exact : MATCH.normalized
  }

  /** The error for a requested path that is missing or, if none was requested, for an archive without exactly one file. */
  noMemberError(): OpenError {
    const hint = `Set the 'member' option to one of: ${this.#formatFileList()}.`
    if (this.path === undefined && this.#documentType) {
      const message = `${this.#archiveName} is not text, but ${this.#documentType}. Read it with bytes(), or read a file inside it. ${hint}`
      return new DecodeError(message, { encoding: 'utf-8', lineNumber: 1 })
    }
    const problem =
      this.path === undefined
        ? `is an archive of ${this.fileCount} files`
        : `has no file ${JSON.stringify(this.path)}`
    const explanation = this.fileCount > 0 ? `${problem}. ${hint}` : 'is an archive that contains no files.'
    return new OpenError('ERR_NO_MEMBER', `${this.#archiveName} ${explanation}`)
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
function normalizePath(path: string): string {
  const isAscii = !/[^ -~]/.test(path)
  const composed = isAscii || TOO_MANY_MARKS.test(path) ? path : path.normalize()
  return withoutDotSlash(composed.replaceAll('\\', '/'))
}

function withoutDotSlash(path: string): string {
  let start = 0
  while (path.startsWith('./', start)) start += 2
  return path.slice(start)
}
