import { execFileSync } from 'node:child_process'
import { gzipSync } from 'node:zlib'
import iconv from 'iconv-lite'
import { describe, expect, test } from 'vitest'
import { open } from '../../src/index.js'
import { collect, splitInto, failure, feed, never, scratch } from '../helpers/index.js'

const latin1 = (text) => Buffer.from(text, 'latin1')
const PROSE = {
  'windows-1251':
    'Все счастливые семьи похожи друг на друга, каждая несчастливая семья несчастлива по-своему.',
  shift_jis: '吾輩は猫である。名前はまだ無い。どこで生れたかとんと見当がつかぬ。',
  gb18030: '我们的文件需要使用正确的编码打开，否则会出现乱码，这是一个常见的问题。',
  'windows-1252': 'Longtemps, je me suis couché de bonne heure. Parfois, à peine ma bougie éteinte…',
}

test.each([
  ['cp932', 'shift_jis', '日'],
  ['Windows-31J', 'shift_jis', '日'],
  ['cp850', 'cp850', 'é'],
  ['IBM437', 'cp437', '╬'],
  ['cp866', 'cp866', 'ж'],
  ['latin-1', 'latin1', 'é'],
  ['iso8859_15', 'iso-8859-15', '€'],
  ['windows_1250', 'cp1250', 'ł'],
  ['1251', 'cp1251', 'ж'],
  ['cp936', 'gbk', '中'],
  ['euc_kr', 'euc-kr', '한'],
  ['cp949', 'cp949', '똠'],
  ['mac_roman', 'macintosh', 'é'],
  ['koi8_r', 'koi8-r', 'ж'],
  ['cp65001', 'utf-8', 'é'],
  ['utf_16_be', 'utf-16be', '😀'],
  ['UTF-32LE', 'utf-32le', '😀'],
  ['UCS-4BE', 'utf-32be', '😀'],
])('the encoding name %s means %s', async (encoding, charset, letter) => {
  const path = scratch()('a')
  await open(path, 'w', { encoding }).print(`a${letter}\r\nb`)
  expect(await open(path).bytes()).toEqual(
    execFileSync('iconv', ['-f', 'utf-8', '-t', charset], { input: `a${letter}\r\nb` }),
  )
  expect(await open(path, { encoding }).readLines()).toEqual([`a${letter}`, 'b'])
})

test.each([
  ['utf-8-sig', 'efbbbf61'],
  ['utf-32', 'fffe000061000000'],
])('%s writes a BOM that is recognized when reading', async (encoding, hex) => {
  const path = scratch()('a')
  await open(path, 'w', { encoding }).print('a')
  expect([
    (await open(path).bytes()).toString('hex'),
    await open(path).text(),
    await open(path, { encoding }).text(),
  ]).toEqual([hex, 'a', 'a'])
})

test.each(['utf-32le', 'utf-32be'])(
  '%s without a BOM is rejected with its name, and so is an invalid code unit',
  async (encoding) => {
    await expect(feed([iconv.encode('hello\n', encoding)]).text()).rejects.toThrow(`encoding: '${encoding}'`)
    await expect(feed([Buffer.alloc(4, 0xd8)], { encoding }).text()).rejects.toMatchObject({
      code: 'ERR_DECODE',
    })
  },
)

test('a yen sign is encoded as 0x5C in Shift_JIS', async () => {
  expect(await open('|cat', { input: '¥‾', encoding: 'shift_jis' }).bytes()).toEqual(Buffer.of(0x5c, 0x7e))
})

describe('a charset declaration in a local document', () => {
  test.each([
    ['<?xml version="1.0" encoding="ISO-8859-1"?><a>\xe9', 'é'],
    ['<?xml version="1.0" encoding="ISO-8859-1"?><a>\xc3\xa9', 'é'],
    ["<?xml version='1.0' encoding='IBM855'?>\n\xe9", 'ж'],
    ['<?xml version="1.0" encoding="iso-2022-jp"?>\n\x1b$BF|\x1b(B', '日'],
    ['<!doctype html>\n<title>\xc1</title>\n<meta charset=koi8-r>\xd6', 'ж'],
    [
      '<!-- <meta charset=gbk> --><a title="<meta charset=gbk>"><meta name=a content="charset=gbk"><meta/charset="koi8-r" charset=gbk>\xd6',
      'ж',
    ],
    ['<meta content="text/html; charset=\'cp1251\'" http-equiv=Content-Type>\xe6', 'ж'],
    ['<meta charset=x-user-defined>\xe9', 'é'],
  ])('%j ends in %s, whether compressed or not and with any chunk sizes', async (text, last) => {
    const at = scratch()
    const readers = [
      open(at('a', latin1(text))),
      open(at('b', gzipSync(latin1(text)))),
      feed(splitInto(latin1(text), [3])),
    ]
    expect(
      await Promise.all(readers.map(async (reader) => (await reader.readLines()).join('').at(-1))),
    ).toEqual([last, last, last])
    expect((await open(at('a')).text()).at(-1)).toBe(last)
  })

  test('is ignored if the document is not markup', async () => {
    await expect(
      open(scratch()('a.txt', latin1('see <meta charset=koi8-r> \xd6'))).text(),
    ).rejects.toMatchObject({ code: 'ERR_DECODE' })
  })
})

describe('fallbackEncoding', () => {
  const ASCII = 'plain\n'.repeat(30_000)
  const lastLineAndEncoding = (bytes, options) =>
    open(scratch()('a', bytes), options, async (reader) => [
      (await reader.readLines()).at(-1),
      reader.encoding,
    ])

  test('is only used for text that is not UTF-8, however late that shows', async () => {
    const options = { fallbackEncoding: 'cp1251' }
    expect(await lastLineAndEncoding(latin1(`${ASCII}\xe6`), options)).toEqual(['ж', 'windows-1251'])
    expect(await lastLineAndEncoding(`${ASCII}é`, options)).toEqual(['é', 'utf-8'])
    expect(await lastLineAndEncoding(ASCII, options)).toEqual(['plain', 'utf-8'])
    await expect(lastLineAndEncoding(latin1('\xef\xbb\xbf\xe6'), options)).rejects.toMatchObject({
      code: 'ERR_DECODE',
    })
  })

  test('is not misled by a first line that is valid UTF-8, and is not used after UTF-8 was returned', async () => {
    expect(
      await open(scratch()('a', iconv.encode('学\n中文\n', 'gbk')), { fallbackEncoding: 'gbk' }).readLines(),
    ).toEqual(['学', '中文'])
    await expect(
      lastLineAndEncoding(latin1(`\xc3\xa9\n${ASCII}\xe9`), { fallbackEncoding: 'latin1' }),
    ).rejects.toThrow('line 30002')
  })

  test('does not delay the lines of a live source', async () => {
    const reader = await feed([latin1('a\n\xe9\n'), never], { fallbackEncoding: 'latin1' })
    expect([await reader.gets(), reader.encoding]).toEqual(['a', undefined])
    expect([await reader.gets(), reader.encoding]).toEqual(['é', 'latin1'])
    await reader.close()
  })

  test.each([...Object.entries(PROSE), ['utf-16le', 'hello, world']])(
    "'auto' detects %s",
    async (charset, text) => {
      expect(
        await lastLineAndEncoding(iconv.encode(`id\n${text}\n`, charset), { fallbackEncoding: 'auto' }),
      ).toEqual([text, charset])
    },
  )
})

describe('a DecodeError', () => {
  test.each(Object.entries(PROSE))(
    'suggests %s, and shows the line in that charset',
    async (charset, text) => {
      const { items, error } = await collect(
        open(scratch()('a', iconv.encode(`id\n${text}\n`, charset))).lines(),
      )
      expect(items).toEqual(['id'])
      expect(error.message).toContain(`{ encoding: '${charset}' }`)
      expect(error.message).toContain(text.slice(10, 25))
    },
  )

  test('suggests no other charset for one invalid line in UTF-8 text', async () => {
    const { message } = await failure(feed([`${PROSE['windows-1251']}\n`, [0xff, 10]]).text())
    expect(message).not.toContain('encoding:')
    expect(message).toContain("invalid: 'replace'")
  })

  test.each([
    ['%PDF-1.7\n%\xe2\xe3\xcf\xd3\n', 'a PDF document'],
    ['\x89PNG\r\n\x1a\n\0\0\0\rIHDR', 'a PNG image'],
    ['\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1', 'Office'],
  ])('names the binary format of %j, even with a fallback encoding', async (bytes, kind) => {
    for (const options of [{}, { fallbackEncoding: 'auto' }]) {
      await expect(feed([latin1(bytes)], options).text()).rejects.toThrow(kind)
    }
  })
})

test('a handle reports its charset', async () => {
  const path = scratch()('a', iconv.encode('\ufeffa\n', 'utf-16be'))
  expect(await open(path, async (reader) => [reader.encoding, await reader.gets(), reader.encoding])).toEqual(
    [undefined, 'a', 'utf-16be'],
  )
  expect([
    await open(path, 'a', (out) => out.encoding),
    await open(path, 'w', (out) => out.encoding),
  ]).toEqual(['utf-16be', 'utf-8'])
})
