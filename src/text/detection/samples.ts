// Helpers for examining lines of bytes whose charset is not known yet.
import { isAscii, isUtf8 } from 'node:buffer'
import type { Charset } from '../charset.js'
import { utf8 } from '../charsets.js'
import { CR, LF } from '../line-ends.js'

const MAX_ASCII = 0x7f

/**
 * Trims a sample so that it does not end in the middle of a character. It ends at the last line end, if that keeps
 * some non-ASCII text. Otherwise up to three bytes are dropped, if that makes it valid UTF-8.
 */
export function trimSample(bytes: Buffer, isComplete: boolean): Buffer {
  if (isComplete) return bytes
  const end = Math.max(bytes.lastIndexOf(LF), bytes.lastIndexOf(CR)) + 1
  if (end > 0 && !isAscii(bytes.subarray(0, end))) return bytes.subarray(0, end)
  const candidates = [0, 1, 2, 3].map((dropped) => bytes.subarray(0, bytes.length - dropped))
  return candidates.find((candidate) => isUtf8(candidate) && !isAscii(candidate)) ?? bytes
}

/** Whether the first line with non-ASCII bytes is valid UTF-8. */
export function startsAsUtf8(bytes: Buffer): boolean {
  if (isUtf8(bytes)) return true
  const firstNonAscii = bytes.findIndex((byte) => byte > MAX_ASCII)
  return isUtf8(bytes.subarray(firstNonAscii, endOfLine(bytes, firstNonAscii)))
}

/** Decodes each line as UTF-8 or else as `legacy`, because the programs in one shell command may use either. */
export function decodeMixed(bytes: Buffer, legacy: Charset): string | undefined {
  let text = ''
  let start = 0
  while (start < bytes.length) {
    const lineBytes = bytes.subarray(start, endOfLine(bytes, start))
    const line = utf8.decode(lineBytes) ?? legacy.decode(lineBytes)
    if (line === undefined) return undefined
    text += line
    start += lineBytes.length
  }
  return text
}

/** The offset after the next LF, or the end of the bytes. */
function endOfLine(bytes: Buffer, from: number): number {
  const lf = bytes.indexOf(LF, from)
  return lf < 0 ? bytes.length : lf + 1
}
