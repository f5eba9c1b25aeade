import { whatwgName } from '../spec/options/charset-names.js'

export interface Mark {
  charset: string
  bytes: Buffer
}

const MARKS: Mark[] = [
  { charset: 'utf-8', bytes: Buffer.of(0xef, 0xbb, 0xbf) },
  { charset: 'utf-32', bytes: Buffer.of(0xff, 0xfe, 0, 0) },
  { charset: 'utf-32', bytes: Buffer.of(0, 0, 0xfe, 0xff) },
  { charset: 'utf-16le', bytes: Buffer.of(0xff, 0xfe) },
  { charset: 'utf-16be', bytes: Buffer.of(0xfe, 0xff) },
]

/** How far into a document its charset may be declared. */
export const OPENING_SIZE = 1024

/** The byte-order mark at the start. With a `chosen` charset, only a mark of that family counts. */
export function markOf(opening: Buffer, chosen: string | undefined): Mark | undefined {
  const fits = ({ charset }: Mark) => chosen === undefined || charset.slice(0, 6) === chosen.slice(0, 6)
  return MARKS.find((mark) => fits(mark) && mark.bytes.equals(opening.subarray(0, mark.bytes.length)))
}

export function mayBecomeMark(opening: Buffer): boolean {
  // NUL may be a separator, which must not be held up.
  if (opening[0] === 0) return false
  return MARKS.some(
    ({ bytes }) => bytes.length > opening.length && opening.equals(bytes.subarray(0, opening.length)),
  )
}

/** Whether `opening` is too short for `disguisedCharset`, and waiting for more would hold up no ordinary line. */
export function mayBecomeDisguised(opening: Buffer): boolean {
  return opening.length < 16 && (opening.includes(0) || !(opening.includes(10) || opening.includes(13)))
}

/** The charset of text that would pass for UTF-8 and come out garbled. */
export function disguisedCharset(opening: Buffer): string | undefined {
  if (looksWide(opening, 1)) return 'utf-16le'
  if (looksWide(opening, 0)) return 'utf-16be'
  return opening.includes('\x1b$B') && opening.includes('\x1b(') ? 'iso-2022-jp' : undefined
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

export function isMarkup(contentType: string | undefined): boolean {
  return /^text\/html$|[/+]xml$/.test(contentType ?? '')
}

/** The charset in an XML declaration or, for HTML, a `<meta>` tag. */
export function charsetInMarkup(opening: Buffer, contentType: string | undefined): string | undefined {
  const text = opening.toString('latin1').replace(/<!--.*?(-->|$)/gs, '')
  const declared = /^\s*<\?xml\s[^>]*?encoding\s*=\s*["']([^"']+)/.exec(text)?.[1]
  const tags = contentType === 'text/html' ? (text.match(/<meta[\s/][^>]*>/gi) ?? []) : []
  const name = [...tags.map(charsetInTag), declared].map((label) => label && whatwgName(label)).find(Boolean)
  // A declaration that could be read as ASCII is not in UTF-16, whatever it says.
  return name?.startsWith('utf-16') ? 'utf-8' : name
}

function charsetInTag(tag: string): string | undefined {
  const pairs = tag.matchAll(/([\w-]+)\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s>]+?)(?=\s|\/?>))/g)
  const attributes = new Map(
    Array.from(pairs, (pair) => [pair[1]?.toLowerCase(), pair[2] ?? pair[3] ?? pair[4]]),
  )
  if (attributes.get('http-equiv')?.toLowerCase() !== 'content-type') return attributes.get('charset')
  return /charset\s*=\s*["']?([^\s;"']+)/i.exec(attributes.get('content') ?? '')?.[1]
}
