// A tar starts with a file name, so it looks like text until its first header is complete. A pipe or a socket may
// deliver less than that at first, and waiting for it must not hold back text that could be returned already.
import { archiveKind, isArchivePrefix, TAR_HEADER_SIZE } from '../../../compression/formats.js'
import { OpenError } from '../../../errors.js'
import { withRead, type Source } from '../../../system/streams/source.js'
import { CR, LF } from '../../../text/line-ends.js'

/** Whether a text method has nothing to return yet, if these are all the bytes so far. */
export type StillWaiting = (firstBytes: Buffer) => boolean

export const UNTIL_END: StillWaiting = () => true
export const UNTIL_ANY_TEXT: StillWaiting = () => false
const UNTIL_LINE_END: StillWaiting = (bytes) => !bytes.includes(LF) && !bytes.includes(CR)
const MAX_ASCII = 0x7f

export function untilSeparator(separator: string | undefined): StillWaiting {
  if (separator === undefined) return UNTIL_LINE_END
  // The charset is not known yet, but each one has the same byte somewhere in an ASCII character.
  const last = separator.charCodeAt(separator.length - 1)
  return last <= MAX_ASCII ? (bytes) => !bytes.includes(last) : UNTIL_ANY_TEXT
}

export function needsMoreToDetect(firstBytes: Buffer, stillWaiting: StillWaiting): boolean {
  if (firstBytes.length >= TAR_HEADER_SIZE || archiveKind(firstBytes) === 'zip') return false
  return stillWaiting(firstBytes) || isArchivePrefix(firstBytes)
}

/** For a source that was taken for text from fewer bytes than a tar header has: throws if it is a tar after all. */
export function rejectLateTar(source: Source, name: string): Source {
  let header = Buffer.alloc(0)
  async function readHeader(): Promise<Buffer | null> {
    const chunk = await source.read()
    if (chunk) header = Buffer.concat([header, chunk.subarray(0, TAR_HEADER_SIZE - header.length)])
    if (archiveKind(header) !== 'tar') return chunk
    throw new OpenError(
      'ERR_ARCHIVE',
      `${name} is a tar archive, but its first bytes arrived alone and were read as text. Pass the 'member' option, or use members().`,
    )
  }
  return withRead(source, () => (header.length < TAR_HEADER_SIZE ? readHeader() : source.read()))
}
