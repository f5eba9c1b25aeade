import { isUtf8 } from 'node:buffer'
import { DecodeError } from '../errors.js'
import { shorten } from '../spec/describe.js'
import { loadModule } from '../system/runtime.js'
import type { Charset } from './charset.js'
import { utf8 } from './charsets.js'
import { LF } from './line-ends.js'

const NOT_TEXT: [RegExp, string][] = [
  [/^255044462d/, 'a PDF document'],
  [/^89504e470d0a1a0a/, 'a PNG image'],
  [/^ffd8ff/, 'a JPEG image'],
  [/^474946383[79]61/, 'a GIF image'],
  [/^(49492a00|4d4d002a)/, 'a TIFF image'],
  [/^52494646.{8}(57454250|57415645|41564920)/, 'a WebP, WAV or AVI file'],
  [/^0000.{4}66747970/, 'an MP4 or HEIF file'],
  [/^4944330[2-4]00/, 'an MP3 file'],
  [/^d0cf11e0a1b11ae1/, 'an old Microsoft Office document (xls or doc)'],
  [/^504b0[35]0[46]/, 'a zip archive'],
  [/^53514c69746520666f726d6174203300/, 'an SQLite database'],
  [/^5041523115/, 'a Parquet file'],
  [/^(7f454c46|cffaedfe|4d5a9000|0061736d)/, 'a compiled program'],
  [/^377abcaf271c/, 'a 7-Zip archive'],
  [/^526172211a07/, 'a RAR archive'],
  [/^1f8b08/, 'gzip data'],
  [/^04224d18/, 'LZ4 data'],
  [/^1f9d/, 'packed by compress (.Z)'],
]

/** The error for data that is plainly no text, if it is such. */
export function binaryDataError(name: string, opening: Buffer, lineNumber: number): DecodeError | undefined {
  const hex = opening.toString('hex', 0, 16)
  const kind = NOT_TEXT.find(([signature]) => signature.test(hex))?.[1]
  if (!kind) return undefined
  return new DecodeError(
    `${name} is not text, but ${kind}. Read its bytes(), or pass it to a program that knows the format.`,
    { encoding: 'utf-8', lineNumber },
  )
}

export interface BadLine {
  name: string
  charset: Charset
  line: Buffer
  lineNumber: number
  /** What is at hand of the lines after it. */
  following: Buffer
  /** Whether earlier lines held UTF-8 beyond ASCII. */
  afterUtf8: boolean
}

/** The error for a line that does not decode. It names the likely charset, and shows the line in it. */
export async function invalidLineError(bad: BadLine): Promise<DecodeError> {
  const { name, charset, line, lineNumber } = bad
  const repaired = charset === utf8 ? Buffer.from(line.toString()) : line
  const byte = line.find((value, index) => value !== repaired[index])
  const detail = byte === undefined ? '' : ` (byte 0x${byte.toString(16).toUpperCase()})`
  const problem = `${name} is not valid ${charset.name.toUpperCase()} at line ${lineNumber}${detail}.`
  const likely = await likelyCharset(bad)
  const advice = likely
    ? `Pass its encoding, such as { encoding: '${likely.name}' }, or { invalid: 'replace' }. In ${likely.name} the line reads ${excerpt(likely.decodeLossy(line))}.`
    : `The rest of it looks sound, so that line is damaged or in another charset: ${excerpt(charset.decodeLossy(line))}. Pass { invalid: 'replace' } to read on.`
  return new DecodeError(`${problem} ${advice}`, { encoding: charset.name, lineNumber })
}

/** `undefined` if no other charset would do better. */
async function likelyCharset({ charset, line, following, afterUtf8 }: BadLine): Promise<Charset | undefined> {
  const sample = Buffer.concat([line.subarray(0, 1024 * 1024), Buffer.of(LF), following])
  if (charset.unit) return undefined
  if (charset !== utf8 && isUtf8(sample)) return utf8
  const text = sample.toString()
  const [good, bad] = [/[^\0-\x7f\ufffd]/g, /\ufffd/g].map((pattern) => text.match(pattern)?.length ?? 0) as [
    number,
    number,
  ]
  // A short line of a legacy charset can pass for UTF-8 by chance, but then most of what follows does not.
  if (charset === utf8 && (good > 3 * bad || (afterUtf8 && bad < 4))) return undefined
  const guess = await loadModule(import('./guess.js')).then(({ guessCharset }) => guessCharset(sample))
  return guess.name === charset.name ? undefined : guess
}

/** The part of a line round its first character that is not ASCII, safe for a terminal. */
function excerpt(line: string): string {
  const from = Math.max(0, line.search(/[^ -~\t]/) - 30)
  const part = (from > 0 ? '…' : '') + shorten(line.slice(from).trimEnd(), 80)
  return JSON.stringify(part.toWellFormed().replace(/[\x7f-\x9f]/g, '\ufffd'))
}
