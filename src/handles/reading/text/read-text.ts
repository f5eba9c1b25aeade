// The text methods, each as one step in the read queue.
import { formatBySignature } from '../../../compression/formats.js'
import { invalidArgument, tooLargeError } from '../../../errors.js'
import { wholeCharactersLength } from '../../../text/boundaries.js'
import { utf8 } from '../../../text/charsets.js'
import { Decoder } from '../../../text/decoder.js'
import { plainText } from '../../../text/detection/detect.js'
import { CR, LF } from '../../../text/line-ends.js'
import { charsetHintsOf, maxBufferOf } from '../../opened.js'
import type { Input } from '../input.js'
import { UNTIL_ANY_TEXT, UNTIL_END, untilSeparator } from './archive-detection.js'
import { DEFAULT_STYLE, type LineStyle } from './line-reader.js'
import { startText } from './start-text.js'

// What a string in an array costs beyond its characters. Without it, `|yes` would exhaust the heap before maxBuffer.
const LINE_OVERHEAD = 32
const LINES_WITHOUT_OVERHEAD = 65_536
const MAX_PIECE_SIZE = 64 * 1024
// An unfinished ISO-2022-JP run is scanned again after each chunk, so a longer one is read as a line.
const MAX_INCOMPLETE_SIZE = 1024
// eslint-disable-next-line no-control-regex -- it starts with ESC
const PARTIAL_ESCAPE = /\x1b(\$[()*+]?)?$/

export async function readLine(input: Input, style: LineStyle): Promise<string | null> {
  if (style.separator !== undefined && input.opened.options.shard) {
    throw invalidArgument(
      "A shard starts and ends at line ends, so it cannot be read with the option 'separator'.",
    )
  }
  const lines =
    input.cursor.lines ?? (await startText(input, style.separator, untilSeparator(style.separator)))
  const line = await lines.read(style)
  if (line === null) input.cursor.assertEnd()
  return line
}

/** Calls `onLine` with each remaining line. */
export async function forEachLine(
  input: Input,
  style: LineStyle,
  onLine: (line: string) => void,
): Promise<void> {
  for (let line; (line = await readLine(input, style)) !== null;) {
    for (; line !== undefined; line = input.cursor.lines?.poll(style)) onLine(line)
  }
}

export async function readAllLines(input: Input, style: LineStyle): Promise<string[]> {
  const maxBuffer = maxBufferOf(input.opened)
  const lines: string[] = []
  let size = 0
  await forEachLine(input, style, (line) => {
    lines.push(line)
    size += line.length + (lines.length > LINES_WITHOUT_OVERHEAD ? LINE_OVERHEAD : 0)
    if (size > maxBuffer) throw tooLargeError(`All of ${input.opened.description.name}`, maxBuffer)
  })
  return lines
}

/** Content that is in memory and is plain UTF-8 has nothing for the cursor to detect. */
export function takePlainText(input: Input): string | undefined {
  const { opened, cursor } = input
  const content = opened.channel.facts || opened.options.encoding ? undefined : input.unreadContent()
  const text = content && !formatBySignature(content) ? plainText(content) : undefined
  if (text === undefined) return undefined
  input.decoder = new Decoder(utf8, cursor.buffer.firstBytes, charsetHintsOf(opened))
  cursor.skipAll((content as Buffer).length)
  return text
}

export async function readAllText(input: Input): Promise<string> {
  const { cursor } = input
  const lines = cursor.lines ?? (await startText(input, undefined, UNTIL_END))
  const { source } = lines
  const { buffer, decoder } = source
  await cursor.fillTo(Infinity, source.maxLength)
  // This joins the chunks, so that it only happens once.
  const bytes = buffer.take()
  buffer.unread(bytes)
  while (decoder.needsSample(bytes)) await decoder.decide(source)
  const text = decoder.decode(source.trimEnd(bytes))
  if (text === undefined) {
    // Reading it again by lines throws an error that names the line.
    await forEachLine(input, DEFAULT_STYLE, () => {})
    throw await decoder.errorFor(bytes, lines.lineNumber, source)
  }
  buffer.skip(bytes.length)
  return text
}

/** Returns the next piece of the text as soon as there is one, however long its lines are. */
export async function readSomeText(input: Input): Promise<string | null> {
  const { cursor } = input
  const lines = cursor.lines ?? (await startText(input, undefined, UNTIL_ANY_TEXT))
  const { buffer, decoder } = lines.source
  for (;;) {
    const available = cursor.bytes().peek(MAX_PIECE_SIZE)
    if (decoder.needsSample(available.subarray(0, wholeCharactersLength(available, decoder.charset)))) {
      await decoder.decide(lines.source)
      continue
    }
    const bytes = available.subarray(0, pieceLength(available, decoder))
    if (bytes.length === 0 && !buffer.exhausted && available.length < MAX_INCOMPLETE_SIZE) {
      await buffer.fill()
      continue
    }
    const text = bytes.length > 0 ? decoder.decode(bytes) : undefined
    // The end of the text and invalid bytes are handled by lines.
    if (text === undefined) return readLinesOf(input, bytes.length)
    buffer.skip(bytes.length)
    lines.lineNumber += countLineEnds(text)
    return text
  }
}

/** A piece ends with a line if it can, and never between the CR and the LF of one line end. */
function pieceLength(bytes: Buffer, { charset }: Decoder): number {
  const lastLf = charset.unit ? -1 : bytes.lastIndexOf(LF)
  if (lastLf >= 0) return lastLf + 1
  // An escape sequence that selects an ISO-2022 charset is only recognized as a whole.
  const partialEscape = PARTIAL_ESCAPE.exec(bytes.subarray(-3).toString('latin1'))
  const length = wholeCharactersLength(
    bytes.subarray(0, bytes.length - (partialEscape?.[0].length ?? 0)),
    charset,
  )
  const cr = charset.unit ? (charset.encode('\r') as Buffer) : Buffer.of(CR)
  return cr.equals(bytes.subarray(Math.max(0, length - cr.length), length)) ? length - cr.length : length
}

/** Reads one line, and any further valid lines within about `length` bytes. */
async function readLinesOf(input: Input, length: number): Promise<string | null> {
  const style = { chomp: false, separator: undefined }
  let text = await readLine(input, style)
  for (let line; text !== null && text.length < length && (line = input.cursor.lines?.poll(style));) {
    text += line
  }
  return text
}

function countLineEnds(text: string): number {
  let count = 0
  for (let index = text.indexOf('\n'); index >= 0; index = text.indexOf('\n', index + 1)) count++
  for (let index = text.indexOf('\r'); index >= 0; index = text.indexOf('\r', index + 1)) {
    if (text[index + 1] !== '\n') count++
  }
  return count
}
