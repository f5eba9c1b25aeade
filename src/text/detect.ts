export interface Bom {
  charset: string
  bytes: Buffer
}

const MARKS: Bom[] = [
  { charset: 'utf-8', bytes: Buffer.of(0xef, 0xbb, 0xbf) },
  { charset: 'utf-32le', bytes: Buffer.of(0xff, 0xfe, 0, 0) },
  { charset: 'utf-32be', bytes: Buffer.of(0, 0, 0xfe, 0xff) },
  { charset: 'utf-16le', bytes: Buffer.of(0xff, 0xfe) },
  { charset: 'utf-16be', bytes: Buffer.of(0xfe, 0xff) },
]

/** The byte-order mark at the start. With a `chosen` charset, only a mark of that family counts. */
export function detectBom(opening: Buffer, chosen: string | undefined): Bom | undefined {
  const fits = ({ charset }: Bom) => chosen === undefined || charset.slice(0, 6) === chosen.slice(0, 6)
  return MARKS.find((mark) => fits(mark) && mark.bytes.equals(opening.subarray(0, mark.bytes.length)))
}

export function isBomPrefix(opening: Buffer): boolean {
  // NUL may be a separator, which must not be held up.
  if (opening[0] === 0 && opening[1] !== 0) return false
  return MARKS.some(
    ({ bytes }) => bytes.length > opening.length && opening.equals(bytes.subarray(0, opening.length)),
  )
}

/** Whether `opening` is too short for `disguisedCharset`, and waiting for more would hold up no ordinary line. */
export function needsMoreToSniff(opening: Buffer): boolean {
  return opening.length < 16 && (opening.includes(0) || !(opening.includes(10) || opening.includes(13)))
}

/** The charset of text that would pass for UTF-8 and come out garbled. */
export function sniffCharset(opening: Buffer): string | undefined {
  if (looksUtf32(opening, 'readUInt32LE')) return 'utf-32le'
  if (looksUtf32(opening, 'readUInt32BE')) return 'utf-32be'
  if (looksWide(opening, 1)) return 'utf-16le'
  if (looksWide(opening, 0)) return 'utf-16be'
  return opening.includes('\x1b$B') && opening.includes('\x1b(') ? 'iso-2022-jp' : undefined
}

function looksUtf32(opening: Buffer, read: 'readUInt32LE' | 'readUInt32BE'): boolean {
  if (opening.length < 8 || opening[read](0) > 0x10ffff) return false
  const codes = Array.from({ length: Math.min(opening.length >> 2, 64) }, (_, index) =>
    opening[read](index * 4),
  )
  return codes.every((code) => code >= 9 && code <= 0x10ffff) && codes.some((code) => code <= 0xffff)
}

/** In UTF-16 every second byte is the script's page: 00 for Latin, 04 for Cyrillic, 30 for kana. */
function looksWide(opening: Buffer, pageOffset: number): boolean {
  const units = Math.min(opening.length >> 1, 128)
  let lowPages = 0
  let kana = 0
  let lineEnds = 0
  for (let index = 0; index < units * 2; index += 2) {
    const page = opening[index + pageOffset] as number
    const low = opening[index + 1 - pageOffset]
    if (page === 0 && low === 0) return false
    if (page === 0 && (low === 10 || low === 13)) lineEnds++
    if (page < 9 || page === 0x0e) lowPages++
    if (page === 0x30) kana++
  }
  // A short list of one-letter names with NUL between them is the same bytes, so that much is let through.
  return lineEnds > 0 ? units >= 3 && lowPages + kana >= units * 0.75 : units >= 5 && lowPages >= units * 0.9
}
