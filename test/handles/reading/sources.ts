// Ways to serve the same bytes, and the texts to serve, for the model tests.
import fc from 'fast-check'
import iconv from 'iconv-lite'
import { createOpen, open } from '../../../src/index.js'
import { scratch, splitInto } from '../../helpers/index.js'
import { serve, serveRanges } from '../../helpers/servers.js'

/** A custom transport that returns its bytes in chunks of these sizes. `extent` adds to or replaces its extent. */
function openInChunks(bytes, sizes, options, extent = {}) {
  const channelAt = (offset) => {
    const chunks = splitInto(bytes.subarray(offset), sizes)
    return {
      read: () => chunks.shift() ?? null,
      extent: { size: bytes.length, readFrom: channelAt, ...extent },
    }
  }
  return createOpen({ transports: { mem: { modes: ['r'], connect: () => channelAt(0) } } })(
    'mem://a',
    options,
  )
}

/** Each one starts what it needs, and returns a function `(bytes, chunkSizes, options)` that opens those bytes. */
export const SEEKABLE = {
  'a custom transport': () => openInChunks,
  'a file': () => {
    const at = scratch()
    return (bytes, _, options) => open(at('a', bytes), options)
  },
  'a Blob': () => (bytes, _, options) => open(new Blob([bytes]), options),
  'a URL': async () => {
    let body
    const { url } = await serveRanges(() => ({ body }))
    return (bytes, _, options) => {
      body = bytes
      return open(url, options)
    }
  },
  'a server that ignores Range': async () => {
    let body
    const { url } = await serve((_, response) => response.end(body))
    return (bytes, _, options) => {
      body = bytes
      return open(url, options)
    }
  },
}

export const SEQUENTIAL = {
  'a source of known size': () => (bytes, sizes, options) =>
    openInChunks(bytes, sizes, options, { readFrom: undefined }),
  'a source of unknown size': () => (bytes, sizes, options) =>
    openInChunks(bytes, sizes, options, { readFrom: undefined, size: undefined }),
}

// Text without a BOM starts with a line that shows its charset.
const HEADER = 'name,price\n'.repeat(12)

export const UNICODE = [
  { charset: 'utf-8', prefix: '', letters: 'aé日😀' },
  { charset: 'utf-8', prefix: '\ufeff', letters: 'aé日😀' },
  { charset: 'utf-16le', prefix: '\ufeff', letters: 'a上\u0a0d😀' },
  { charset: 'utf-16be', prefix: '\ufeff', letters: 'a上\u0a0d😀' },
  { charset: 'utf-32le', prefix: '\ufeff', letters: 'a上😀' },
  { charset: 'utf-16le', prefix: HEADER, letters: 'a上😀', options: { fallbackEncoding: 'auto' } },
  { charset: 'utf-16be', prefix: HEADER, letters: 'a上😀', options: { fallbackEncoding: 'utf-16' } },
]
export const LEGACY = [
  { charset: 'shift_jis', prefix: '', letters: 'a表ポｱ', options: { encoding: 'shift_jis' } },
  { charset: 'gb18030', prefix: '', letters: '1中😀', options: { encoding: 'gb18030' } },
  { charset: 'shift_jis', prefix: '日本語\n', letters: 'a表ポ', options: { fallbackEncoding: 'shift_jis' } },
  { charset: 'windows-1251', prefix: 'Привет\n', letters: 'aЕё', options: { fallbackEncoding: 'cp1251' } },
]

/** A text in one of these charsets: its bytes, and each character with its byte range. */
export const encodedTexts = (charsets) =>
  fc.constantFrom(...charsets).chain(({ charset, prefix, letters, options = {} }) =>
    fc
      .array(fc.constantFrom(...letters, '|', '\n', '\r', '\r\n'), {
        minLength: 1,
        maxLength: 40,
        size: 'max',
      })
      .map((parts) => {
        const text = prefix + parts.join('')
        let offset = 0
        const characters = Array.from(text, (character) => {
          const start = offset
          offset += iconv.encode(character, charset).length
          return { character, start, limit: offset }
        })
        return { bytes: iconv.encode(text, charset), characters, options }
      }),
  )

/** The text of the characters that lie wholly within a byte range, without a BOM. */
export const textBetween = (characters, start, limit = Infinity) =>
  characters
    .filter((one) => one.start >= start && one.limit <= limit && one.character !== '\ufeff')
    .map(({ character }) => character)
    .join('')

export const linesOf = (text) => text.match(/[^\r\n]*(\r\n|\r|\n)|[^\r\n]+/g) ?? []
