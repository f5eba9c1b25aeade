import { tooLargeError } from '../../../errors.js'
import { Queue } from '../../../system/queue.js'
import { EMPTY } from '../../../system/streams/byte-queue.js'
import { readAll } from '../../../system/streams/source.js'
import type { Charset } from '../../../text/charset.js'
import { loadCharset } from '../../../text/charsets.js'
import { fallbackCharset, likelyCharset } from '../../../text/detection/choose-charset.js'
import { detectBom } from '../../../text/detection/detect.js'
import { SNIFF_SIZE } from '../../../text/detection/markup.js'
import { charsetHintsOf, maxBufferOf, tailSizeFor } from '../../opened.js'
import { needsDecompression } from '../bytes/content.js'
import { Section } from '../bytes/section.js'
import type { Input } from '../input.js'
import { UNTIL_END } from './archive-detection.js'
import type { LineStyle } from './line-reader.js'
import { forEachLine } from './read-text.js'

const GROWTH = 16

interface LineFormat {
  /** The byte sequences that end a line. */
  terminators: Buffer[]
  unit: number
}

/** Returns the last `count` of the remaining lines, and leaves the reader at the end. */
export async function readLastLines(input: Input, count: number, style: LineStyle): Promise<string[]> {
  await moveToLastLines(input, count, style)
  const maxBuffer = maxBufferOf(input.opened)
  const lines = new Queue<string>()
  let size = 0
  await forEachLine(input, style, (line) => {
    lines.push(line)
    size += line.length
    if (lines.length > count) size -= (lines.shift() as string).length
    if (size > maxBuffer) {
      throw tooLargeError(`The last ${count} lines of ${input.opened.description.name}`, maxBuffer)
    }
  })
  return [...lines]
}

/** Skips the lines that are not wanted without decoding them, if the source allows that. */
async function moveToLastLines(input: Input, count: number, { separator }: LineStyle): Promise<void> {
  const { cursor, resource, opened } = input
  const { buffer, position } = cursor
  if (!input.seekable || resource.size === undefined) return
  let end = Math.min(resource.size, input.range.limit)
  let size = tailSizeFor(count)
  cursor.forText = UNTIL_END
  if (end - position <= size) while (buffer.length <= size && !buffer.exhausted) await buffer.fill()
  else if (cursor.section.isOpen) await buffer.readFirstBytes((bytes) => bytes.length === 0)
  if (!input.seekable || buffer.failure) return
  let tail = buffer.complete ? cursor.bytes().peek(Infinity) : EMPTY
  if (buffer.complete) end = position + tail.length

  const format = await lineFormatOf(input, separator)
  if (!format || end <= position || position % format.unit !== 0 || end % format.unit !== 0) return
  let lineStart = findLineStart(tail, count, format)
  for (; lineStart < 0 && end - tail.length > position; size *= GROWTH) {
    // The lines are too long to be found within maxBuffer. Reading forward reports that, or needs less memory.
    if (tail.length > maxBufferOf(opened)) return
    const start = Math.max(position, end - size)
    const bytes = await readRange(input, start, end - tail.length)
    // A file that has become shorter is read from the position on.
    if (bytes.length < end - tail.length - start) return
    tail = Buffer.concat([bytes, tail])
    lineStart = findLineStart(tail, count, format)
  }
  const wanted = tail.subarray(Math.max(lineStart, 0))
  // A local file that is still open may have grown since its size was taken.
  const readsOn = opened.description.kind === 'file' && !buffer.complete
  input.moveTo({ start: end - wanted.length, limit: readsOn ? input.range.limit : end }, wanted)
  input.cursor.atLineStart = lineStart >= 0
}

/** Returns `undefined` if lines can only be found by reading forward. */
async function lineFormatOf(
  { cursor, resource, opened }: Input,
  separator: string | undefined,
): Promise<LineFormat | undefined> {
  const firstBytes = await resource.readStart(SNIFF_SIZE)
  const isKnown = firstBytes.length >= Math.min(SNIFF_SIZE, resource.size ?? 0)
  if (!isKnown || needsDecompression(firstBytes, opened)) return undefined
  const hints = charsetHintsOf(opened)
  const charset = await loadCharset(likelyCharset(firstBytes, hints))
  // The option `start` may point at a text with a BOM of its own.
  const ownBom = cursor.atOrigin ? detectBom(cursor.buffer.firstBytes.bytes, undefined) : undefined
  if (ownBom && cursor.start > 0) return undefined
  const mayChange = !charset.unit && fallbackCharset(firstBytes, hints) !== undefined
  const terminators = terminatorsOf(separator, charset, mayChange)
  return terminators && { terminators, unit: charset.unit ?? 1 }
}

function readRange({ resource }: Input, start: number, limit: number): Promise<Buffer> {
  const isOpen = resource.reaches(start, limit)
  return isOpen ? readAll(new Section(resource, { start, limit })) : resource.readAt(start, limit)
}

/** Returns `undefined` for a separator that cannot be recognized when searching backward. */
function terminatorsOf(
  separator: string | undefined,
  charset: Charset,
  mayChange: boolean,
): Buffer[] | undefined {
  if (separator === undefined) return ['\r\n', '\n', '\r'].map((text) => charset.encode(text) as Buffer)
  const bytes = charset.encode(separator)
  // In legacy multibyte charsets, the bytes from 0x30 up can also be the second half of a character.
  const mayBeInCharacter =
    (mayChange || (charset.widthAt && !charset.unit)) && bytes?.some((byte) => byte >= 0x30)
  const overlapsItself = Array.from(separator).some(
    (_, index) => index > 0 && separator.startsWith(separator.slice(index)),
  )
  return bytes && !mayBeInCharacter && !overlapsItself && charset.name !== 'iso-2022-jp' ? [bytes] : undefined
}

/** The offset at which the last `count` lines start, or -1 if there are not enough of them. */
function findLineStart(bytes: Buffer, count: number, { terminators, unit }: LineFormat): number {
  if (count === 0) return bytes.length
  const isLastByte = new Uint8Array(256)
  for (const terminator of terminators) isLastByte[terminator.at(-1) as number] = 1
  let found = 0
  for (let end = bytes.length; end > 0;) {
    const mayEndLine = isLastByte[bytes[end - 1] as number]
    const terminator = mayEndLine
      ? terminators.find((candidate) => endsWithAt(bytes, end, candidate))
      : undefined
    // The terminator of the last line does not start another one.
    if (terminator && end < bytes.length && ++found === count) return end
    end -= terminator?.length ?? unit
  }
  return -1
}

function endsWithAt(bytes: Buffer, end: number, suffix: Buffer): boolean {
  const start = end - suffix.length
  for (let index = 0; index < suffix.length; index++) {
    if (bytes[start + index] !== suffix[index]) return false
  }
  return true
}
