import { gzipSync } from 'node:zlib'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { copy, open, OpenError } from '../../src/index.js'
import { ResponseNormalizer } from '../../src/network/normalize/response-normalizer.js'
import { chunkSizes, collect, splitInto, failure, read, scratch } from '../helpers/index.js'
import { MALFORMED, TRUNCATED } from '../helpers/responses.js'
import { certificate, serveProxy, serveRaw } from '../helpers/servers.js'

const OK = 'HTTP/1.1 200 OK\r\n'
const stayOpen = () => {}
const tls = certificate()

test.each(Object.entries(MALFORMED))(
  'a response with %s is read, whether it arrives at once or byte by byte',
  async (_, rawResponse) => {
    for (const pieces of [rawResponse, [...rawResponse]]) {
      expect(await open((await serveRaw(pieces)).url).text()).toBe('body')
    }
  },
)

test('normalized headers keep their meaning', async () => {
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

test.each([204, 304])('a %i response has no body, regardless of its Content-Length', async (status) => {
  const { url } = await serveRaw(`HTTP/1.1 ${status} X\r\nContent-Length: 5\r\n\r\n`, stayOpen)
  expect(await open(url, { check: false }).text()).toBe('')
})

test('gzip is decoded when a stray newline follows it, and when it is a Transfer-Encoding', async () => {
  const compressed = gzipSync('body').toString('latin1')
  for (const rawResponse of [
    `${OK}Content-Encoding: gzip\r\n\r\n${compressed}\n`,
    `${OK}Transfer-Encoding: gzip\r\n\r\n${compressed}`,
  ]) {
    expect(String(await open((await serveRaw(rawResponse)).url).bytes())).toBe('body')
  }
})

test.each([
  [
    `${OK}Content-Length: 4\r\nContent-Length: 5\r\n\r\nbody.`,
    'different values for Content-Length: 4 and 5',
  ],
  [`${OK}Content-Length: -4\r\n\r\nbody`, 'the Content-Length "-4" is invalid'],
  [`${OK}Transfer-Encoding: chunked, gzip\r\n\r\n`, 'Transfer-Encoding'],
  [`${OK}Transfer-Encoding: chunked\r\n\r\nxyz\r\n`, 'the chunk size "xyz" is invalid'],
  [`${OK}Transfer-Encoding: chunked\r\n\r\n2\r\nbody\r\n`, 'longer than its declared size'],
  ['SSH-2.0-OpenSSH\r\n', 'not HTTP'],
  ['HTTP/1.1 OK\r\n\r\n', 'status line'],
  ['HTTP/1.1 101 Switching\r\nUpgrade: x\r\n\r\n', 'another protocol'],
  [OK + 'A: 1\r\n'.repeat(50_000), 'longer than 262144 bytes'],
  ['HTTP/1.1 100 Continue\r\n\r\n'.repeat(20_000), 'longer than 262144 bytes'],
])(
  'an ambiguous response is rejected with the reason, and is not retried (%#)',
  async (rawResponse, reason) => {
    const { url, rawRequests } = await serveRaw(rawResponse, stayOpen)
    expect(await failure(open(url).text())).toMatchObject({
      code: 'ERR_BAD_RESPONSE',
      message: expect.stringContaining(reason),
    })
    expect(rawRequests).toHaveLength(1)
  },
)

test.each([
  [`${OK}Content-Length: 4\r\n\r\nbody`, 1],
  [[...`${OK}Transfer-Encoding: chunked\r\n\r\n4\r\nbody\r\n0\r\n\r\n`], 1],
  [MALFORMED['bare LF line endings'], 3],
  [MALFORMED['more bytes than its Content-Length'], 3],
])('a connection is reused only if its responses needed no repair (%#)', async (rawResponse, connections) => {
  const { url, sockets } = await serveRaw(rawResponse, stayOpen)
  for (let round = 0; round < 3; round++) expect(await open(url).text()).toBe('body')
  expect(sockets.size).toBe(connections)
})

test('a valid response is passed on in its original buffer', () => {
  const passed = []
  const normalizer = new ResponseNormalizer((bytes) => passed.push(bytes))
  const response = Buffer.from(`${OK}Transfer-Encoding: chunked\r\n\r\n4\r\nbody\r\n0\r\n\r\n`)
  normalizer.expectResponse('GET')
  normalizer.write(response)
  expect([passed.length, passed[0] === response, normalizer.repaired]).toEqual([1, true, false])
})

test('any response gives a body or an OpenError, and the result does not depend on how it is split', async () => {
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
  const outcome = (input) => {
    pieces = input
    return open(url, { retries: 0, maxRedirects: 0 })
      .bytes()
      .then(String, (error) => {
        expect(error).toBeInstanceOf(OpenError)
        return error.code
      })
  }
  await fc.assert(
    fc.asyncProperty(
      fc.constantFrom(...Object.values({ ...MALFORMED, ...TRUNCATED })),
      fc.array(edit, { maxLength: 3 }),
      chunkSizes,
      async (sample, edits, sizes) => {
        const text = edits.reduce(
          (result, [index, deleteCount, insertion]) =>
            result.slice(0, index) + insertion + result.slice(index + deleteCount),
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
])('over a %s connection', (_, serverTls) => {
  const options = { tls: { ca: tls.cert } }
  const reset = (_, tcpSocket) => tcpSocket.resetAndDestroy()

  test.each(Object.entries(TRUNCATED))(
    '%s throws ERR_TRUNCATED after delivering the bytes that arrived',
    async (_, rawResponse) => {
      const { items, error } = await collect(
        await open((await serveRaw(rawResponse, undefined, serverTls)).url, options),
      )
      expect([items.join(''), error.code]).toEqual(['half', 'ERR_TRUNCATED'])
    },
  )

  test('a reset truncates a body that has no length, even if it arrives with the last bytes', async () => {
    const path = scratch()('kept', 'good')
    const resetWithLastBytes = (socket, tcpSocket) => socket.write('more', () => tcpSocket.resetAndDestroy())
    for (const finish of [reset, resetWithLastBytes]) {
      const { url } = await serveRaw('HTTP/1.0 200 OK\r\n\r\nhalf', finish, serverTls)
      await expect(copy(url, path, options)).rejects.toMatchObject({ code: 'ERR_TRUNCATED' })
    }
    expect(read(path)).toBe('good')
  })

  test('neither a reset after a complete body nor a normal close is an error', async () => {
    expect(
      await open(
        (await serveRaw(`${OK}Content-Length: 4\r\n\r\nbody`, reset, serverTls)).url,
        options,
      ).text(),
    ).toBe('body')
    expect(await open((await serveRaw(`${OK}\r\nbody`, undefined, serverTls)).url, options).text()).toBe(
      'body',
    )
  })
})

test('a truncated body is also an error through a proxy tunnel', async () => {
  const { url } = await serveRaw(TRUNCATED['a body that stops inside a chunk'], undefined, tls)
  await expect(
    open(url, { tls: { ca: tls.cert }, proxy: (await serveProxy()).url }).text(),
  ).rejects.toMatchObject({ code: 'ERR_TRUNCATED' })
})

test("the user's header names keep their case, and default headers use the usual case", async () => {
  const { url, rawRequests } = await serveRaw(`${OK}Content-Length: 0\r\n\r\n`)
  await open(url, { headers: { SOAPAction: 'a', 'user-AGENT': 'b' }, body: 'x' }).text()
  expect(
    rawRequests[0]
      .match(/^[\w-]+(?=:)/gm)
      .sort()
      .join(' '),
  ).toBe('Accept Accept-Encoding Connection Content-Length Content-Type Host SOAPAction user-AGENT')
})

test.each([
  ['/caf\xe9 x', '/caf%E9%20x'],
  ['/a\x01b', '/a%01b'],
])('the Location %j is requested as %s', async (location, path) => {
  const { url, rawRequests } = await serveRaw((count) =>
    count ? `${OK}\r\n` : `HTTP/1.1 302 X\r\nLocation: ${location}\r\n\r\n`,
  )
  await open(url).text()
  expect(rawRequests[1].split(' ')[1]).toBe(path)
})

test('a download resumes even if the 206 response omits Content-Encoding', async () => {
  const compressed = gzipSync('body').toString('latin1')
  const rawResponses = [
    `${OK}ETag: "1"\r\nContent-Encoding: gzip\r\nContent-Length: ${compressed.length}\r\n\r\n${compressed.slice(0, 9)}`,
    `HTTP/1.1 206 X\r\nETag: "1"\r\nContent-Range: bytes 9-${compressed.length - 1}/${compressed.length}\r\n\r\n${compressed.slice(9)}`,
  ]
  expect(String(await open((await serveRaw((count) => rawResponses[count])).url).bytes())).toBe('body')
})
