import { invalidArgument } from '../errors.js'
import type { Charset } from './charset.js'

export const LF = 10
export const CR = 13

/**
 * The first line end in some bytes lies from `start` to `end`. If there is none, `end` is -1, and `start`
 * is where the search must go on when more bytes have come.
 */
export interface Match {
  start: number
  end: number
  /** Set if the bytes stop at a CR: the LF that would belong to it. */
  pendingLf?: Buffer
}

/** Searches bytes that start at a whole character. */
export type FindEnd = (bytes: Buffer) => Match

export function lineEndFinder(charset: Charset, separator: string | undefined): FindEnd {
  if (separator === undefined) return charset.unit ? wideNewline(charset) : findNewline
  const pattern = charset.encode(separator)
  if (!pattern || (charset.name === 'iso-2022-jp' && pattern.length !== separator.length)) {
    throw invalidArgument(
      `The separator ${JSON.stringify(separator)} cannot be searched for in ${charset.name}.`,
    )
  }
  const { widthAt } = charset
  return widthAt
    ? (bytes) => findBetweenCharacters(bytes, pattern, widthAt)
    : (bytes) => findAnywhere(bytes, pattern)
}

const LF_BYTES = Buffer.of(LF)

function findNewline(bytes: Buffer): Match {
  const lf = bytes.indexOf(LF)
  const cr = (lf < 0 ? bytes : bytes.subarray(0, lf)).indexOf(CR)
  if (cr < 0) return lf < 0 ? { start: bytes.length, end: -1 } : { start: lf, end: lf + 1 }
  if (cr === bytes.length - 1) return { start: cr, end: cr + 1, pendingLf: LF_BYTES }
  return { start: cr, end: cr + (lf === cr + 1 ? 2 : 1) }
}

function wideNewline(charset: Charset): FindEnd {
  const lf = charset.encode('\n') as Buffer
  const unit = lf.length
  const read = lf[0] === LF ? 'readUIntLE' : 'readUIntBE'
  const low = lf.indexOf(LF)
  return (bytes) => {
    const whole = bytes.length - (bytes.length % unit)
    const is = (index: number, code: number) =>
      bytes[index + low] === code && bytes[read](index, unit) === code
    for (let start = 0; start < whole; start += unit) {
      if (is(start, LF)) return { start, end: start + unit }
      if (!is(start, CR)) continue
      if (start + unit === whole) return { start, end: whole, pendingLf: lf }
      return { start, end: start + unit * (is(start + unit, LF) ? 2 : 1) }
    }
    return { start: whole, end: -1 }
  }
}

function findAnywhere(bytes: Buffer, pattern: Buffer): Match {
  const start = bytes.indexOf(pattern)
  if (start >= 0) return { start, end: start + pattern.length }
  return { start: Math.max(0, bytes.length - pattern.length + 1), end: -1 }
}

function findBetweenCharacters(
  bytes: Buffer,
  pattern: Buffer,
  widthAt: NonNullable<Charset['widthAt']>,
): Match {
  let start = 0
  while (start + pattern.length <= bytes.length) {
    const end = start + pattern.length
    if (bytes[start] === pattern[0] && pattern.compare(bytes, start, end) === 0) return { start, end }
    const width = widthAt(bytes, start)
    // The width of a character that ends the bytes may depend on the byte after it.
    if (start + width > bytes.length) break
    start += width
  }
  return { start, end: -1 }
}
