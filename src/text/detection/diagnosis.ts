// Builds the error messages for bytes that cannot be decoded as text.
import { isUtf8 } from 'node:buffer'
import { DecodeError } from '../../errors.js'
import { shorten } from '../../spec/describe.js'
import { loadModule } from '../../system/runtime.js'
import type { Charset } from '../charset.js'
import { utf8 } from '../charsets.js'
import { LF } from '../line-ends.js'

const SIGNATURE_SIZE = 16
const MAX_SAMPLED_LINE_SIZE = 1024 * 1024
const EXCERPT_LENGTH = 80
const EXCERPT_CONTEXT = 30

// The patterns match the first bytes of a file in hexadecimal.
const BINARY_SIGNATURES: [RegExp, string][] = [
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
  [/^1f9d/, 'compress (.Z) data'],
]

/** Returns an error if the data starts with the signature of a well-known binary format. */
export function binaryDataError(
  name: string,
  firstBytes: Buffer,
  lineNumber: number,
): DecodeError | undefined {
  const hex = firstBytes.toString('hex', 0, SIGNATURE_SIZE)
  const kind = BINARY_SIGNATURES.find(([signature]) => signature.test(hex))?.[1]
  if (!kind) return undefined
  return new DecodeError(
    `${name} is ${kind}, not text. Read it with bytes(), or pass it to a program that supports the format.`,
    { encoding: 'utf-8', lineNumber },
  )
}

export interface InvalidLine {
  name: string
  charset: Charset
  line: Buffer
  lineNumber: number
  /** The lines after it, as far as they have been read. */
  following: Buffer
  /** Whether earlier lines contained valid non-ASCII UTF-8. */
  afterUtf8: boolean
}

/** The error for a line that cannot be decoded. It suggests the likely charset, and shows the line in that charset. */
export async function invalidLineError(invalid: InvalidLine): Promise<DecodeError> {
  const { name, charset, line, lineNumber } = invalid
  // A round trip through UTF-8 replaces invalid bytes, so the first difference is the first invalid byte.
  const roundTripped = charset === utf8 ? Buffer.from(line.toString()) : line
  const byte = line.find((value, index) => value !== roundTripped[index])
  const detail = byte === undefined ? '' : ` (byte 0x${byte.toString(16).toUpperCase()})`
  const problem = `${name} is not valid ${charset.name.toUpperCase()} at line ${lineNumber}${detail}.`
  const likely = await likelyCharset(invalid)
  const advice = likely
    ? `Pass its encoding, such as { encoding: '${likely.name}' }, or { invalid: 'replace' }. In ${likely.name} the line reads ${excerpt(likely.decodeLossy(line))}.`
    : `The rest of the text looks valid, so that line is corrupt or uses another charset: ${excerpt(charset.decodeLossy(line))}. Pass { invalid: 'replace' } to continue reading.`
  return new DecodeError(`${problem} ${advice}`, { encoding: charset.name, lineNumber })
}

/** Resolves to `undefined` if no other charset fits better. */
async function likelyCharset({
  charset,
  line,
  following,
  afterUtf8,
}: InvalidLine): Promise<Charset | undefined> {
  const sample = Buffer.concat([line.subarray(0, MAX_SAMPLED_LINE_SIZE), Buffer.of(LF), following])
  if (charset.unit) return undefined
  if (charset !== utf8 && isUtf8(sample)) return utf8
  const text = sample.toString()
  const validCount = text.match(/[^\0-\x7f\ufffd]/g)?.length ?? 0
  const invalidCount = text.match(/\ufffd/g)?.length ?? 0
  // A short line in a legacy charset can be valid UTF-8 by chance, but then most of the later text is invalid.
  const isMostlyUtf8 = validCount > 3 * invalidCount || (afterUtf8 && invalidCount < 4)
  if (charset === utf8 && isMostlyUtf8) return undefined
  const { guessCharset } = await loadModule(import('./guess.js'))
  const guess = await guessCharset(sample)
  return guess.name === charset.name ? undefined : guess
}

/** Quotes the part of a line around its first non-ASCII character, in a form that is safe to print on a terminal. */
function excerpt(line: string): string {
  const start = Math.max(0, line.search(/[^ -~\t]/) - EXCERPT_CONTEXT)
  const part = (start > 0 ? '…' : '') + shorten(line.slice(start).trimEnd(), EXCERPT_LENGTH)
  return JSON.stringify(part.toWellFormed().replace(/[\x7f-\x9f]/g, '\ufffd'))
}
