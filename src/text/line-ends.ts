// Finds line ends in bytes that have not been decoded yet.
import { invalidArgument } from '../errors.js'
import type { Charset } from './charset.js'

export const LF = 10
export const CR = 13

/**
 * The byte range of the first line end. If there is none, `end` is -1, and `start` is where to resume the search
 * when more bytes have arrived.
 */
export interface LineEndMatch {
  start: number
  end: number
  /** Set if the bytes end with a CR. It is the encoded LF that would complete a CRLF if it came next. */
  pendingLf?: Buffer
}

/** Finds the first line end. The bytes must start at a character boundary. */
export type LineEndFinder = (bytes: Buffer) => LineEndMatch

/** Without a `separator`, a line ends at LF, CRLF or CR. */
export function lineEndFinder(charset: Charset, separator: string | undefined): LineEndFinder {
  if (separator === undefined) return charset.unit ? wideNewlineFinder(charset) : findNewline
  const pattern = charset.encode(separator)
  // In ISO-2022-JP, the bytes of a non-ASCII separator depend on the text around it.
  const dependsOnContext = charset.name === 'iso-2022-jp' && pattern?.length !== separator.length
  if (!pattern || dependsOnContext) {
    throw invalidArgument(
      `Cannot split ${charset.name} text on the separator ${JSON.stringify(separator)}. Use an ASCII separator.`,
    )
  }
  const { widthAt } = charset
  return widthAt
    ? (bytes) => findAtCharacterBoundary(bytes, pattern, widthAt)
    : (bytes) => findAnywhere(bytes, pattern)
}

const LF_BYTES = Buffer.of(LF)

function findNewline(bytes: Buffer): LineEndMatch {
  const lf = bytes.indexOf(LF)
  const beforeLf = lf < 0 ? bytes : bytes.subarray(0, lf)
  const cr = beforeLf.indexOf(CR)
  if (cr < 0) return lf < 0 ? { start: bytes.length, end: -1 } : { start: lf, end: lf + 1 }
  if (cr === bytes.length - 1) return { start: cr, end: cr + 1, pendingLf: LF_BYTES }
  const isCrlf = lf === cr + 1
  return { start: cr, end: cr + (isCrlf ? 2 : 1) }
}

/** For UTF-16 and UTF-32, where alignedLength code units have to be compared. */
function wideNewlineFinder(charset: Charset): LineEndFinder {
  const lf = charset.encode('\n') as Buffer
  const unit = lf.length
  const read = lf[0] === LF ? 'readUIntLE' : 'readUIntBE'
  const lowByteOffset = lf.indexOf(LF)
  return (bytes) => {
    const alignedLength = bytes.length - (bytes.length % unit)
    const isCodeAt = (index: number, code: number) =>
      bytes[index + lowByteOffset] === code && bytes[read](index, unit) === code
    for (let start = 0; start < alignedLength; start += unit) {
      if (isCodeAt(start, LF)) return { start, end: start + unit }
      if (!isCodeAt(start, CR)) continue
      if (start + unit === alignedLength) return { start, end: alignedLength, pendingLf: lf }
      const isCrlf = isCodeAt(start + unit, LF)
      return { start, end: start + unit * (isCrlf ? 2 : 1) }
    }
    return { start: alignedLength, end: -1 }
  }
}

function findAnywhere(bytes: Buffer, pattern: Buffer): LineEndMatch {
  const start = bytes.indexOf(pattern)
  if (start >= 0) return { start, end: start + pattern.length }
  return { start: Math.max(0, bytes.length - pattern.length + 1), end: -1 }
}

function findAtCharacterBoundary(
  bytes: Buffer,
  pattern: Buffer,
  widthAt: NonNullable<Charset['widthAt']>,
): LineEndMatch {
  let start = 0
  while (start + pattern.length <= bytes.length) {
    const end = start + pattern.length
    if (bytes[start] === pattern[0] && pattern.compare(bytes, start, end) === 0) return { start, end }
    const width = widthAt(bytes, start)
    // The width of an incomplete last character may depend on a byte that has not arrived yet.
    if (start + width > bytes.length) break
    start += width
  }
  return { start, end: -1 }
}
