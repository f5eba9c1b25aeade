import { gzipSync } from 'node:zlib'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { copy, open, OpenError } from '../../src/index.js'
import { ResponseNormalizer } from '../../src/network/wire/response-normalizer.js'
import { chunkSizes, collect, splitInto, failure, read, scratch } from '../helpers/index.js'
import { TRUNCATED, SLOPPY } from '../helpers/responses.js'
import { certificate, serveProxy, serveRaw } from '../helpers/servers.js'

const OK = 'HTTP/1.1 200 OK\r\n'
const stayOpen = () => {}
const tls = certificate()

test.each(Object.entries(SLOPPY))('a reply with %s is read, whole or byte by byte', async (_, answer) => {
  for (const pieces of [answer, [...answer]]) {
    expect(await open((await serveRaw(pieces)).url).text()).toBe('body')
  }
})

test('mended fields keep their meaning', async () => {
  const { url } = await serveRaw(
    `\r\nHTTP/1.1  201 Made\nno colon\nA: 1\n 2\nB : \xc3\xa0\nC: a\0b\nContent-Length: 0\n\n`,
  )
  const { status, statusText, headers } = await open(url, (response) => response)
  expect([status, statusText, ...'abc'.split('').map((name) => headers.get(name))]).toEqual([
    201,
    'Made',
    '1 2',
    '\xc3\xa0',
    'a b',
  ])
})

test.each([204, 304])('a %i has no body, whatever its length says', async (status) => {
  const { url } = await serveRaw(`HTTP/1.1 ${status} X\r\nContent-Length: 5\r\n\r\n`, stayOpen)
  expect(await open(url, { check: false }).text()).toBe('')
})

test('packing is undone with a stray line end after it, and also as a transfer coding', async () => {
  const packed = gzipSync('body').toString('latin1')
  for (const answer of [
    `${OK}Content-Encoding: gzip\r\n\r\n${packed}\n`,
    `${OK}Transfer-Encoding: gzip\r\n\r\n${packed}`,
  ]) {
    expect(String(await open((await serveRaw(answer)).url).bytes())).toBe('body')
  }
})

test.each([
  [
    `${OK}Content-Length: 4\r\nContent-Length: 5\r\n\r\nbody.`,
    'different values for Content-Length: 4 and 5',
  ],
  [`${OK}Content-Length: -4\r\n\r\nbody`, 'Content-Length is "-4"'],
  [`${OK}Transfer-Encoding: chunked, gzip\r\n\r\n`, 'Transfer-Encoding'],
  [`${OK}Transfer-Encoding: chunked\r\n\r\nxyz\r\n`, 'the size of a chunk is "xyz"'],
  [`${OK}Transfer-Encoding: chunked\r\n\r\n2\r\nbody\r\n`, 'longer than its size says'],
  ['SSH-2.0-OpenSSH\r\n', 'not HTTP'],
  ['HTTP/1.1 OK\r\n\r\n', 'status line'],
  ['HTTP/1.1 101 Switching\r\nUpgrade: x\r\n\r\n', 'another protocol'],
  [OK + 'A: 1\r\n'.repeat(50_000), 'longer than 262144 bytes'],
  ['HTTP/1.1 100 Continue\r\n\r\n'.repeat(20_000), 'longer than 262144 bytes'],
])('an ambiguous reply is refused with its reason, and asked for once (%#)', async (answer, reason) => {
  const { url, heads } = await serveRaw(answer, stayOpen)
  expect(await failure(open(url).text())).toMatchObject({
    code: 'ERR_BAD_RESPONSE',
    message: expect.stringContaining(reason),
  })
  expect(heads).toHaveLength(1)
})

test.each([
  [`${OK}Content-Length: 4\r\n\r\nbody`, 1],
  [[...`${OK}Transfer-Encoding: chunked\r\n\r\n4\r\nbody\r\n0\r\n\r\n`], 1],
  [SLOPPY['line ends of LF alone'], 3],
  [SLOPPY['more than its length'], 3],
])('only a connection that needed no mending is used again (%#)', async (answer, connections) => {
  const { url, sockets } = await serveRaw(answer, stayOpen)
  for (let round = 0; round < 3; round++) expect(await open(url).text()).toBe('body')
  expect(sockets.size).toBe(connections)
})

test('a sound reply passes in the buffer that it came in', () => {
  const passed = []
  const mender = new ResponseNormalizer((bytes) => passed.push(bytes))
  const reply = Buffer.from(`${OK}Transfer-Encoding: chunked\r\n\r\n4\r\nbody\r\n0\r\n\r\n`)
  mender.expect('GET')
  mender.take(reply)
  expect([passed.length, passed[0] === reply, mender.mended]).toEqual([1, true, false])
})

test('any bytes in any chunks give a reply or one of our errors, and the same one', async () => {
  const edit = fc.tuple(
    fc.nat(120),
    fc.nat(3),
    fc.oneof(
      fc.constantFrom('', '\r', '\n', ' ', ':', '0', '\r\n\r\n'),
      fc.string({ unit: fc.nat(255).map(String.fromCharCode), maxLength: 3 }),
    ),
  )
  let pieces
  const { url } = await serveRaw(() => pieces)
  const outcome = (given) => {
    pieces = given
    return open(url, { retries: 0, maxRedirects: 0 })
      .bytes()
      .then(String, (error) => (expect(error).toBeInstanceOf(OpenError), error.code))
  }
  await fc.assert(
    fc.asyncProperty(
      fc.constantFrom(...Object.values({ ...SLOPPY, ...TRUNCATED })),
      fc.array(edit, { maxLength: 3 }),
      chunkSizes,
      async (sample, edits, sizes) => {
        const text = edits.reduce(
          (sum, [at, drop, put]) => sum.slice(0, at) + put + sum.slice(at + drop),
          sample,
        )
        expect(await outcome(splitInto(Buffer.from(text, 'latin1'), sizes))).toBe(await outcome(text))
      },
    ),
  )
})

describe.each([
  ['plain', undefined],
  ['TLS', tls],
])('over a %s connection', (_, secure) => {
  const options = { tls: { ca: tls.cert } }
  const reset = (_, raw) => raw.resetAndDestroy()

  test.each(Object.entries(TRUNCATED))('a cut in %s is an error after what arrived', async (_, answer) => {
    const { items, error } = await collect(
      await open((await serveRaw(answer, undefined, secure)).url, options),
    )
    expect([items.join(''), error.code]).toEqual(['half', 'ERR_TRUNCATED'])
  })

  test('a reset is a cut of a body with no length, also if it comes with the last bytes', async () => {
    const path = scratch()('kept', 'good')
    const atOnce = (socket, raw) => socket.write('more', () => raw.resetAndDestroy())
    for (const finish of [reset, atOnce]) {
      const { url } = await serveRaw('HTTP/1.0 200 OK\r\n\r\nhalf', finish, secure)
      await expect(copy(url, path, options)).rejects.toMatchObject({ code: 'ERR_TRUNCATED' })
    }
    expect(read(path)).toBe('good')
  })

  test('a reset after a whole body is none, and nor is an orderly end', async () => {
    expect(
      await open((await serveRaw(`${OK}Content-Length: 4\r\n\r\nbody`, reset, secure)).url, options).text(),
    ).toBe('body')
    expect(await open((await serveRaw(`${OK}\r\nbody`, undefined, secure)).url, options).text()).toBe('body')
  })
})

test('a cut is an error through a tunnel too', async () => {
  const { url } = await serveRaw(TRUNCATED['inside a chunk'], undefined, tls)
  await expect(
    open(url, { tls: { ca: tls.cert }, proxy: (await serveProxy()).url }).text(),
  ).rejects.toMatchObject({ code: 'ERR_TRUNCATED' })
})

test('header names go out as typed, and ours as usual', async () => {
  const { url, heads } = await serveRaw(`${OK}Content-Length: 0\r\n\r\n`)
  await open(url, { headers: { SOAPAction: 'a', 'user-AGENT': 'b' }, body: 'x' }).text()
  expect(
    heads[0]
      .match(/^[\w-]+(?=:)/gm)
      .sort()
      .join(' '),
  ).toBe('Accept Accept-Encoding Connection Content-Length Content-Type Host SOAPAction user-AGENT')
})

test.each([
  ['/caf\xe9 x', '/caf%E9%20x'],
  ['/a\x01b', '/a%01b'],
])('the Location %j is asked for as %s', async (location, path) => {
  const { url, heads } = await serveRaw((count) =>
    count ? `${OK}\r\n` : `HTTP/1.1 302 X\r\nLocation: ${location}\r\n\r\n`,
  )
  await open(url).text()
  expect(heads[1].split(' ')[1]).toBe(path)
})

test('a 206 may leave out what describes the whole', async () => {
  const packed = gzipSync('body').toString('latin1')
  const answers = [
    `${OK}ETag: "1"\r\nContent-Encoding: gzip\r\nContent-Length: ${packed.length}\r\n\r\n${packed.slice(0, 9)}`,
    `HTTP/1.1 206 X\r\nETag: "1"\r\nContent-Range: bytes 9-${packed.length - 1}/${packed.length}\r\n\r\n${packed.slice(9)}`,
  ]
  expect(String(await open((await serveRaw((count) => answers[count])).url).bytes())).toBe('body')
})
