// These go through iconv-lite because Node 20's TextDecoder is wrong, without an error, for windows-1252,
// EUC-KR, Big5 and Shift_JIS.
import iconv from 'iconv-lite'
import type { Charset } from './charset.js'

const BAD = '\ufffd'
const ESC = 0x1b

export function legacyCharset(name: string): Charset {
  if (name === 'iso-2022-jp') return iso2022jp()
  return Object.hasOwn(WIDTHS, name) ? multiByte(name) : singleByte(name)
}

const within = (byte: number | undefined, low: number, high: number) =>
  byte !== undefined && byte >= low && byte <= high
const pairWidth = (bytes: Buffer, index: number) => (within(bytes[index], 0x81, 0xfe) ? 2 : 1)
const gbWidth = (bytes: Buffer, index: number) =>
  pairWidth(bytes, index) === 1 ? 1 : within(bytes[index + 1], 0x30, 0x39) ? 4 : 2

const WIDTHS: Record<string, Charset['widthAt']> = {
  big5: pairWidth,
  'euc-kr': pairWidth,
  'euc-jp': (bytes, index) => (bytes[index] === 0x8f ? 3 : pairWidth(bytes, index)),
  gb18030: gbWidth,
  gbk: gbWidth,
  shift_jis: (bytes, index) => (within(bytes[index], 0x81, 0x9f) || within(bytes[index], 0xe0, 0xfc) ? 2 : 1),
}

// Japanese fonts show these bytes as those signs, so the WHATWG encoders write them so, though they read back otherwise.
const JAPANESE_SIGNS: Record<string, string> = { '¥': '\\', '‾': '~', '−': '－' }

function multiByte(name: string): Charset {
  const repair = (bytes: Buffer) =>
    iconv.decode(bytes, name === 'gbk' ? 'gb18030' : name, { stripBOM: false })
  return {
    name,
    widthAt: WIDTHS[name],
    decodeLossy: repair,
    decode(bytes) {
      const text = repair(bytes)
      // GB18030 can hold U+FFFD itself.
      return !text.includes(BAD) || iconv.encode(text, name).equals(bytes) ? text : undefined
    },
    encode(given) {
      const text =
        name === 'shift_jis' || name === 'euc-jp'
          ? given.replace(/[¥‾−]/g, (sign) => JAPANESE_SIGNS[sign] as string)
          : given
      const bytes = iconv.encode(text, name)
      return repair(bytes) === text ? bytes : undefined
    },
  }
}

const ICONV_NAMES: Record<string, string> = { 'x-mac-cyrillic': 'macukraine' }

// Where iconv-lite's tables are older than the WHATWG's.
const CORRECTIONS: Record<string, Record<number, string>> = {
  'koi8-u': { 0xae: 'ў', 0xbe: 'Ў' },
  macintosh: { 0xbd: '\u03a9', 0xdb: '€', 0xf0: '\uf8ff' },
  'x-mac-cyrillic': { 0xff: '€' },
}

function characterOf(name: string, byte: number): string {
  if (byte < 0x80) return String.fromCharCode(byte)
  if (name === 'ascii') return BAD
  if (name === 'x-user-defined') return String.fromCharCode(0xf700 + byte)
  const character = CORRECTIONS[name]?.[byte] ?? iconv.decode(Buffer.of(byte), ICONV_NAMES[name] ?? name)
  return character === BAD && byte < 0xa0 && !name.startsWith('cp') ? String.fromCharCode(byte) : character
}

function singleByte(name: string): Charset {
  const codes = Uint16Array.from({ length: 256 }, (_, byte) => characterOf(name, byte).charCodeAt(0))
  const bytesByCode = new Map(Array.from(codes, (code, byte) => [code, byte]))
  bytesByCode.delete(BAD.charCodeAt(0))
  const repair = (bytes: Buffer) => {
    const wide = Buffer.allocUnsafe(bytes.length * 2)
    for (let index = 0; index < bytes.length; index++) {
      const code = codes[bytes[index] as number] as number
      wide[index * 2] = code
      wide[index * 2 + 1] = code >> 8
    }
    return wide.toString('utf16le')
  }
  return {
    name,
    decodeLossy: repair,
    decode(bytes) {
      const text = repair(bytes)
      return text.includes(BAD) ? undefined : text
    },
    encode(text) {
      const bytes = Buffer.allocUnsafe(text.length)
      for (let index = 0; index < text.length; index++) {
        const byte = bytesByCode.get(text.charCodeAt(index))
        if (byte === undefined) return undefined
        bytes[index] = byte
      }
      return bytes
    },
  }
}

/** iconv-lite lacks it. It is EUC-JP's two-byte characters without their high bits, between escapes. */
function iso2022jp(): Charset {
  const eucJp = multiByte('euc-jp')
  const decode = (bytes: Buffer) => {
    try {
      return new TextDecoder('iso-2022-jp', { fatal: true }).decode(joinRuns(bytes))
    } catch {
      return undefined
    }
  }
  return {
    name: 'iso-2022-jp',
    decode,
    decodeLossy: (bytes) => new TextDecoder('iso-2022-jp').decode(joinRuns(bytes)),
    // A run from one escape to the next is never split.
    widthAt(bytes, index) {
      if (bytes[index] !== ESC) return 1
      if (bytes[index + 1] === 0x28 && bytes[index + 2] !== 0x49) return 3
      const next = bytes.indexOf('\x1b(', index + 1)
      return next < 0 ? Infinity : next + 3 - index
    },
    encode(text) {
      const shift = (run: string) => `\x1b$B${Buffer.from(run, 'latin1').toString('ascii')}\x1b(B`
      const shifted = eucJp
        .encode(text)
        ?.toString('latin1')
        .replace(/[\xa1-\xfe]+/g, shift)
      const bytes = shifted === undefined ? undefined : Buffer.from(shifted, 'latin1')
      return bytes && decode(bytes) === text ? bytes : undefined
    },
  }
}

// Two writes can leave one escape straight after another, which TextDecoder refuses.
function joinRuns(bytes: Buffer): Buffer {
  return Buffer.from(bytes.toString('latin1').replaceAll('\x1b(B\x1b', '\x1b'), 'latin1')
}
