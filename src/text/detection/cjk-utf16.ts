// Recognizes Chinese, Japanese and Korean text in UTF-16 without a BOM.
//
// A pair of ASCII or legacy bytes is often a CJK code unit too. But real text consists of common characters, and
// their bytes are a jumble that ordinary text does not have. So each code unit gets two costs, in rough bits of
// surprise: as one character, and as two bytes of ordinary text. The difference is the evidence for UTF-16.
// The costs were tuned on the translations in /usr/share/locale.
import { isUtf8 } from 'node:buffer'
import { wholeUtf8Length } from '../boundaries.js'

const MAX_SAMPLE_SIZE = 1024
// Bytes that are not UTF-8 need a guess in any case. Valid UTF-8 is only doubted for a better reason.
const MIN_EVIDENCE = 9
const MIN_EVIDENCE_AGAINST_UTF8 = 15
// Text has whitespace, and a terminal log also has bells, backspaces and escapes.
const UNUSUAL_CONTROL = /[\0-\x06\x0e-\x1a\x1c-\x1f\x7f]/ // eslint-disable-line no-control-regex
const CJK = /[\u3001-\u30ff\u4e00-\u9fff\uac00-\ud7a3]/
const CJK_WORD = new RegExp(`${CJK.source}{2}`)
// The separator after a CJK word, in data such as the output of `find -print0`.
const FIELD_END = new RegExp(`(?<=${CJK_WORD.source})[\0\x01]`, 'g')

type Costs = [pattern: RegExp, cost: number][]

// The kinds of bytes in ordinary text. Separators go with any kind, and the other kinds come in runs.
const SEPARATOR = /[\0\x01\t\n\r\x1b\x1e\x1f ,./_-]/ // eslint-disable-line no-control-regex
const BYTE_COSTS: Costs = [
  [SEPARATOR, 6],
  [/[a-z\d]/, 4.5],
  [/[A-Z]/, 5],
  [/[\x80-\xff]/, 6.5],
  [/[!-~]/, 7],
  [/[^]/, 11],
]
const CHANGE_OF_KIND_COST = 3

const CHARACTER_COSTS: Costs = [
  [/[\n\r]/, 5],
  [/[ 、。，]/, 7],
  [/[a-z]/, 8],
  [/[\t!-~]/, 10],
  [/[ぁ-んァ-ヶー]/, 9],
  [/[\u2010-\u2026\u3000-\u3011・！-～]/, 11],
]
const COMMON_HANGUL_COST = 11.5
const COMMON_HAN_COST = 10
const RARE_COST = 20
const PRIVATE_USE_COST = 30

// Each national standard starts with its common characters: the charset, and the first and last code of that part.
const COMMON_RANGES = [
  ['gbk', 0xb0a1, 0xd7f9],
  ['big5', 0xa440, 0xc67e],
  ['euc-jp', 0xb0a1, 0xcfd3],
  ['euc-kr', 0xb0a1, 0xc8fe],
] as const

/** Built on first use, which ordinary UTF-8 never causes. */
let commonCharacters: Set<string> | undefined

export function sniffCjkUtf16(firstBytes: Buffer): 'utf-16le' | 'utf-16be' | undefined {
  const sample = firstBytes.subarray(0, MAX_SAMPLE_SIZE)
  const isValidUtf8 = isUtf8Prefix(sample)
  if (isValidUtf8 && isOrdinaryUtf8(sample)) return undefined
  const units = sample.subarray(0, sample.length - (sample.length % 2))
  const littleEndian = evidenceFor(units.toString('utf16le'))
  const bigEndian = evidenceFor(Buffer.from(units).swap16().toString('utf16le'))
  const minEvidence = isValidUtf8 ? MIN_EVIDENCE_AGAINST_UTF8 : MIN_EVIDENCE
  if (Math.max(littleEndian, bigEndian) < minEvidence || isLegacyCjk(sample)) return undefined
  return littleEndian >= bigEndian ? 'utf-16le' : 'utf-16be'
}

/** Whether the bytes are valid UTF-8, apart from an incomplete last character. */
export function isUtf8Prefix(bytes: Buffer): boolean {
  return isUtf8(bytes.subarray(0, wholeUtf8Length(bytes)))
}

/** UTF-16 is hardly ever valid UTF-8 with several non-ASCII characters in a row. */
function isOrdinaryUtf8(bytes: Buffer): boolean {
  const text = bytes.toString('latin1')
  return !UNUSUAL_CONTROL.test(text) || /[\x80-\xff]{4}/.test(text)
}

/** Whether the bytes are common characters in a legacy charset too. Its pairs of bytes can be as much of a jumble. */
function isLegacyCjk(bytes: Buffer): boolean {
  return ['shift_jis', 'big5', 'gbk', 'euc-kr'].some((charset) => {
    const text = decode(bytes, charset).replace(FIELD_END, '')
    return CJK_WORD.test(text) && [...text].every((character) => characterCost(character) < RARE_COST)
  })
}

function evidenceFor(text: string): number {
  if (!CJK.test(text) || text.includes('\0')) return 0
  let evidence = 0
  // A repeated unit counts once, or a column of equal values could add up to any amount.
  for (const unit of new Set(text.split(''))) evidence += pairCost(unit) - characterCost(unit)
  return evidence
}

function pairCost(unit: string): number {
  const code = unit.charCodeAt(0)
  const [firstKind, firstCost] = kindOf(code >> 8)
  const [secondKind, secondCost] = kindOf(code & 0xff)
  const isRun = firstKind === secondKind || firstKind === SEPARATOR || secondKind === SEPARATOR
  return firstCost + secondCost + (isRun ? 0 : CHANGE_OF_KIND_COST)
}

function kindOf(byte: number): Costs[number] {
  return BYTE_COSTS.find(([pattern]) => pattern.test(String.fromCharCode(byte))) as Costs[number]
}

function characterCost(unit: string): number {
  const cost = CHARACTER_COSTS.find(([pattern]) => pattern.test(unit))?.[1]
  if (cost) return cost
  commonCharacters ??= new Set(
    COMMON_RANGES.flatMap(([name, first, last]) => charactersOf(name, first, last)),
  )
  if (commonCharacters.has(unit)) return unit >= '\uac00' ? COMMON_HANGUL_COST : COMMON_HAN_COST
  return /\p{Private_Use}/u.test(unit) ? PRIVATE_USE_COST : RARE_COST
}

function charactersOf(charset: string, firstCode: number, lastCode: number): string[] {
  const bytes = []
  for (let code = firstCode; code <= lastCode; code++) {
    const low = code & 0xff
    const isAssigned = (low >= 0xa1 && low <= 0xfe) || (charset === 'big5' && low >= 0x40 && low <= 0x7e)
    if (isAssigned) bytes.push(code >> 8, low)
  }
  return [...decode(Buffer.from(bytes), charset)].filter((character) => CJK.test(character))
}

/** Ignores an incomplete last character. TextDecoder is right about the common ones, and needs no module to load. */
function decode(bytes: Buffer, charset: string): string {
  try {
    return new TextDecoder(charset).decode(bytes, { stream: true })
  } catch {
    // Node was built without ICU.
    return ''
  }
}
