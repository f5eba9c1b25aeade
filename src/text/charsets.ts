import { isAscii, isUtf8, transcode } from 'node:buffer'
import { lazily } from '../system/promises.js'
import { loadPart } from '../system/runtime.js'
import type { Charset } from './charset.js'

export const utf8: Charset = {
  name: 'utf-8',
  decode: (bytes) =>
    isAscii(bytes) ? bytes.toString('latin1') : isUtf8(bytes) ? fromValidUtf8(bytes) : undefined,
  encode: (text) => (text.isWellFormed() ? Buffer.from(text) : undefined),
  repair: (bytes) => bytes.toString(),
}

// For a batch of lines, the way round by UTF-16 is three times as fast in Node 20.
function fromValidUtf8(bytes: Buffer): string {
  const worthwhile = bytes.length > 512 && bytes.length <= 64 * 1024 && process.versions.icu !== undefined
  return worthwhile ? transcode(bytes, 'utf8', 'utf16le').toString('utf16le') : bytes.toString()
}

const loadLegacy = lazily(() => loadPart(import('./legacy-charsets.js')))

/** Takes a name from `charsetName` or `whatwgName`. */
export async function loadCharset(name: string): Promise<Charset> {
  if (name === 'utf-8') return utf8
  if (name === 'utf-16le' || name === 'utf-16be') return utf16(name)
  const { legacyCharset } = await loadLegacy()
  return legacyCharset(name)
}

function utf16(name: 'utf-16le' | 'utf-16be'): Charset {
  const ordered = (bytes: Buffer) => (name === 'utf-16be' ? Buffer.from(bytes).swap16() : bytes)
  const units = (bytes: Buffer) =>
    ordered(bytes.subarray(0, bytes.length & ~1)).toString('utf16le') + (bytes.length % 2 ? '\ud800' : '')
  return {
    name,
    wide: true,
    widthAt: () => 2,
    decode(bytes) {
      const text = units(bytes)
      return text.isWellFormed() ? text : undefined
    },
    encode: (text) => (text.isWellFormed() ? ordered(Buffer.from(text, 'utf16le')) : undefined),
    repair: (bytes) => units(bytes).toWellFormed(),
  }
}
