// Finds the boundaries between characters, in bytes that were split at an arbitrary offset.
import type { Charset } from './charset.js'
import { LF } from './line-ends.js'

const MAX_UTF8_CONTINUATIONS = 3

/** How many bytes are left without an incomplete last character. The bytes must start at a character boundary. */
export function wholeCharactersLength(bytes: Buffer, charset: Charset): number {
  if (charset.name === 'utf-8') return wholeUtf8Length(bytes)
  const { unit, widthAt } = charset
  if (unit === 2) return wholeUtf16Length(bytes, charset.name)
  if (unit) return bytes.length - (bytes.length % unit)
  if (!widthAt) return bytes.length
  let length = bytes.lastIndexOf(LF) + 1
  while (length < bytes.length && length + widthAt(bytes, length) <= bytes.length) {
    length += widthAt(bytes, length)
  }
  return length
}

/** Whether only the bytes in front of `after` can tell if it starts inside a character. */
export function dependsOnPrecedingBytes(after: Buffer, charset: Charset): boolean {
  return charset.name === 'utf-8' ? isContinuation(after[0]) : !charset.unit && charset.widthAt !== undefined
}

/**
 * How many bytes at the start of `after` belong to a character that began earlier. `offset` is where `after` lies in
 * the text, and `before` holds the bytes in front of it, if they are known.
 */
export function partialCharacterLength(
  { before, after, offset }: { before: Buffer | undefined; after: Buffer; offset: number },
  charset: Charset,
): number {
  const { unit, widthAt } = charset
  if (unit) {
    const padding = (unit - (offset % unit)) % unit
    return unit === 2 && surrogateAt(after, padding, charset.name) === 'low' ? padding + unit : padding
  }
  const started = before?.subarray(wholeCharactersLength(before, charset))
  if (started?.length === 0) return 0
  if (charset.name === 'utf-8') {
    const missing = started ? utf8Width(started[0] as number) - started.length : MAX_UTF8_CONTINUATIONS
    let length = 0
    while (length < missing && isContinuation(after[length])) length++
    return length
  }
  if (!started || !widthAt) return 0
  return Math.min(widthAt(Buffer.concat([started, after]), 0) - started.length, after.length)
}

export function wholeUtf16Length(bytes: Buffer, charsetName: string): number {
  const aligned = bytes.length - (bytes.length % 2)
  return surrogateAt(bytes, aligned - 2, charsetName) === 'high' ? aligned - 2 : aligned
}

export function wholeUtf8Length(bytes: Buffer): number {
  let lead = bytes.length - 1
  while (lead > bytes.length - MAX_UTF8_CONTINUATIONS && isContinuation(bytes[lead])) lead--
  return lead + utf8Width(bytes[lead] ?? 0) > bytes.length ? lead : bytes.length
}

/** The length of the character that starts with this byte. An invalid byte counts as one. */
function utf8Width(lead: number): number {
  if (lead < 0xc2 || lead > 0xf4) return 1
  if (lead < 0xe0) return 2
  return lead < 0xf0 ? 3 : 4
}

function isContinuation(byte: number | undefined): boolean {
  return byte !== undefined && (byte & 0xc0) === 0x80
}

function surrogateAt(bytes: Buffer, index: number, charsetName: string): 'high' | 'low' | undefined {
  if (index < 0 || index + 2 > bytes.length) return undefined
  const code = charsetName === 'utf-16le' ? bytes.readUInt16LE(index) : bytes.readUInt16BE(index)
  if (code < 0xd800 || code > 0xdfff) return undefined
  return code < 0xdc00 ? 'high' : 'low'
}
