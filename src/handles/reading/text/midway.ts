// What the text methods have to check when they do not start at the beginning of the resource.
import { isAscii } from 'node:buffer'
import { formatBySignature } from '../../../compression/formats.js'
import { charsetName } from '../../../spec/options/charset-names.js'
import { EMPTY } from '../../../system/streams/byte-queue.js'
import {
  dependsOnPrecedingBytes,
  partialCharacterLength,
  wholeCharactersLength,
} from '../../../text/boundaries.js'
import type { Charset } from '../../../text/charset.js'
import { utf8 } from '../../../text/charsets.js'
import { markupCharset } from '../../../text/detection/choose-charset.js'
import { detectBom, needsMoreToSniff, sniffCharset } from '../../../text/detection/detect.js'
import type { FirstBytes } from '../../../text/detection/first-bytes.js'
import { LF } from '../../../text/line-ends.js'
import { SNIFF_SIZE } from '../../../text/detection/markup.js'
import { charsetHintsOf, notSeekableError, whyNotSeekable } from '../../opened.js'
import { mayDecompress } from '../bytes/content.js'
import type { Input } from '../input.js'
import type { TextSource } from './line-reader.js'

// How far back to look for the start of the line, which is sure to be the start of a character.
const MAX_LOOK_BEHIND = 4096
const MAX_CHARACTER_LENGTH = 6

/** The first bytes of the resource. If they tell nothing, the option `start` may point at a text of its own. */
export async function firstBytesForCharset(input: Input): Promise<FirstBytes> {
  const { cursor, resource, opened } = input
  const { buffer } = cursor
  const { firstBytes } = resource
  // Near the start, reading on costs no request. A source of unknown size may be slow, so it is not waited for long.
  const isContiguous = () => cursor.start + buffer.received <= firstBytes.bytes.length
  const needsMore = () => resource.size !== undefined || needsMoreToSniff(firstBytes.bytes)
  await buffer.readFirstBytes(() => !firstBytes.full && isContiguous() && needsMore())
  const { encoding } = opened.options
  const mayHaveBom = encoding === undefined || /^utf-(16|32)/.test(charsetName(encoding) ?? '')
  const bytes = mayHaveBom ? await resource.readStart(SNIFF_SIZE) : firstBytes.bytes
  const charset =
    detectBom(bytes, undefined) ?? sniffCharset(bytes) ?? markupCharset(bytes, charsetHintsOf(opened))
  const usesResource = charset !== undefined || (bytes.length > 0 && !cursor.atOrigin)
  return usesResource ? firstBytes : buffer.firstBytes
}

export function assertNotCompressed({ opened, resource }: Input): void {
  if (!mayDecompress(opened, true) || !formatBySignature(resource.firstBytes.bytes)) return
  throw notSeekableError(
    opened.description.name,
    'read text from the middle of',
    whyNotSeekable(opened, true),
  )
}

/** Skips the rest of a character that began before the cursor. */
export async function skipPartialCharacter(input: Input, source: TextSource): Promise<void> {
  const { buffer, decoder } = source
  if (input.cursor.atLineStart) return
  const mayBeSplit = decoder.charset.unit !== undefined || decoder.mayChange || !isAscii(buffer.peek(1))
  while (mayBeSplit && buffer.length < MAX_CHARACTER_LENGTH && !buffer.exhausted) await buffer.fill()
  const after = buffer.peek(MAX_LOOK_BEHIND)
  // In UTF-8, looking behind only tells a split character from invalid bytes.
  const toleratesInvalid = decoder.charset === utf8 && input.opened.options.invalid === 'replace'
  const looksBehind =
    decoder.mayChange || (dependsOnPrecedingBytes(after, decoder.charset) && !toleratesInvalid)
  const before = looksBehind ? await precedingBytes(input) : undefined
  if (decoder.mayChange && !isAscii(before?.subarray(-1) ?? after.subarray(0, 1))) {
    // The charset has to be known first, and a sample must not start inside a character.
    const start = before ?? EMPTY
    const skipped = before ? EMPTY : buffer.take(after.indexOf(LF) + 1)
    buffer.unread(start)
    await decoder.decide(source)
    buffer.skip(start.length)
    buffer.unread(skipped)
  }
  const offset = decoder.charset.unit && !unitsStartAtZero(input, decoder.charset) ? 0 : input.cursor.start
  buffer.skip(partialCharacterLength({ before, after, offset }, decoder.charset))
}

/** With `encoding` and an offset, a caller may be reading UTF-16 that follows a binary header of any length. */
function unitsStartAtZero({ opened: { options }, resource }: Input, charset: Charset): boolean {
  if (options.encoding === undefined || (options.start ?? 0) < 0) return true
  const { bytes } = resource.firstBytes
  if ((detectBom(bytes, undefined)?.charset ?? sniffCharset(bytes)) === charset.name) return true
  const text = charset.decode(bytes.subarray(0, wholeCharactersLength(bytes, charset)))
  const hasWholeUnits = (resource.size ?? 0) % (charset.unit as number) === 0
  return hasWholeUnits && Boolean(text) && !text?.includes('\0')
}

/** The bytes from the start of the line up to the cursor, if they can be read. */
async function precedingBytes({ cursor: { start }, resource }: Input): Promise<Buffer | undefined> {
  const bytes = await resource.tryReadAt(Math.max(0, start - MAX_LOOK_BEHIND), start)
  if (!bytes || start <= MAX_LOOK_BEHIND) return bytes?.subarray(bytes.lastIndexOf(LF) + 1)
  // In a very long line, any ASCII punctuation will do: no charset uses these bytes inside a character.
  const boundary = bytes.includes(LF) ? bytes.lastIndexOf(LF) : bytes.findIndex((byte) => byte < 0x30)
  return boundary < 0 ? undefined : bytes.subarray(boundary + 1)
}
