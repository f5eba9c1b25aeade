// Looks at whole lines of bytes, whose charset is not yet sure.
import { isAscii, isUtf8 } from 'node:buffer'
import type { Charset } from './charset.js'
import { utf8 } from './charsets.js'
import { CR, LF } from './line-ends.js'

/** Without a character that is cut at the end. With no line end at all, up to three bytes are taken for one. */
export function wholeLinesOf(bytes: Buffer, complete: boolean): Buffer {
  if (complete) return bytes
  const end = Math.max(bytes.lastIndexOf(LF), bytes.lastIndexOf(CR)) + 1
  if (end > 0 && !isAscii(bytes.subarray(0, end))) return bytes.subarray(0, end)
  return (
    [0, 1, 2, 3]
      .map((cut) => bytes.subarray(0, bytes.length - cut))
      .find((part) => isUtf8(part) && !isAscii(part)) ?? bytes
  )
}

/** Whether the first line that is not ASCII is UTF-8. */
export function startsAsUtf8(bytes: Buffer): boolean {
  if (isUtf8(bytes)) return true
  const first = bytes.findIndex((byte) => byte > 127)
  return isUtf8(bytes.subarray(first, bytes.indexOf(LF, first) + 1 || bytes.length))
}

/** One command line can run programs that write UTF-8 and others that do not. */
export function decodeMixed(bytes: Buffer, legacy: Charset): string | undefined {
  let text = ''
  for (let start = 0, end; start < bytes.length; start = end) {
    end = bytes.indexOf(LF, start) + 1 || bytes.length
    const line = utf8.decode(bytes.subarray(start, end)) ?? legacy.decode(bytes.subarray(start, end))
    if (line === undefined) return undefined
    text += line
  }
  return text
}
