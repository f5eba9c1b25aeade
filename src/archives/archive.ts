// Types and errors that the zip and tar readers share.
import { OpenError } from '../errors.js'
import { shorten, show } from '../spec/describe.js'
import type { Source } from '../system/streams/source.js'

export interface RandomAccess extends Source {
  readonly size: number
  /** Later reads start at `offset` and stop before `limit`. */
  seek(offset: number, limit: number): Promise<void>
  /** Whether each seek would cost another download from the start. This may only show after the first seek. */
  ignoresRanges?(): boolean
}

/** The stored form of an archive. */
export interface Archive {
  /** A name that is safe to print. */
  name: string
  /** The archive's bytes, from the start. */
  source: Source
  /** The same bytes, if the source is seekable. */
  randomAccess: RandomAccess | undefined
  /** Reads the same bytes again, independently of `source`. It is missing if the source is not seekable. */
  reopen?: (() => Promise<Source>) | undefined
  /** Whether `source` is being decompressed, in which case it can be far larger than the stored file. */
  compressed: boolean
  /** The maximum number of decompressed bytes to write to a temporary file. */
  maxDecompressedSize: number
}

const MAX_CAUSE_LENGTH = 100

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
