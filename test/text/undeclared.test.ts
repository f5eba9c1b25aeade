import { execFileSync } from 'node:child_process'
import { describe, expect, test } from 'vitest'
import { open } from '../../src/index.js'
import { collect, feed, numbered, scratch, splitInto } from '../helpers/index.js'

const iconv = (input, to, from = 'UTF-8') => execFileSync('iconv', ['-f', from, '-t', to], { input })
const AUTO = { fallbackEncoding: 'auto' }
const ASCII_LINES = numbered(300)
const afterAscii = (bytes) => Buffer.concat([Buffer.from(`${ASCII_LINES.join('\n')}\n`), bytes])

const PROSE = {
  'simplified Chinese': '我们的文件需要使用正确的编码打开，否则会出现乱码，这是一个常见的问题。',
  'traditional Chinese': '我們的檔案需要使用正確的編碼開啟，否則會出現亂碼，這是一個常見的問題。',
  Japanese: '東京都の天気予報は、明日午後から雨。交通機関の運行情報に注意。',
  Korean: '모든 인간은 태어날 때부터 자유로우며 그 존엄과 권리에 있어 동등하다.',
}

describe.each(['utf-16le', 'utf-16be'])('%s without a BOM', (encoding) => {
  test.each([
    ...Object.values(PROSE),
    ...Object.values(PROSE).map((text) => `id,text\r\n1,${text}\r\n`),
    '你好\n',
    '你好，世界',
    '中华人民共和国',
    '日本語の文章',
    '안녕하세요',
    '无法打开 config.json 文件',
  ])("%j is read with 'auto', and is otherwise rejected with its charset", async (text) => {
    const bytes = iconv(text, encoding)
    const path = scratch()('a', bytes)
    expect(await open(path, AUTO).text()).toBe(text)
    expect(await feed(splitInto(bytes, [2]), AUTO).readLines()).toEqual(text.trimEnd().split('\r\n'))
    for (const options of [{}, { fallbackEncoding: 'gbk' }]) {
      await expect(open(path, options).text()).rejects.toThrow(`{ encoding: '${encoding}' }`)
    }
  })

  test.each(Object.entries(PROSE))('in %s is read in shards and from the end', async (_, text) => {
    // The bytes of 上 include that of a line feed.
    const lines = Array.from({ length: 1500 }, (_, index) => `${text}上${index}`)
    const path = scratch()('a', iconv(`${lines.join('\n')}\n`, encoding))
    const shards = [0, 1, 2].map((index) => open(path, { ...AUTO, shard: { index, count: 3 } }).readLines())
    expect((await Promise.all(shards)).flat()).toEqual(lines)
    expect(await open(path, AUTO).lastLines(2)).toEqual(lines.slice(-2))
    await expect(open(path).lastLines(2)).rejects.toThrow(encoding)
    await expect(open(path, { shard: { index: 1, count: 3 } }).text()).rejects.toThrow(encoding)
  })
})

describe('ISO-2022-JP', () => {
  test.each([
    ['ESC $ B', iconv('日本語\n', 'ISO-2022-JP'), '日本語'],
    ['ESC $ @', Buffer.from('\x1b$@F|K\\\x1b(J\n'), '日本'],
    ['ESC ( I', Buffer.from('\x1b(I12\x1b(B\n'), 'ｱｲ'],
    ['ESC ( J', Buffer.from('\x1b(J\\100\x1b(B\n'), '¥100'],
    ['a long run', iconv(`${'日本語'.repeat(300)}\n`, 'ISO-2022-JP'), '日本語'.repeat(300)],
  ])('with %s is read or rejected, wherever it starts', async (_, bytes, line) => {
    const at = scratch()
    const late = at('late', afterAscii(bytes))
    for (const path of [at('early', bytes), late]) {
      for (const options of [AUTO, { fallbackEncoding: 'iso-2022-jp' }, { encoding: 'iso-2022-jp' }]) {
        expect(await open(path, options).lastLines(1)).toEqual([line])
        expect((await open(path, options).text()).endsWith(`${line}\n`)).toBe(true)
      }
      await expect(open(path).text()).rejects.toThrow("{ encoding: 'iso-2022-jp' }")
    }
    const { items, error } = await collect(open(late).lines())
    expect([items, error]).toMatchObject([ASCII_LINES, { code: 'ERR_DECODE', lineNumber: 301 }])
  })

  test('is rejected at the end of a line that is longer than the sample', async () => {
    const chunks = ['a'.repeat(100_000), iconv('日本\n', 'ISO-2022-JP'), 'b\n']
    await expect(feed(chunks).readLines()).rejects.toThrow("{ encoding: 'iso-2022-jp' }")
  })
})

describe('an ISO-2022 charset without a decoder', () => {
  test.each([
    ['ISO-2022-KR', PROSE.Korean],
    ['ISO-2022-CN', PROSE['simplified Chinese']],
    ['ISO-2022-JP-2', '日本語の丂'],
  ])('%s is rejected with advice that works', async (charset, text) => {
    const at = scratch()
    const bytes = iconv(`${text}\n`, charset)
    for (const content of [bytes, afterAscii(bytes)]) {
      const path = at('a', content)
      for (const options of [{}, AUTO, { fallbackEncoding: 'iso-2022-jp' }, { fallbackEncoding: 'cp1252' }]) {
        await expect(open(path, options).readLines()).rejects.toMatchObject({ code: 'ERR_DECODE' })
        await expect(open(path, options).text()).rejects.toThrow(`iconv -f ${charset} -t UTF-8`)
      }
      expect(String(iconv(content, 'UTF-8', charset))).toContain(text)
      expect(await open(path, { encoding: 'utf-8' }).text()).toBe(String(content))
      expect(await open(path, { invalid: 'replace' }).text()).toBe(String(content))
    }
  })

  test('ISO-2022-KR is rejected far from its only escape sequence', async () => {
    const path = scratch()('a', `\x1b$)C${'\x0eGQ1[\x0f\n'.repeat(20_000)}`)
    await expect(open(path, { shard: { index: 1, count: 2 } }).text()).rejects.toThrow('ISO-2022-KR')
    await expect(open(path).lastLines(1)).rejects.toThrow('ISO-2022-KR')
  })
})

describe('other text is not mistaken for these', () => {
  test.each([
    'Bush hid the facts',
    '\x1b[1;31merror\x1b(B\x1b[m \x1b(0lqqk\x1b(B \x0elqqk\x0f \x1b]0;title\x07 $B\n',
    'one\0two\0six\0ten\0',
    'done\n\0',
    '8=FIX.4.2\x019=65\x0135=A\x0149=SERVER\x0156=CLIENT\x01',
    'US\x01CA\x01MX\x01\n',
    'ввода\0цветовой\0',
    `é\n${ASCII_LINES.join('\n')}\n\x1b$)C in a UTF-8 log\n`,
  ])('UTF-8 sample %#', async (text) => {
    for (const options of [{}, AUTO]) expect(await feed([text], options).text()).toBe(text)
  })

  test.each([
    ['shift_jis', 'スリランカ\n'],
    ['shift_jis', 'データベース\0インポートライブラリ\0'],
    ['big5', '孟加拉'],
    ['gbk', '中文'],
    ['euc-kr', '한국어'],
    ['windows-1251', 'Москва'],
    ['windows-1252', 'Grüße'],
  ])('%s %j', async (fallbackEncoding, text) => {
    expect(await feed([iconv(text, fallbackEncoding)], { fallbackEncoding }).text()).toBe(text)
  })
})
