import { createHash, randomBytes } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { gzipSync } from 'node:zlib'
import { describe, expect, test } from 'vitest'
import { open } from '../../src/index.js'
import { collect, failure, startScript, success, until } from '../helpers/index.js'
import { reply, serve, serveRanges } from '../helpers/servers.js'

const checksum = (bytes) => createHash('sha256').update(bytes).digest('hex')

describe('retries', () => {
  const failing = (times, fail) =>
    serve((request, response, count) => (count < times ? fail(response) : response.end('ok')))

  test.each([429, 502, 503, 504, 'reset'])('a GET is tried again after %s', async (status) => {
    const fail = (response) =>
      status === 'reset'
        ? response.socket.resetAndDestroy()
        : response.writeHead(status, { 'retry-after': 0 }).end()
    expect(await open((await failing(2, fail)).url).text()).toBe('ok')
    const { url, requests } = await failing(9, fail)
    await expect(open(url, { retries: 1 })).rejects.toMatchObject(
      status === 'reset' ? { code: 'ERR_CONNECTION' } : { status },
    )
    expect(requests).toHaveLength(2)
  })

  test.each([
    [500, 'GET'],
    [503, 'POST'],
  ])('%i to a %s is not', async (status, method) => {
    const { url, requests } = await reply('', {}, status)
    await expect(open(url, { method })).rejects.toMatchObject({ status })
    expect(requests).toHaveLength(1)
  })

  test('Retry-After is waited for', async () => {
    const times = []
    const { url } = await serve((_, response) =>
      response.writeHead(times.push(performance.now()) > 1 ? 200 : 503, { 'retry-after': 1 }).end(),
    )
    await open(url).text()
    expect(times[1] - times[0]).toBeGreaterThan(990)
  })

  test.each(['31', new Date(Date.now() + 3_600_000).toUTCString()])(
    'a Retry-After past 30 s is an error (%#)',
    async (wait) => {
      const { url, requests } = await reply('', { 'retry-after': wait }, 429)
      await expect(open(url)).rejects.toMatchObject({
        status: 429,
        message: expect.stringContaining('Retry-After'),
      })
      expect(requests).toHaveLength(1)
    },
  )
})

describe('a body that is cut', () => {
  const body = '0123456789'
  const longAgo = 'Thu, 02 Jan 2020 03:04:05 GMT'

  test('20 times during 50 MB has the right checksum', async () => {
    const large = randomBytes(50_000_000)
    const { url, requests } = await serveRanges(() => ({ body: large }), 2_400_000)
    expect(checksum(await open(url).bytes())).toBe(checksum(large))
    expect(requests.length).toBeGreaterThan(20)
  })

  test('resumes by an old Last-Modified, within a range, and beneath a content coding', async () => {
    expect(
      await open((await serveRanges(() => ({ body, headers: { 'last-modified': longAgo } }), 3)).url).text(),
    ).toBe(body)
    expect(await open((await serveRanges(() => ({ body }), 2)).url, { start: 2, end: 8 }).text()).toBe(
      '2345678',
    )
    const packed = { body: gzipSync(body), headers: { etag: '"1"', 'content-encoding': 'gzip' } }
    expect(String(await open((await serveRanges(() => packed, 7)).url).bytes())).toBe(body)
  })

  test.each([
    ['the file changes', (count) => ({ body: count ? 'abcdefghij' : body, headers: { etag: `"${count}"` } })],
    [
      'it changes and If-Range is ignored',
      (count) => ({
        body: count ? 'abcdefghij' : body,
        headers: { etag: `"${count}"` },
        heedsIfRange: false,
      }),
    ],
    ['its size changes under one ETag', (count) => ({ body: body + 'x'.repeat(count) })],
    ['the ETag is weak', () => ({ body, headers: { etag: 'W/"1"', 'last-modified': longAgo } })],
    ['the date is too new', () => ({ body, headers: { 'last-modified': longAgo, date: longAgo } })],
    ['there is no validator', () => ({ body, headers: {} })],
    ['the rest starts elsewhere', () => ({ body, shift: 1 })],
  ])('is an error if %s', async (_, version) => {
    const { items, error } = await collect(await open((await serveRanges(version, 4)).url))
    expect([items.join(''), error.code]).toEqual(['0123', 'ERR_TRUNCATED'])
  })

  test('gives up when tries bring no progress', async () => {
    const { url, requests } = await serveRanges(() => ({ body }), 0)
    expect((await failure(open(url).text())).code).toBe('ERR_TRUNCATED')
    expect(requests).toHaveLength(3)
  })
})

describe.each([
  ['honours Range', () => serveRanges(() => ({ body: '0123456789' }))],
  ['ignores Range', () => reply('0123456789', { 'content-length': 10 })],
  ['ignores Range and packs', () => reply(gzipSync('0123456789'), { 'content-encoding': 'gzip' })],
])('from a server that %s', (_, start) => {
  test.each([
    [{ start: 3, end: 5 }, '345'],
    [{ start: 7 }, '789'],
    [{ end: 1 }, '01'],
    [{ start: 8, end: 50 }, '89'],
    [{ start: 10 }, ''],
  ])('%j gives %j', async (range, expected) => {
    await open((await start()).url, range, async (response) => {
      expect(response.contentLength).toBe(response.contentEncoding.length > 0 ? undefined : expected.length)
      expect(await response.text()).toBe(expected)
    })
  })
})

test('a range that starts late is an error, and one that comes in parts is joined', async () => {
  const late = await serveRanges(() => ({ body: '0123456789', shift: 1 }))
  await expect(open(late.url, { start: 2 })).rejects.toMatchObject({ code: 'ERR_BAD_RESPONSE' })
  const parts = await serveRanges(() => ({ body: '0123456789', most: 3 }))
  expect(await open(parts.url, { start: 2 }).text()).toBe('23456789')
})

test('a whole body is whole, though the server hangs up before a slow reader has it', async () => {
  const { url } = await serve((request, response) =>
    response.end(Buffer.alloc(1e6), () => request.socket.end()),
  )
  let size = 0
  await open(url, async (response) => {
    await sleep(100)
    for await (const chunk of response) size += await sleep(2, chunk.length)
  })
  expect(size).toBe(1e6)
})

test('a part of unknown size is not taken for the rest', async () => {
  const { url } = await serve((_, response, count) => {
    if (count > 0) response.writeHead(206, { etag: '"1"', 'content-range': 'bytes 4-5/*' }).end('45')
    else response.writeHead(200, { etag: '"1"' }).write('0123', () => response.socket.end())
  })
  await expect(open(url).text()).rejects.toMatchObject({ code: 'ERR_TRUNCATED' })
})

test('an abort while waiting to resume lets the script exit', async () => {
  const { url, requests } = await serve((_, response, count) => {
    if (count > 0) response.writeHead(503, { 'retry-after': 30 }).end()
    else {
      response
        .writeHead(200, { etag: '"1"', 'content-encoding': 'gzip' })
        .write('\x1f', () => response.socket.end())
    }
  })
  const code = `const stop = new AbortController(); process.stdin.once('data', () => stop.abort())
    await open('${url}/a.gz', { signal: stop.signal }).catch((error) => console.log(error.name))`
  const { child, done } = startScript(code)
  await until(() => requests.length === 2)
  child.stdin.end('abort')
  expect(await done).toEqual(success('AbortError\n'))
})

test('a range does not cut an error body, and a bare 416 is past the end', async () => {
  expect(await open((await reply('not found', {}, 404)).url, { start: 4, end: 5, check: false }).text()).toBe(
    'not found',
  )
  expect(await open((await reply('', {}, 416)).url, { start: 4 }).text()).toBe('')
})
