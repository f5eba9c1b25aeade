import { appendFileSync, readdirSync, readFileSync, renameSync, rmSync } from 'node:fs'
import { PassThrough } from 'node:stream'
import { gzipSync } from 'node:zlib'
import fc from 'fast-check'
import iconv from 'iconv-lite'
import { memfs } from 'memfs'
import { describe, expect, test } from 'vitest'
import { createOpen, open } from '../../../src/index.js'
import { chunkSizes, collect, splitInto, failure, numbered, read, scratch } from '../../helpers/index.js'
import { reply, serve, serveFtp, serveRanges } from '../../helpers/servers.js'

/** Opens a seekable custom transport that returns its bytes in chunks of these sizes. */
function openInChunks(bytes, sizes, options, version = () => 'one') {
  const channelAt = (offset) => {
    const chunks = splitInto(bytes.subarray(offset), sizes)
    return {
      read: () => chunks.shift() ?? null,
      extent: { size: bytes.length, version: version(), readFrom: channelAt },
    }
  }
  return createOpen({ transports: { mem: { modes: ['r'], connect: () => channelAt(0) } } })(
    'mem://a',
    options,
  )
}

const CHARSETS = [
  { charset: 'utf-8', bom: '' },
  { charset: 'utf-8', bom: '\ufeff' },
  { charset: 'utf-16le', bom: '\ufeff' },
  { charset: 'utf-16be', bom: '\ufeff' },
  { charset: 'shift_jis', bom: '', encoding: 'shift_jis' },
]
const letters = fc
  .array(fc.constantFrom('a', 'b', '日', '上', '\n', '\r', '\r\n'), { maxLength: 40, size: 'max' })
  .map((all) => all.join(''))
const firstLine = (text) => /^([^\r\n]*)(\r\n|\r|\n|$)/.exec(text)

/** Polls `read(count)` until it returns data. */
async function streamRead(reader, count) {
  for (;;) {
    const chunk = reader.read(count)
    if (chunk) return chunk
    await new Promise(setImmediate)
  }
}

test('any mix of reads and seeks matches a simple model', async () => {
  const step = fc.tuple(
    fc.constantFrom('gets', 'gets', 'bytes', 'stream', 'seek', 'seek back', 'text'),
    fc.nat(45),
  )
  await fc.assert(
    fc.asyncProperty(
      letters,
      fc.constantFrom(...CHARSETS),
      chunkSizes,
      fc.array(step, { maxLength: 25, size: 'max' }),
      async (body, { charset, bom, encoding }, sizes, steps) => {
        const text = bom + body
        const bytes = iconv.encode(text, charset)
        const offsetOf = (index) => iconv.encode(text.slice(0, index), charset).length
        const reader = await openInChunks(bytes, sizes, { encoding })
        let at = 0
        let lineNumber = 0
        let ended = false
        for (const [kind, number] of steps) {
          const upTo = Math.min(text.length, at + (number % 6))
          const count = offsetOf(upTo) - offsetOf(at)
          const wanted = bytes.subarray(offsetOf(at), offsetOf(upTo))
          if (kind === 'bytes' || (kind === 'stream' && count > 0 && !ended && upTo < text.length)) {
            expect(await (kind === 'bytes' ? reader.bytes(count) : streamRead(reader, count))).toEqual(wanted)
            at = upTo
          } else if (kind.startsWith('seek')) {
            at = Math.min(number, text.length)
            lineNumber = 0
            await reader.seek(
              kind === 'seek back' && at < text.length ? offsetOf(at) - bytes.length : offsetOf(at),
            )
          } else if (kind !== 'stream') {
            at = Math.max(at, bom.length)
            const [consumed, line, ending] =
              kind === 'text' ? [text.slice(at), text.slice(at)] : firstLine(text.slice(at))
            expect(await reader[kind]()).toBe(kind === 'gets' && !consumed ? null : line)
            lineNumber += kind === 'gets' && consumed ? 1 : 0
            ended ||= !ending
            at += consumed.length
          }
          expect([reader.position, reader.lineNumber]).toEqual([offsetOf(at), lineNumber])
        }
        await reader.close()
      },
    ),
    { numRuns: 3 * fc.readConfigureGlobal().numRuns },
  )
})

test('any mix of reads, writes and seeks on a file matches a simple model, awaited or not', async () => {
  const at = scratch()
  const step = fc.tuple(
    fc.constantFrom('gets', 'bytes', 'print', 'write', 'seek', 'truncate'),
    fc.nat(30),
    fc.constantFrom('x', 'y\n', '\r', 'zz\r\nz'),
  )
  await fc.assert(
    fc.asyncProperty(
      fc.constantFrom('r+', 'w+', 'a+'),
      fc.boolean(),
      fc.array(step, { maxLength: 25, size: 'max' }),
      async (mode, awaited, steps) => {
        const file = await open(at('a', 'one\ntwo\r\nthree'), mode, { encoding: 'utf-8' })
        let content = mode === 'w+' ? '' : 'one\ntwo\r\nthree'
        let position = 0
        const results = []
        const expected = []
        for (const [kind, number, text] of steps) {
          const rest = content.slice(position)
          let result
          if (kind === 'gets') {
            const [consumed, line] = firstLine(rest)
            result = file.gets()
            position += consumed.length
            expected.push(consumed ? line : null)
          } else if (kind === 'bytes') {
            result = file.bytes(number).then(String)
            position += rest.slice(0, number).length
            expected.push(rest.slice(0, number))
          } else {
            if (kind === 'seek') position = number
            else if (kind === 'truncate') content = content.padEnd(number, '\0').slice(0, number)
            else {
              if (mode === 'a+') position = content.length
              const before = content.padEnd(position, '\0').slice(0, position)
              position += text.length
              content = before + text + content.slice(position)
            }
            const argument = kind === 'seek' || kind === 'truncate' ? number : text
            result = Promise.resolve(file[kind](argument)).then(() => 'done')
            expected.push('done')
          }
          results.push(result)
          if (awaited) {
            await result.then(() => expect([file.position, file.size]).toEqual([position, content.length]))
          }
        }
        await file.close()
        expect([await Promise.all(results), read(at('a'))]).toEqual([expected, content])
      },
    ),
  )
})

test('with any number of shards, each line is read once, in the shard where it starts', async () => {
  await fc.assert(
    fc.asyncProperty(
      letters,
      fc.constantFrom(...CHARSETS),
      chunkSizes,
      fc.integer({ min: 1, max: 20 }),
      async (body, { charset, bom, encoding }, sizes, count) => {
        const bytes = iconv.encode(bom + body, charset)
        const lines = Array.from(body.matchAll(/([^\r\n]*)(?:\r\n|\r|\n)|([^\r\n]+)$/g), (match) => ({
          line: match[1] ?? match[2],
          startOffset: match.index && iconv.encode(bom + body.slice(0, match.index), charset).length,
        }))
        for (let index = 0; index < count; index++) {
          const [from, to] = [index, index + 1].map((edge) => Math.floor((bytes.length * edge) / count))
          expect(await openInChunks(bytes, sizes, { encoding, shard: { index, count } }).readLines()).toEqual(
            lines
              .filter(({ startOffset }) => startOffset >= from && startOffset < to)
              .map(({ line }) => line),
          )
        }
      },
    ),
  )
})

const TEXT = `${numbered(50_000).join('\n')}\n`
const SOURCES = {
  'a file': () => [scratch()('a', TEXT), {}],
  memfs: () => ['/a', { fs: memfs({ '/a': TEXT }).fs }],
  'HTTP with ranges': async () => [(await serveRanges(() => ({ body: TEXT }))).url, {}],
  'HTTP without ranges': async () => [(await reply(TEXT, { 'content-length': TEXT.length })).url, {}],
  FTP: async () => [`${(await serveFtp({ a: TEXT })).url}/a`, {}],
  'FTP without REST': async () => [
    `${(await serveFtp({ a: TEXT }, { REST: (_, { say }) => say('502 no') })).url}/a`,
    {},
  ],
  'data:': () => [`data:;base64,${btoa(TEXT)}`, {}],
}

describe.each(Object.keys(SOURCES))('%s', (name) => {
  test('seeks forward, backward, from the end and past the end', async () => {
    const [spec, options] = await SOURCES[name]()
    await open(spec, options, async (reader) => {
      expect([reader.seekable, reader.size, await reader.gets(), reader.position]).toEqual([
        true,
        TEXT.length,
        'line 0',
        7,
      ])
      for (const offset of [400_000, 10, 20, 200_000, -11]) {
        await reader.seek(offset)
        expect(String(await reader.bytes(10))).toBe(TEXT.substr(offset, 10))
      }
      expect(String(await reader.bytes(10))).toBe('\n')
      await reader.seek(7)
      expect([(await reader.text()) === TEXT.slice(7), reader.position]).toEqual([true, TEXT.length])
      await reader.seek(1e9)
      expect([await reader.gets(), reader.position]).toEqual([null, 1e9])
    })
  })

  test('can be read from a negative start, and in shards', async () => {
    const [spec, options] = await SOURCES[name]()
    expect(
      await open(spec, { ...options, start: -11 }, async (tail) => [tail.position, await tail.text()]),
    ).toEqual([TEXT.length - 11, 'line 49999\n'])
    expect((await open(spec, { ...options, start: -1e9 }).text()) === TEXT).toBe(true)
    const shards = await Promise.all(
      [0, 1, 2].map((index) => open(spec, { ...options, shard: { index, count: 3 } }).text()),
    )
    expect([shards.join('') === TEXT, shards.every((shard) => shard.startsWith('line'))]).toEqual([
      true,
      true,
    ])
  })
})

test('the last bytes of a source of unknown size are found by reading it', async () => {
  const { url } = await reply(TEXT)
  expect(await open(url, { start: -6 }, async (tail) => [await tail.text(), tail.position])).toEqual([
    '49999\n',
    TEXT.length,
  ])
})

test('scattered small reads share a connection and download little data', async () => {
  const body = Buffer.alloc(20_000_000, 'abcdefg')
  const { url, requests, sockets } = await serveRanges(() => ({ body }))
  const ftp = await serveFtp({ a: body.subarray(0, 2e6) })
  for (const [spec, stride] of [
    [url, 900_000],
    [`${ftp.url}/a`, 90_000],
  ]) {
    await open(spec, async (reader) => {
      for (let offset = 20 * stride; offset > 0; offset -= stride) {
        await reader.seek(offset)
        expect(await reader.bytes(100)).toEqual(body.subarray(offset, offset + 100))
      }
    })
  }
  const fetched = requests.slice(1).reduce((sum, { sent }) => sum + sent, 0)
  expect([sockets.size, fetched, ftp.commands.filter((line) => line.startsWith('USER')).length]).toEqual([
    2,
    20 * 16_384,
    1,
  ])
})

test('a short seek forward makes no request', async () => {
  const { url, requests } = await serveRanges(() => ({ body: TEXT }))
  await open(url, async (reader) => {
    for (let offset = 0; offset < 300_000; offset += 30_000) {
      await reader.seek(offset).then(() => reader.bytes(5))
    }
  })
  expect(requests).toHaveLength(1)
})

describe('seeking in a resource that has changed fails', () => {
  const seekBack = async (readerPromise, change) => {
    const reader = await readerPromise
    await reader.text()
    change()
    const error = await failure(reader.seek(1))
    await reader.close()
    return error.code
  }

  test.each([true, false])('over HTTP (server honors If-Range: %s)', async (honorsIfRange) => {
    let etag = '"1"'
    const { url } = await serveRanges(() => ({ body: 'abc', headers: { etag }, honorsIfRange }))
    expect(await seekBack(open(url), () => (etag = '"2"'))).toBe('ERR_CHANGED')
  })

  test('over FTP and with a custom transport', async () => {
    const files = { a: 'abc' }
    expect(await seekBack(open(`${(await serveFtp(files)).url}/a`), () => (files.a = 'abcd'))).toBe(
      'ERR_CHANGED',
    )
    expect(
      await seekBack(
        openInChunks(Buffer.from('abc'), [1], {}, () => files.a),
        () => (files.a = ''),
      ),
    ).toBe('ERR_CHANGED')
  })

  test('in a file that is reopened, unless it was only appended to', async () => {
    const at = scratch()
    for (const change of [
      () => renameSync(at('b', 'abc'), at('a')),
      () => at('a', 'other, longer'),
      () => at('a', 'x'),
      () => rmSync(at('a')),
    ]) {
      expect(await seekBack(open(at('a', 'abc')), change)).toBe('ERR_CHANGED')
    }
    await open(at('a', 'one\n'), async (log) => {
      await log.text()
      appendFileSync(at('a'), 'two\n')
      await log.seek(log.position)
      expect(await log.text()).toBe('two\n')
    })
  })
})

test('an open file can still seek after it is deleted', async () => {
  const path = scratch()('a', TEXT)
  await open(path, async (reader) => {
    rmSync(path)
    await reader.seek(-11)
    expect(await reader.gets()).toBe('line 49999')
  })
})

test('a source that a seek has reopened is released by its end, close(), abort() or a signal', async () => {
  const path = scratch()('a', TEXT)
  const countOpenFds = () => readdirSync('/dev/fd').length
  const before = countOpenFds()
  const controller = new AbortController()
  const endings = [
    (reader) => reader.text(),
    (reader) => reader.close(),
    (reader) => reader.abort(),
    (reader) => {
      controller.abort()
      return failure(reader.gets())
    },
  ]
  for (const end of endings) {
    const reader = await open(path, { signal: controller.signal })
    await reader.text()
    await reader.seek(0)
    expect(() => reader.pipe(new PassThrough())).toThrow('After seek()')
    expect(countOpenFds()).toBe(before + 1)
    await end(reader)
    await expect.poll(countOpenFds).toBe(before)
  }
})

test('a source that cannot seek explains why, and can still be read', async () => {
  const gzipPath = scratch()('a.gz', gzipSync('a\nb\n'))
  const { url } = await serve((request, response) =>
    request.headers['accept-encoding'] === 'identity'
      ? response.end('a\nb\n')
      : response.writeHead(200, { 'content-encoding': 'gzip' }).end(readFileSync(gzipPath)),
  )
  for (const [spec, reason] of [
    ["|printf 'a\\nb\\n'", 'sequentially'],
    [gzipPath, 'compressed'],
    [url, 'decodeContent: false'],
  ]) {
    await open(spec, async (reader) => {
      await reader.gets()
      expect(await failure(reader.seek(0))).toMatchObject({
        code: 'ERR_NOT_SEEKABLE',
        message: expect.stringContaining(reason),
      })
      expect([reader.seekable, reader.position, await reader.gets()]).toEqual([false, 2, 'b'])
    })
  }
  expect(
    await open(url, { decodeContent: false }, (reader) => reader.seek(2).then(() => reader.text())),
  ).toBe('b\n')
  for (const spec of ['|echo a', gzipPath]) {
    await expect(open(spec, { shard: { index: 0, count: 2 } })).rejects.toMatchObject({
      code: 'ERR_NOT_SEEKABLE',
    })
  }
})

test('a compressed file can seek for bytes, but text can only be read from the start', async () => {
  await open(scratch()('a.gz', gzipSync('a\n')), async (reader) => {
    await reader.seek(-4)
    expect((await reader.bytes(4)).readUInt32LE()).toBe(2)
    await reader.seek(3)
    await expect(reader.gets()).rejects.toMatchObject({ code: 'ERR_NOT_SEEKABLE' })
    await reader.seek(0)
    expect(await reader.text()).toBe('a\n')
  })
})

test('invalid positions are rejected', async () => {
  const path = scratch()('a', 'a\0b')
  for (const options of [
    { shard: { index: 2, count: 2 } },
    { shard: { index: 0, count: 1 }, start: 1 },
    { start: 0.5 },
  ]) {
    await expect(open(path, options)).rejects.toThrow(TypeError)
  }
  await expect(open(path, 'w', { shard: { index: 0, count: 1 } })).rejects.toThrow("mode 'r'")
  await expect(open(path, { shard: { index: 0, count: 1 } }).readLines({ separator: '\0' })).rejects.toThrow(
    'separator',
  )
  await open(path, async (reader) => {
    for (const call of [reader.seek('1'), reader.bytes(-1)]) await expect(call).rejects.toThrow(TypeError)
  })
})

describe('the + modes', () => {
  test('edit in place, also on memfs, and stream from the shared position', async () => {
    const { fs } = memfs({ '/a': 'one\ntwo\nthree\n' })
    await open('/a', 'r+', { fs }, async (file) => {
      await file.gets()
      await file.puts('TWO')
      expect((await collect(file)).items.join('')).toBe('three\n')
      await file.truncate(8)
    })
    expect(fs.readFileSync('/a', 'utf8')).toBe('one\nTWO\n')
  })

  test('create files as fs.open does, and reject what cannot be edited', async () => {
    const at = scratch()
    await expect(open(at('a'), 'r+')).rejects.toMatchObject({ code: 'ENOENT' })
    await open(at('a'), 'wx+', (file) => file.print('a'))
    await expect(open(at('a'), 'wx+')).rejects.toMatchObject({ code: 'EEXIST' })
    for (const call of [
      [at('a'), 'w+', { atomic: true }],
      [at('a'), 'w+', { compression: 'gzip' }],
      ['/dev/null', 'r+'],
      ['|cat', 'w+'],
    ]) {
      await expect(open(...call)).rejects.toMatchObject({ code: 'ERR_UNSUPPORTED_MODE' })
    }
    expect(read(at('a'))).toBe('a')
  })
})

test('the start option honors the BOM of a file', async () => {
  const path = scratch()('wide', Buffer.from('\ufeffhello\n你好世界', 'utf-16le'))
  expect(await open(path, { start: -4 }).text()).toBe('世界')
})

test.each([
  [{ start: 10 }, 10, 100],
  [{ start: 10, end: 59 }, 10, 60],
])('a server that sends short ranges and no size is asked for the rest: %j', async (options, from, to) => {
  const body = Buffer.from(Array.from({ length: 100 }, (_, index) => index))
  const { url } = await serve((request, response) => {
    const first = Number(/\d+/.exec(request.headers.range))
    const part = body.subarray(first, first + 20)
    if (part.length === 0) return response.writeHead(416).end()
    response
      .writeHead(206, { etag: '"1"', 'content-range': `bytes ${first}-${first + part.length - 1}/*` })
      .end(part)
  })
  expect(await open(url, options).bytes()).toEqual(body.subarray(from, to))
})
