import { tooLargeError } from '../../../errors.js'
import { Queue } from '../../../system/queue.js'
import { EMPTY } from '../../../system/streams/byte-queue.js'
import { readAll } from '../../../system/streams/source.js'
import type { Charset } from '../../../text/charset.js'
import { loadCharset } from '../../../text/charsets.js'
import { fallbackCharset, likelyCharset } from '../../../text/detection/choose-charset.js'
import { SNIFF_SIZE } from '../../../text/detection/markup.js'
import { charsetHintsOf, maxBufferOf, TAIL_SIZE } from '../../opened.js'
import { needsDecompression } from '../bytes/content.js'
import { Section } from '../bytes/section.js'
import type { Input } from '../input.js'
import type { LineStyle } from './line-reader.js'
import { forEachLine } from './read-text.js'

const GROWTH = 16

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

/** Skips the lines that are not wanted without reading them, if the source allows that. */
async function moveToLastLines(input: Input, count: number, { separator }: LineStyle): Promise<void> {
  const { cursor, resource, opened } = input
  const end = Math.min(resource.size ?? 0, input.range.limit)
  if (!input.seekable || end - cursor.position <= TAIL_SIZE) return
  cursor.forText = true
  if (cursor.section.isOpen) await cursor.buffer.readFirstBytes((bytes) => bytes.length === 0)
  if (!input.seekable || cursor.buffer.exhausted) return
  const firstBytes = await resource.readStart(SNIFF_SIZE)
  if (needsDecompression(firstBytes, opened)) return

  const hints = charsetHintsOf(opened)
  const charset = await loadCharset(likelyCharset(firstBytes, hints))
  const mayChange = !charset.unit && fallbackCharset(firstBytes, hints) !== undefined
  const terminators = terminatorsOf(separator, charset, mayChange)
  if (!terminators) return

  const { position } = cursor
  let tail = EMPTY
  let lineStart = -1
  for (let size = TAIL_SIZE; lineStart < 0; size *= GROWTH) {
    const start = Math.max(position, end - size)
    // The lines are too long to be found within maxBuffer. Reading forward reports that, or needs less memory.
    if (end - start > maxBufferOf(opened)) return
    const bytes = await readRange(input, start, end - tail.length)
    // A file that has become shorter is read from the position on.
    if (bytes.length < end - tail.length - start) return
    tail = Buffer.concat([bytes, tail])
    lineStart = findLineStart(tail, count, terminators, charset.unit ?? 1)
    if (start === position) lineStart = Math.max(lineStart, 0)
  }
  input.moveTo({ start: end - tail.length + lineStart, limit: end }, tail.subarray(lineStart))
  input.cursor.atLineStart = input.cursor.start > position
}

function readRange({ resource }: Input, start: number, limit: number): Promise<Buffer> {
  const isOpen = resource.reaches(start, limit)
  return isOpen ? readAll(new Section(resource, { start, limit })) : resource.readAt(start, limit)
}

/** The byte sequences that end a line, or `undefined` if they can only be recognized by reading forward. */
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
function findLineStart(bytes: Buffer, count: number, terminators: Buffer[], unit: number): number {
  if (count === 0) return bytes.length
  let found = 0
  for (let end = bytes.length; end > 0;) {
    const terminator = terminators.find((candidate) => endsWithAt(bytes, end, candidate))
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
