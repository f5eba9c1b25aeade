// The charsets other than UTF-8, UTF-16 and UTF-32. They use iconv-lite, because Node 20's TextDecoder silently
// returns wrong text for windows-1252, EUC-KR, Big5 and Shift_JIS.
import iconv from 'iconv-lite'
import type { Charset } from './charset.js'

const REPLACEMENT_CHARACTER = '\ufffd'
const ESC = 0x1b
const LEFT_PARENTHESIS = 0x28
const LETTER_I = 0x49
// The length of an ISO-2022-JP escape sequence, such as ESC ( B.
const ESCAPE_LENGTH = 3

export function legacyCharset(name: string): Charset {
  if (name === 'iso-2022-jp') return iso2022jp()
  return Object.hasOwn(MULTI_BYTE_WIDTHS, name) ? multiByte(name) : singleByte(name)
}

const inRange = (byte: number | undefined, low: number, high: number) =>
  byte !== undefined && byte >= low && byte <= high
const doubleByteWidth = (bytes: Buffer, index: number) => (inRange(bytes[index], 0x81, 0xfe) ? 2 : 1)

function gb18030Width(bytes: Buffer, index: number): number {
  if (doubleByteWidth(bytes, index) === 1) return 1
  // In a four-byte character, the second byte is an ASCII digit.
  return inRange(bytes[index + 1], 0x30, 0x39) ? 4 : 2
}

// For each multi-byte charset, how to tell the length of a character from its first bytes.
const MULTI_BYTE_WIDTHS: Record<string, Charset['widthAt']> = {
  big5: doubleByteWidth,
  'euc-kr': doubleByteWidth,
  'euc-jp': (bytes, index) => (bytes[index] === 0x8f ? 3 : doubleByteWidth(bytes, index)),
  gb18030: gb18030Width,
  gbk: gb18030Width,
  shift_jis: (bytes, index) =>
    inRange(bytes[index], 0x81, 0x9f) || inRange(bytes[index], 0xe0, 0xfc) ? 2 : 1,
}

// Japanese fonts display the characters on the right as the signs on the left. The WHATWG encoders make the same
// substitutions, although the text then decodes to different characters.
const JAPANESE_SUBSTITUTES: Record<string, string> = { '¥': '\\', '‾': '~', '−': '－' }

function multiByte(name: string): Charset {
  const decodeLossy = (bytes: Buffer) =>
    iconv.decode(bytes, name === 'gbk' ? 'gb18030' : name, { stripBOM: false })
  return {
    name,
    widthAt: MULTI_BYTE_WIDTHS[name],
    decodeLossy,
    decode(bytes) {
      const text = decodeLossy(bytes)
      // GB18030 can encode U+FFFD itself, so that character only means an error if the round trip fails.
      return !text.includes(REPLACEMENT_CHARACTER) || iconv.encode(text, name).equals(bytes)
        ? text
        : undefined
    },
    encode(original) {
      const text =
        name === 'shift_jis' || name === 'euc-jp'
          ? original.replace(/[¥‾−]/g, (sign) => JAPANESE_SUBSTITUTES[sign] as string)
          : original
      const bytes = iconv.encode(text, name)
      return decodeLossy(bytes) === text ? bytes : undefined
    },
  }
}

const ICONV_NAMES: Record<string, string> = { 'x-mac-cyrillic': 'macukraine' }

// The bytes for which iconv-lite's tables are older than the WHATWG standard.
const CORRECTIONS: Record<string, Record<number, string>> = {
  'koi8-u': { 0xae: 'ў', 0xbe: 'Ў' },
  macintosh: { 0xbd: '\u03a9', 0xdb: '€', 0xf0: '\uf8ff' },
  'x-mac-cyrillic': { 0xff: '€' },
}

function decodeByte(name: string, byte: number): string {
  if (byte < 0x80) return String.fromCharCode(byte)
  if (name === 'ascii') return REPLACEMENT_CHARACTER
  if (name === 'x-user-defined') return String.fromCharCode(0xf700 + byte)
  const character = CORRECTIONS[name]?.[byte] ?? iconv.decode(Buffer.of(byte), ICONV_NAMES[name] ?? name)
  // The WHATWG standard maps unassigned bytes from 0x80 to 0x9F to the C1 control characters.
  const isC1Control = character === REPLACEMENT_CHARACTER && byte < 0xa0 && !name.startsWith('cp')
  return isC1Control ? String.fromCharCode(byte) : character
}

function singleByte(name: string): Charset {
  const codes = Uint16Array.from({ length: 256 }, (_, byte) => decodeByte(name, byte).charCodeAt(0))
  const bytesByCode = new Map(Array.from(codes, (code, byte) => [code, byte]))
  bytesByCode.delete(REPLACEMENT_CHARACTER.charCodeAt(0))
  const decodeLossy = (bytes: Buffer) => {
    const utf16 = Buffer.allocUnsafe(bytes.length * 2)
    for (let index = 0; index < bytes.length; index++) {
      const code = codes[bytes[index] as number] as number
      utf16[index * 2] = code
      utf16[index * 2 + 1] = code >> 8
    }
    return utf16.toString('utf16le')
  }
  return {
    name,
    decodeLossy,
    decode(bytes) {
      const text = decodeLossy(bytes)
      return text.includes(REPLACEMENT_CHARACTER) ? undefined : text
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

/**
 * iconv-lite does not support ISO-2022-JP, so the encoder is built on EUC-JP. ISO-2022-JP has the same two-byte
 * characters with their high bits cleared, and puts each run of them between two escape sequences.
 */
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
    // A run from one escape sequence to the next counts as one character, so that it is never split.
    widthAt(bytes, index) {
      if (bytes[index] !== ESC) return 1
      // ESC ( switches back to ASCII or Roman letters, except that ESC ( I starts half-width katakana.
      const endsRun = bytes[index + 1] === LEFT_PARENTHESIS && bytes[index + 2] !== LETTER_I
      if (endsRun) return ESCAPE_LENGTH
      const next = bytes.indexOf('\x1b(', index + 1)
      return next < 0 ? Infinity : next + ESCAPE_LENGTH - index
    },
    encode(text) {
      const escapeRun = (run: string) => `\x1b$B${Buffer.from(run, 'latin1').toString('ascii')}\x1b(B`
      const escaped = eucJp
        .encode(text)
        ?.toString('latin1')
        .replace(/[\xa1-\xfe]+/g, escapeRun)
      if (escaped === undefined) return undefined
      const bytes = Buffer.from(escaped, 'latin1')
      return decode(bytes) === text ? bytes : undefined
    },
  }
}

// Two separate writes can produce two escape sequences in a row, which TextDecoder rejects.
function joinRuns(bytes: Buffer): Buffer {
  return Buffer.from(bytes.toString('latin1').replaceAll('\x1b(B\x1b', '\x1b'), 'latin1')
}
