// Detects a charset from the first bytes of a text: by its byte-order mark (BOM), or by its byte patterns.
import { isUtf8Prefix, sniffCjkUtf16 } from './cjk-utf16.js'
import { ISO_2022_JP } from './iso-2022.js'
import { utf8 } from '../charsets.js'
import { CR, LF } from '../line-ends.js'

export interface Bom {
  charset: string
  bytes: Buffer
}

// UTF-32LE comes before UTF-16LE, because its BOM starts with the same two bytes.
const BOMS: Bom[] = [
  { charset: 'utf-8', bytes: Buffer.of(0xef, 0xbb, 0xbf) },
  { charset: 'utf-32le', bytes: Buffer.of(0xff, 0xfe, 0, 0) },
  { charset: 'utf-32be', bytes: Buffer.of(0, 0, 0xfe, 0xff) },
  { charset: 'utf-16le', bytes: Buffer.of(0xff, 0xfe) },
  { charset: 'utf-16be', bytes: Buffer.of(0xfe, 0xff) },
]

const MIN_SNIFF_SIZE = 16
const MIN_CJK_SNIFF_SIZE = 64
const MAX_UTF16_UNITS = 128
const MAX_UTF32_UNITS = 64
const TAB = 9
const CONTROL = /[\0-\x08\x0e-\x1f\x7f]/ // eslint-disable-line no-control-regex
const MAX_CODE_POINT = 0x10ffff

// High bytes of UTF-16 code units. 00 to 08 cover Latin, Greek, Cyrillic, Hebrew and Arabic.
const LAST_ALPHABET_BLOCK = 0x08
const THAI_BLOCK = 0x0e
const KANA_BLOCK = 0x30

/** Finds the BOM at the start. If the caller chose a charset, only a BOM of that family counts. */
export function detectBom(firstBytes: Buffer, chosenCharset: string | undefined): Bom | undefined {
  return BOMS.find(({ charset, bytes }) => {
    if (bytes[0] !== firstBytes[0]) return false
    const isAllowed = chosenCharset === undefined || isSameFamily(charset, chosenCharset)
    return isAllowed && bytes.equals(firstBytes.subarray(0, bytes.length))
  })
}

/** Whether two Unicode charsets differ at most in their byte order. */
export function isSameFamily(charset: string, other: string): boolean {
  const { length } = 'utf-16'
  return charset.slice(0, length) === other.slice(0, length)
}

/** Whether more bytes could turn these into a BOM. */
export function isBomPrefix(firstBytes: Buffer): boolean {
  // A single NUL may be a line separator, and that line must not be delayed.
  if (firstBytes[0] === 0 && firstBytes[1] !== 0) return false
  return BOMS.some(
    ({ bytes }) =>
      bytes.length > firstBytes.length && firstBytes.equals(bytes.subarray(0, firstBytes.length)),
  )
}

/** Whether there are too few bytes for `sniffCharset`, and waiting for more would not delay an ordinary line. */
export function needsMoreToSniff(firstBytes: Buffer): boolean {
  if (firstBytes.length >= MIN_CJK_SNIFF_SIZE) return false
  const hasLineEnd = firstBytes.includes(LF) || firstBytes.includes(CR)
  if (firstBytes.length >= MIN_SNIFF_SIZE) return !hasLineEnd && !isUtf8Prefix(firstBytes)
  return firstBytes.includes(0) || !hasLineEnd
}

/** Decodes a whole text if it is UTF-8 without a BOM or control characters. No detection could change that result. */
export function plainText(bytes: Buffer): string | undefined {
  const text = utf8.decode(bytes)
  return text === undefined || text.startsWith('\ufeff') || CONTROL.test(text) ? undefined : text
}

/** Recognizes the charsets that would decode to garbage without an error, as UTF-8 or as a legacy charset. */
export function sniffCharset(firstBytes: Buffer): string | undefined {
  // Nearly all text is settled here.
  if (!CONTROL.test(firstBytes.toString('latin1')) && isUtf8Prefix(firstBytes)) return undefined
  if (looksLikeUtf32(firstBytes, 'readUInt32LE')) return 'utf-32le'
  if (looksLikeUtf32(firstBytes, 'readUInt32BE')) return 'utf-32be'
  if (looksLikeUtf16(firstBytes, 1)) return 'utf-16le'
  if (looksLikeUtf16(firstBytes, 0)) return 'utf-16be'
  const hasJisEscapes = firstBytes.includes('\x1b$B') && firstBytes.includes('\x1b(')
  return hasJisEscapes ? ISO_2022_JP : sniffCjkUtf16(firstBytes)
}

function looksLikeUtf32(firstBytes: Buffer, read: 'readUInt32LE' | 'readUInt32BE'): boolean {
  const units = Math.min(Math.floor(firstBytes.length / 4), MAX_UTF32_UNITS)
  if (units < 2 || firstBytes[read](0) > MAX_CODE_POINT) return false
  const codes = Array.from({ length: units }, (_, index) => firstBytes[read](index * 4))
  return codes.every((code) => code >= TAB && code <= MAX_CODE_POINT) && codes.some((code) => code <= 0xffff)
}

/** In UTF-16, the high byte of each code unit tells the script: 00 for Latin, 04 for Cyrillic, 30 for kana. */
function looksLikeUtf16(firstBytes: Buffer, highByteOffset: number): boolean {
  const units = Math.min(Math.floor(firstBytes.length / 2), MAX_UTF16_UNITS)
  let alphabetic = 0
  let kana = 0
  let lineEnds = 0
  for (let index = 0; index < units * 2; index += 2) {
    const high = firstBytes[index + highByteOffset] as number
    const low = firstBytes[index + 1 - highByteOffset]
    if (high === 0 && low === 0) return false
    if (high === 0 && (low === LF || low === CR)) lineEnds++
    if (high <= LAST_ALPHABET_BLOCK || high === THAI_BLOCK) alphabetic++
    if (high === KANA_BLOCK) kana++
  }
  if (lineEnds > 0) return units >= 3 && alphabetic + kana >= units * 0.75
  // One-letter names separated by NUL have the same bytes as UTF-16, so a short list of them must not match.
  return units >= 5 && alphabetic >= units * 0.9
}
