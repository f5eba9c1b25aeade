// The Unicode charsets, and the lookup of any charset by name.
import { isAscii, isUtf8, transcode } from 'node:buffer'
import { lazily } from '../system/promises.js'
import { loadModule } from '../system/runtime.js'
import type { Charset } from './charset.js'

const MIN_TRANSCODE_SIZE = 512
const MAX_TRANSCODE_SIZE = 64 * 1024
// Keeps the argument list of String.fromCodePoint() short.
const UTF32_BATCH_SIZE = 4096
// A lone surrogate marks invalid input. isWellFormed() then detects it, and toWellFormed() turns it into U+FFFD.
const INVALID_CODE = 0xd800
const INVALID_CHARACTER = '\ud800'

export const utf8: Charset = {
  name: 'utf-8',
  decode(bytes) {
    if (isAscii(bytes)) return bytes.toString('latin1')
    return isUtf8(bytes) ? decodeValidUtf8(bytes) : undefined
  },
  encode: (text) => (text.isWellFormed() ? Buffer.from(text) : undefined),
  decodeLossy: (bytes) => bytes.toString(),
}

// In Node 20, a batch of lines decodes three times as fast if it is transcoded to UTF-16 first.
function decodeValidUtf8(bytes: Buffer): string {
  const shouldTranscode =
    bytes.length > MIN_TRANSCODE_SIZE &&
    bytes.length <= MAX_TRANSCODE_SIZE &&
    process.versions.icu !== undefined
  return shouldTranscode ? transcode(bytes, 'utf8', 'utf16le').toString('utf16le') : bytes.toString()
}

const loadLegacyCharsets = lazily(() => loadModule(import('./legacy-charsets.js')))

/** `name` must be a canonical name, as returned by `charsetName` or `declaredName`. */
export async function loadCharset(name: string): Promise<Charset> {
  if (name === 'utf-8') return utf8
  if (name === 'utf-16le' || name === 'utf-16be') return utf16(name)
  if (name === 'utf-32le' || name === 'utf-32be') return utf32(name)
  const { legacyCharset } = await loadLegacyCharsets()
  return legacyCharset(name)
}

function utf16(name: 'utf-16le' | 'utf-16be'): Charset {
  const swapIfBigEndian = (bytes: Buffer) => (name === 'utf-16be' ? Buffer.from(bytes).swap16() : bytes)

  function decodeUnchecked(bytes: Buffer): string {
    const extraBytes = bytes.length % 2
    const text = swapIfBigEndian(bytes.subarray(0, bytes.length - extraBytes)).toString('utf16le')
    return extraBytes ? text + INVALID_CHARACTER : text
  }

  return wideCharset(name, 2, decodeUnchecked, (text) => swapIfBigEndian(Buffer.from(text, 'utf16le')))
}

function utf32(name: 'utf-32le' | 'utf-32be'): Charset {
  const read = name === 'utf-32le' ? 'readUInt32LE' : 'readUInt32BE'
  const write = name === 'utf-32le' ? 'writeUInt32LE' : 'writeUInt32BE'

  function decodeUnchecked(bytes: Buffer): string {
    let text = ''
    for (let start = 0; start < bytes.length - 3; start += UTF32_BATCH_SIZE) {
      const count = Math.floor(Math.min(bytes.length - start, UTF32_BATCH_SIZE) / 4)
      const codes = Array.from({ length: count }, (_, index) => bytes[read](start + index * 4))
      text += String.fromCodePoint(...codes.map((code) => (isScalarValue(code) ? code : INVALID_CODE)))
    }
    return bytes.length % 4 ? text + INVALID_CHARACTER : text
  }

  function encodeUnchecked(text: string): Buffer {
    const bytes = Buffer.allocUnsafe(text.length * 4)
    let length = 0
    for (const character of text) length = bytes[write](character.codePointAt(0) as number, length)
    return bytes.subarray(0, length)
  }

  return wideCharset(name, 4, decodeUnchecked, encodeUnchecked)
}

/** A Unicode scalar value is any code point that is not a surrogate. */
function isScalarValue(code: number): boolean {
  return code < 0xd800 || (code > 0xdfff && code <= 0x10ffff)
}

/** Adds the validation that UTF-16 and UTF-32 share. `decodeUnchecked` returns a lone surrogate for invalid input. */
function wideCharset(
  name: string,
  unit: number,
  decodeUnchecked: (bytes: Buffer) => string,
  encodeUnchecked: (text: string) => Buffer,
): Charset {
  return {
    name,
    unit,
    widthAt: () => unit,
    decode(bytes) {
      const text = decodeUnchecked(bytes)
      return text.isWellFormed() ? text : undefined
    },
    encode: (text) => (text.isWellFormed() ? encodeUnchecked(text) : undefined),
    decodeLossy: (bytes) => decodeUnchecked(bytes).toWellFormed(),
  }
}
