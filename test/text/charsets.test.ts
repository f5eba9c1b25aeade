import { TextDecoder as StandardDecoder } from '@exodus/bytes/encoding.js'
import { readFileSync } from 'node:fs'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { DecodeError, open } from '../../src/index.js'
import { chunkSizes, collect, splitInto, failure, feed, numbered, scratch } from '../helpers/index.js'

const SINGLE_BYTE = [
  ...['ibm866', 'koi8-r', 'koi8-u', 'macintosh', 'x-mac-cyrillic', 'windows-874', 'x-user-defined'],
  ...[2, 3, 4, 5, 6, 7, 8, '8-i', 10, 13, 14, 15, 16].map((part) => `iso-8859-${part}`),
  ...[0, 1, 2, 3, 4, 5, 6, 7, 8].map((digit) => `windows-125${digit}`),
]
const SAMPLES = {
  'utf-8': 'é日😀\ufffd',
  'utf-16le': 'é😀\u0a0d\u0d0a',
  'utf-16be': 'é😀\u0a0d\u0d0a',
  'windows-1252': '€“é”',
  shift_jis: '日本ポ表ｱ',
  'euc-jp': '日本語ｱ',
  'iso-2022-jp': '日本語万',
  gbk: '中文€亅',
  gb18030: '中😀\ufffd',
  big5: '中文許會',
  'euc-kr': '한글똠',
}

const utf16 = (text, order) =>
  order === 'le' ? Buffer.from(text, 'utf16le') : Buffer.from(text, 'utf16le').swap16()

/** The bytes of a file that these strings were printed to. */
async function encoded(texts, options) {
  const path = scratch()('out')
  await open(path, 'w', options, (out) => texts.forEach((text) => out.print(text)))
  return readFileSync(path)
}

test.each(['\n', '\r\n', '\r'])('lines are the same with any BOM and the line end %j', async (end) => {
  const lines = ['naïve', '', '日本 😀']
  const text = lines.join(end) + end
  for (const bytes of [
    Buffer.from(text),
    Buffer.from(`\ufeff${text}`),
    utf16(`\ufeff${text}`, 'le'),
    utf16(`\ufeff${text}`, 'be'),
  ]) {
    for (const chunks of [[bytes], splitInto(bytes, [1])]) {
      expect(await feed(chunks).readLines()).toEqual(lines)
      expect(await feed(chunks).text()).toBe(text)
      expect(await feed(chunks).bytes()).toEqual(bytes)
    }
  }
})

test.each(SINGLE_BYTE)('%s decodes and encodes as the WHATWG standard specifies', async (encoding) => {
  const all = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte))
  const text = new StandardDecoder(encoding).decode(all)
  expect(await feed([all], { encoding, invalid: 'replace' }).text()).toBe(text)
  expect(await encoded([text.replaceAll('\ufffd', '')], { encoding })).toEqual(
    Buffer.from(all.filter((byte) => text[byte] !== '\ufffd')),
  )
})

test.each(Object.entries(SAMPLES))(
  'any text round-trips in %s, with any compression and chunk sizes',
  async (encoding, sample) => {
    const texts = fc
      .array(fc.constantFrom(...sample, 'a', '|', '\\', '\n', '\r\n'))
      .map((parts) => parts.join(''))
    const compressions = fc.constantFrom('none', 'gzip', 'brotli')
    const property = fc.asyncProperty(texts, compressions, chunkSizes, async (text, compression, sizes) => {
      const options = { encoding, compression }
      const bytes = await encoded(text.split(''), options)
      const reopen = () => feed(splitInto(bytes, sizes), options)
      expect(new StandardDecoder(encoding).decode(await reopen().bytes())).toBe(text)
      expect(await reopen().text()).toBe(text)
      expect((await reopen().readLines({ chomp: false })).join('')).toBe(text)
      expect(await reopen().readLines({ separator: '|', chomp: false })).toEqual(
        text.match(/[^|]*\||[^|]+/g) ?? [],
      )
    })
    await fc.assert(property, { numRuns: 40 })
  },
)

test('latin1 decodes as in Node, and iso-8859-1 decodes as in browsers', async () => {
  expect(await feed([[0x80, 0xe9]], { encoding: 'latin1' }).text()).toBe('\x80é')
  expect(await feed([[0x80, 0xe9]], { encoding: 'ISO-8859-1' }).text()).toBe('€é')
})

test('utf-16 writes one BOM, and reads either byte order', async () => {
  const path = scratch()('out')
  for (const text of ['a', 'b']) await open(path, 'a', { encoding: 'utf-16' }, (out) => out.write(text))
  expect(readFileSync(path)).toEqual(utf16('\ufeffab', 'le'))
  expect(await feed([utf16('\ufeffab', 'be')], { encoding: 'utf-16' }).text()).toBe('ab')
})

test.each([false, true])('utf-16 appends in the byte order of the file (atomic: %s)', async (atomic) => {
  const path = scratch()('out', utf16('\ufeffa', 'be'))
  await open(path, 'a', { encoding: 'utf-16', atomic }, (out) => out.print('b'))
  expect(await open(path).text()).toBe('ab')
})

test('bytes() continues at the right offset after lines in a legacy charset', async () => {
  const reader = await feed([Buffer.from('\x93\xfa\r\n\x96\x7b\nrest\n', 'latin1')], { encoding: 'sjis' })
  expect([await reader.gets(), await reader.gets(), String(await reader.bytes())]).toEqual([
    '日',
    '本',
    'rest\n',
  ])
})

describe('invalid bytes', () => {
  const lines = numbered(5000)
  const invalid = Buffer.from(`${lines.join('\n')}\ncaf\xe9\nafter\n`, 'latin1')

  test('throw a DecodeError with the line number and a fix, after the valid lines', async () => {
    const path = scratch()('prices.csv', invalid)
    const { items, error } = await collect(open(path).lines())
    expect(items.length).toBe(5000)
    expect(error).toBeInstanceOf(DecodeError)
    expect(error.lineNumber).toBe(5001)
    expect(error.message).toBe(
      `${path} is not valid UTF-8 at line 5001 (byte 0xE9). Pass its encoding, such as { encoding: 'windows-1252' }, or { invalid: 'replace' }. In windows-1252 the line reads "café".`,
    )
    expect((await failure(open(path).text())).message).toBe(error.message)
  })

  test("are replaced with U+FFFD under invalid: 'replace'", async () => {
    expect((await feed([invalid], { invalid: 'replace' }).readLines()).slice(-2)).toEqual([
      'caf\ufffd',
      'after',
    ])
  })

  test.each([
    ['utf-8', [0x61, 0xe6, 0x97]],
    ['utf-16le', [0x61, 0, 0x62]],
    ['utf-16le', [0, 0xd8, 10, 0]],
    ['shift_jis', [0x93]],
    ['ascii', [0xe9]],
    ['windows-1253', [0xd2]],
  ])('are rejected in %s: %j', async (encoding, bytes) => {
    await expect(feed([bytes], { encoding }).readLines()).rejects.toMatchObject({
      code: 'ERR_DECODE',
      lineNumber: 1,
    })
  })

  test.each([
    'hi\n',
    'hello',
    'name,price\r\ntea,3\r\n',
    'Привет, мир\n',
    'こんにちは\n',
    '日本語のテキスト\n',
  ])('%j in UTF-16 without a BOM is rejected', async (text) => {
    for (const order of ['le', 'be']) {
      for (const sizes of [[1], [99]]) {
        const { items, error } = await collect(feed(splitInto(utf16(text, order), sizes)).lines())
        expect([items, error?.code, error?.message]).toEqual([
          [],
          'ERR_DECODE',
          expect.stringMatching(/line 1.*encoding/),
        ])
      }
      expect(await feed([utf16(text, order)], { encoding: `utf-16${order}` }).text()).toBe(text)
    }
  })

  test('UTF-32 with a BOM and NUL-separated names are read, and undeclared ISO-2022-JP is rejected', async () => {
    await expect(feed([[0xff, 0xfe, 0, 0, 0x61, 0, 0, 0]]).text()).resolves.toBe('a')
    await expect(feed([[0, 0, 0xfe, 0xff, 0, 0, 0, 0x61]]).text()).resolves.toBe('a')
    await expect(feed(['\x1b$BF|\x1b(B\n']).text()).rejects.toThrow("'iso-2022-jp'")
    for (const names of ['a\0b\0', './a.txt\0./b.txt\0', 'one\n\0two\n\0']) {
      expect(await feed([names]).text()).toBe(names)
    }
    expect(await feed(['a\0b\0c\0d\0e\0f\0']).readLines({ separator: '\0' })).toHaveLength(6)
  })
})

test.each([
  ['latin1', '€', 'U+20AC'],
  ['iso-8859-1', '€', 'U+20AC'],
  ['ascii', 'é', 'U+00E9'],
  ['shift_jis', '😀', 'U+1F600'],
  ['utf-8', '\udc00', 'U+DC00'],
  ['utf-8', '\ud800', 'U+D800'],
])('%s cannot encode %j, and the text before it is still written', async (encoding, text, code) => {
  const path = scratch()('out')
  const error = await failure(
    open(path, 'w', { encoding }, (out) => {
      out.print('kept')
      out.print(text)
    }),
  )
  expect([error.code, error.message, readFileSync(path, 'utf8')]).toEqual([
    'ERR_ENCODE',
    expect.stringContaining(code),
    'kept',
  ])
})

test('json() accepts a BOM, and its syntax error names the source', async () => {
  expect(await feed([utf16('\ufeff{"é":1}', 'le')]).json()).toEqual({ é: 1 })
  const path = scratch()('config.json', '{oops')
  await expect(open(path).json()).rejects.toMatchObject({
    code: 'ERR_INVALID_JSON',
    message: expect.stringContaining(path),
    cause: expect.any(SyntaxError),
  })
})
