// Prepares a cursor for the text methods: chooses the charset, and skips a BOM or the rest of a split character.
import { lazily } from '../../../system/promises.js'
import { loadCharset, utf8 } from '../../../text/charsets.js'
import {
  assertSupportedEscapes,
  assertSupportedLabel,
  confirmSniffed,
  loadDiagnosis,
  namedCharset,
} from '../../../text/detection/choose-charset.js'
import { Decoder } from '../../../text/decoder.js'
import { detectBom, isBomPrefix, needsMoreToSniff, sniffCharset } from '../../../text/detection/detect.js'
import type { FirstBytes } from '../../../text/detection/first-bytes.js'
import { charsetHintsOf } from '../../opened.js'
import type { Input } from '../input.js'
import type { StillWaiting } from './archive-detection.js'
import { LineReader } from './line-reader.js'
import { CursorText } from './cursor-text.js'

const loadMidway = lazily(() => import('./midway.js'))

/** `separator` and `stillWaiting` are those of the first text method. */
export async function startText(
  input: Input,
  separator: string | undefined,
  stillWaiting: StillWaiting,
): Promise<LineReader> {
  const { cursor, opened } = input
  const { buffer } = cursor
  cursor.forText = stillWaiting
  const isPlain = opened.channel.textForm?.plain && opened.options.encoding === undefined
  if (!isPlain) await buffer.readFirstBytes(isBomPrefix)
  const midway = cursor.start > 0 ? await loadMidway() : undefined

  if (isPlain) input.decoder = new Decoder(utf8, buffer.firstBytes, charsetHintsOf(opened))
  else if (!canKeepDecoder(input)) {
    const firstBytes = midway ? await midway.firstBytesForCharset(input) : buffer.firstBytes
    input.decoder = await createDecoder(input, firstBytes, separator)
    input.decoderIsStale = false
  }
  midway?.assertNotCompressed(input)
  const source = new CursorText(input, input.decoder as Decoder)

  if (cursor.position === cursor.start && !isPlain) {
    const { name } = source.decoder.charset
    const bom = cursor.atOrigin || !midway ? detectBom(buffer.firstBytes.bytes, name) : undefined
    if (bom?.charset === name) buffer.skip(bom.bytes.length)
    else await midway?.skipPartialCharacter(input, source)
  }
  cursor.lines = new LineReader(source)
  return cursor.lines
}

function canKeepDecoder({ decoder, decoderIsStale, cursor, range }: Input): boolean {
  if (!decoder?.firstBytes.bytes.length || decoderIsStale || cursor.decompressed) return false
  // It may have been chosen for text that the option `start` points at.
  return cursor.start > 0 || range.start === 0
}

/** The one place that decides the charset. `firstBytes` are those of the text, wherever the cursor is. */
async function createDecoder(
  input: Input,
  firstBytes: FirstBytes,
  separator: string | undefined,
): Promise<Decoder> {
  const { cursor } = input
  const hints = charsetHintsOf(input.opened)
  let name = namedCharset(firstBytes.bytes, hints)
  if (!name) assertSupportedLabel(hints)
  // Names that are separated by NUL can look like UTF-16.
  if (!name && !separator?.includes('\0')) {
    const isAtStart = cursor.position === cursor.start && firstBytes === cursor.buffer.firstBytes
    // A short record of a live source must not be delayed, unless a NUL in it suggests UTF-16.
    const needsMore = (bytes: Buffer) =>
      needsMoreToSniff(bytes) && (separator === undefined || bytes.includes(0))
    if (isAtStart) await cursor.buffer.readFirstBytes(needsMore)
    assertSupportedEscapes(cursor.start > 0 ? input.resource.firstBytes.bytes : firstBytes.bytes, hints)
    const sniffed = sniffCharset(firstBytes.bytes)
    const binaryError = sniffed && (await loadDiagnosis()).binaryDataError(hints.name, firstBytes.bytes, 1)
    // A binary file can have text further in.
    if (binaryError && isAtStart && hints.options.invalid !== 'replace') throw binaryError
    if (sniffed && !binaryError) name = confirmSniffed(sniffed, firstBytes.bytes, hints)
  }
  return new Decoder(name ? await loadCharset(name) : undefined, firstBytes, hints)
}
