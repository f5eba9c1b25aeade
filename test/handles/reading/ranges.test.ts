// Text that is read from the middle of a source, compared with a simple model.
import { once } from 'node:events'
import { gzipSync } from 'node:zlib'
import fc from 'fast-check'
import iconv from 'iconv-lite'
import { describe, expect, test } from 'vitest'
import { createOpen, open } from '../../../src/index.js'
import { chunkSizes, failure, feed, scratch } from '../../helpers/index.js'
import { serve, serveFtp, serveRanges } from '../../helpers/servers.js'
import { encodedTexts, LEGACY, linesOf, SEEKABLE, SEQUENTIAL, textBetween, UNICODE } from './sources.js'

const KEEP_ENDS = { chomp: false }
// Where a legacy multibyte character starts can only be told by a second, parallel read.
const textsFor = (name) =>
  encodedTexts(name in SEEKABLE && name !== 'a custom transport' ? [...UNICODE, ...LEGACY] : UNICODE)
const offsetsIn = (texts) =>
  texts.chain((text) => {
    const last = text.bytes.length
    const offset = fc.integer({ min: Math.max(0, last - 170), max: last })
    return fc.tuple(fc.constant(text), offset, offset)
  })

describe.each(Object.entries({ ...SEEKABLE, ...SEQUENTIAL }))('%s', (name, prepare) => {
  const texts = textsFor(name)

  test('a range that starts or ends anywhere has the characters that are wholly in it', async () => {
    const openBytes = await prepare()
    const property = fc.asyncProperty(offsetsIn(texts), chunkSizes, async ([text, one, other], sizes) => {
      const { bytes, characters, options } = text
      const start = Math.min(one, other)
      const read = (range) => openBytes(bytes, sizes, { ...options, ...range })
      expect(await read({ start }).text()).toBe(textBetween(characters, start))
      if (start < bytes.length) {
        expect(await read({ start: start - bytes.length }).readLines(KEEP_ENDS)).toEqual(
          linesOf(textBetween(characters, start)),
        )
      }
      // A few bytes are too little to tell the charset by.
      const end = Math.max(one, other, 20)
      const expected = textBetween(characters, start, end + 1)
      expect(await read({ start, end }).text()).toBe(expected)
      expect(await read({ start, end }).readLines(KEEP_ENDS)).toEqual(linesOf(expected))
    })
    await fc.assert(property)
  })
})

describe.each(Object.entries(SEEKABLE))('%s', (name, prepare) => {
  const texts = textsFor(name)

  test('the shards have each line once, in the charset of the whole text', async () => {
    const openBytes = await prepare()
    const counts = fc.integer({ min: 1, max: 7 })
    const property = fc.asyncProperty(texts, chunkSizes, counts, async (text, sizes, count) => {
      const lines = []
      for (let index = 0; index < count; index++) {
        const shard = openBytes(text.bytes, sizes, { ...text.options, shard: { index, count } })
        lines.push(...(await shard.readLines(KEEP_ENDS)))
      }
      expect(lines).toEqual(linesOf(textBetween(text.characters, 0)))
    })
    await fc.assert(property, { numRuns: fc.readConfigureGlobal().numRuns / 2 })
  })

  test('any mix of seeks and reads matches the model, awaited or not', async () => {
    const openBytes = await prepare()
    const step = fc.tuple(
      fc.constantFrom('gets', 'gets', 'text', 'bytes', 'readAt', 'lastLines'),
      fc.nat(400),
    )
    const steps = fc.array(step, { maxLength: 12, size: 'max' })
    const property = fc.asyncProperty(
      texts,
      chunkSizes,
      steps,
      fc.boolean(),
      async (text, sizes, plan, awaited) => {
        const { bytes, characters, options } = text
        const reader = await openBytes(bytes, sizes, options)
        const results = []
        const expected = []
        for (const [method, number] of plan) {
          const offset = number % (bytes.length + 2)
          const rest = textBetween(characters, offset)
          const [line = null, nextLine = null] = linesOf(rest)
          if (method !== 'readAt') results.push(reader.seek(offset))
          const [calls, values] = {
            gets: () => [
              [reader.gets(KEEP_ENDS), reader.gets(KEEP_ENDS)],
              [line, nextLine],
            ],
            text: () => [[reader.text()], [rest]],
            bytes: () => [[reader.bytes(5)], [bytes.subarray(offset, offset + 5)]],
            readAt: () => [[reader.readAt(offset, 9)], [bytes.subarray(offset, offset + 9)]],
            lastLines: () => [[reader.lastLines(2, KEEP_ENDS)], [linesOf(rest).slice(-2)]],
          }[method]()
          results.push(...calls)
          expected.push(...(method === 'readAt' ? [] : [undefined]), ...values)
          if (awaited) await Promise.all(calls)
        }
        expect(await Promise.all(results)).toEqual(expected)
        await reader.close()
      },
    )
    await fc.assert(property)
  })

  test('UTF-16 without a BOM is refused wherever reading starts', async () => {
    const openBytes = await prepare()
    const bytes = iconv.encode(`${'name,price\n'.repeat(20)}${'こんにちは\n'.repeat(20)}`, 'utf-16le')
    const refusal = { code: 'ERR_DECODE', message: expect.stringContaining("encoding: 'utf-16le'") }
    const read = (options) => openBytes(bytes, [99], options)
    await expect(read({ start: -8 }).text()).rejects.toMatchObject(refusal)
    await expect(read({ shard: { index: 9, count: 10 } }).text()).rejects.toMatchObject(refusal)
    const reader = await read({})
    await reader.seek(-8)
    await expect(reader.gets()).rejects.toMatchObject(refusal)
  })
})

test('invalid bytes at the start of a range are an error, unless they are the rest of a character', async () => {
  const path = scratch()('a', Buffer.from('one\n\xa9 two\n', 'latin1'))
  await expect(open(path, { start: 4 }).text()).rejects.toMatchObject({ code: 'ERR_DECODE' })
  await expect(open(path, { shard: { index: 1, count: 3 } }).text()).rejects.toMatchObject({
    code: 'ERR_DECODE',
  })
})

test('start can point at text or gzip data of its own, inside a larger file', async () => {
  const at = scratch()
  const after = (bytes, options) =>
    open(at('a', Buffer.concat([Buffer.of(1, 2, 3), bytes])), { start: 3, ...options })
  expect(await after(gzipSync('é\n')).text()).toBe('é\n')
  expect(await after(iconv.encode('\ufeff日本', 'utf-16le')).text()).toBe('日本')
  expect(await after(iconv.encode('日本', 'utf-16le'), { encoding: 'utf-16le' }).text()).toBe('日本')
})

test('text from the middle of a gzip file is refused, also with a fallback charset', async () => {
  const path = scratch()('a.gz', gzipSync('some text\n'.repeat(50)))
  await expect(open(path, { start: -20, fallbackEncoding: 'latin1' }).text()).rejects.toMatchObject({
    code: 'ERR_NOT_SEEKABLE',
  })
})

test("with 'auto', a short range gets the charset that the start of the text shows", async () => {
  const text =
    'Все счастливые семьи похожи друг на друга, каждая несчастливая семья несчастлива по-своему.\nя\n'
  const path = scratch()('a', iconv.encode(text, 'windows-1251'))
  expect(await open(path, { start: -2, fallbackEncoding: 'auto' }).text()).toBe('я\n')
})

test('the end of a log on a server is read even if the log grows between requests', async () => {
  const { url } = await serveRanges((count) => ({
    body: `${'日本語\n'.repeat(1000)}${'more\n'.repeat(count)}`,
    headers: { etag: `"${count}"` },
  }))
  expect(await open(url, { start: -15 }).readLines()).toEqual(['語', '日本語'])
})

test('text from the middle of an FTP file does not interrupt the download if a second login is refused', async () => {
  const text = '日本語\n'.repeat(300_000)
  let logins = 0
  const { url, commands } = await serveFtp(
    { a: Buffer.from(text) },
    { USER: (_, { say }) => say(logins++ ? '421 too many' : '331 ok') },
  )
  expect((await open(`${url}/a`, { start: 1 }).text()) === text.slice(1)).toBe(true)
  expect(commands.filter((line) => line.startsWith('RETR'))).toHaveLength(1)
})

test('a custom transport whose channels share one position is not read in parallel for text', async () => {
  const bytes = iconv.encode(`\ufeff${'日本語\n'.repeat(50_000)}`, 'utf-16le')
  let position = 0
  function readFrom(offset) {
    position = offset
    const read = () => (position < bytes.length ? bytes.subarray(position, (position += 4096)) : null)
    return { read, extent: { size: bytes.length, readFrom } }
  }
  const openShared = createOpen({ transports: { mem: { modes: ['r'], connect: () => readFrom(0) } } })
  const lines = await openShared('mem://a', { start: -80_000 }).readLines()
  expect([lines.length, new Set(lines)]).toEqual([10_000, new Set(['日本語'])])
})

test('with encoding, UTF-16 without a BOM can be read from inside a character', async () => {
  const at = scratch()
  const read = (text, start) =>
    open(at('a', iconv.encode(text, 'utf-16le')), { encoding: 'utf-16le', start }).text()
  expect(await read('上海 一\n上海', 9)).toBe('上海')
  expect(await read('😀c\n', 2)).toBe('c\n')
})

test.each([
  ['fails', (response) => response.writeHead(503).end()],
  ['is never answered', () => {}],
])('a range is read if the request for the first bytes %s', async (_, answer) => {
  const { url, requests } = await serve((request, response) => {
    if (request.headers.range !== 'bytes=5000-') return answer(response)
    response.writeHead(206, { etag: '"1"', 'content-range': 'bytes 5000-5001/5002' }).end('ok')
  })
  expect([await open(url, { start: 5000 }).text(), requests.length]).toEqual(['ok', 2])
  expect([await open(url, { start: 5000, encoding: 'utf-8' }).text(), requests.length]).toEqual(['ok', 3])
})

test('UTF-16 is recognized from a short first chunk when a separator is used', async () => {
  const bytes = iconv.encode('one,two,three', 'utf-16le')
  const reader = feed([bytes.subarray(0, 3), bytes.subarray(3)], { fallbackEncoding: 'auto' })
  expect(await reader.readLines({ separator: ',' })).toEqual(['one', 'two', 'three'])
})

test("with compression: 'auto', no readAt() returns compressed bytes", async () => {
  await open(scratch()('a.gz', gzipSync('text')), { compression: 'auto' }, async (reader) => {
    const errors = await Promise.all([0, 1].map((offset) => failure(reader.readAt(offset, 2))))
    expect(errors.map(({ code }) => code)).toEqual(['ERR_NOT_SEEKABLE', 'ERR_NOT_SEEKABLE'])
    expect(await reader.text()).toBe('text')
  })
})

test('readAt() works with a server that handles one request at a time', async () => {
  const body = Buffer.alloc(30e6, 'abc')
  const ranges = await serveRanges(() => ({ body, headers: { etag: '"1"', 'accept-ranges': 'bytes' } }))
  let previous
  const { url } = await serve((request, response) => {
    const turn = Promise.resolve(previous).then(() => ranges.server.emit('request', request, response))
    previous = turn.then(() => once(response, 'close'))
  })
  expect(String(await open(url, (reader) => reader.readAt(20e6 + 1, 3)))).toBe('abc')
})
