import { isAscii, isUtf8, transcode } from 'node:buffer'
import { lazily } from '../system/promises.js'
import { loadModule } from '../system/runtime.js'
import type { Charset } from './charset.js'

export const utf8: Charset = {
  name: 'utf-8',
  decode: (bytes) =>
    isAscii(bytes) ? bytes.toString('latin1') : isUtf8(bytes) ? fromValidUtf8(bytes) : undefined,
  encode: (text) => (text.isWellFormed() ? Buffer.from(text) : undefined),
  decodeLossy: (bytes) => bytes.toString(),
}

// For a batch of lines, the way round by UTF-16 is three times as fast in Node 20.
function fromValidUtf8(bytes: Buffer): string {
  const worthwhile = bytes.length > 512 && bytes.length <= 64 * 1024 && process.versions.icu !== undefined
  return worthwhile ? transcode(bytes, 'utf8', 'utf16le').toString('utf16le') : bytes.toString()
}

const loadLegacy = lazily(() => loadModule(import('./legacy-charsets.js')))

/** Takes a name from `charsetName` or `declaredName`. */
export async function loadCharset(name: string): Promise<Charset> {
  if (name === 'utf-8') return utf8
  if (name === 'utf-16le' || name === 'utf-16be') return utf16(name)
  if (name === 'utf-32le' || name === 'utf-32be') return utf32(name)
  const { legacyCharset } = await loadLegacy()
  return legacyCharset(name)
}

function utf16(name: 'utf-16le' | 'utf-16be'): Charset {
  const ordered = (bytes: Buffer) => (name === 'utf-16be' ? Buffer.from(bytes).swap16() : bytes)
  const units = (bytes: Buffer) =>
    ordered(bytes.subarray(0, bytes.length & ~1)).toString('utf16le') + (bytes.length % 2 ? '\ud800' : '')
  return ofUnits(name, 2, units, (text) => ordered(Buffer.from(text, 'utf16le')))
}

function utf32(name: 'utf-32le' | 'utf-32be'): Charset {
  const [read, write] =
    name === 'utf-32le'
      ? (['readUInt32LE', 'writeUInt32LE'] as const)
      : (['readUInt32BE', 'writeUInt32BE'] as const)
  const isScalar = (code: number) => code <= 0x10ffff && code >> 11 !== 0x1b
  /** With half a surrogate pair for each unit that is no character. */
  function units(bytes: Buffer): string {
    let text = ''
    for (let start = 0; start < bytes.length - 3; start += 4096) {
      const codes = Array.from({ length: Math.min(bytes.length - start, 4096) >> 2 }, (_, index) =>
        bytes[read](start + index * 4),
      )
      text += String.fromCodePoint(...codes.map((code) => (isScalar(code) ? code : 0xd800)))
    }
    return text + (bytes.length % 4 ? '\ud800' : '')
  }
  function encode(text: string): Buffer {
    const bytes = Buffer.allocUnsafe(text.length * 4)
    let length = 0
    for (const character of text) length = bytes[write](character.codePointAt(0) as number, length)
    return bytes.subarray(0, length)
  }
  return ofUnits(name, 4, units, encode)
}

function ofUnits(
  name: string,
  unit: number,
  units: (bytes: Buffer) => string,
  encode: (text: string) => Buffer,
): Charset {
  return {
    name,
    unit,
    widthAt: () => unit,
    decode(bytes) {
      const text = units(bytes)
      return text.isWellFormed() ? text : undefined
    },
    encode: (text) => (text.isWellFormed() ? encode(text) : undefined),
    decodeLossy: (bytes) => units(bytes).toWellFormed(),
  }
}
