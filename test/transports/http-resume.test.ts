import { createHash, randomBytes } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { gzipSync } from 'node:zlib'
import { describe, expect, test } from 'vitest'
import { open } from '../../src/index.js'
import { collect, failure, startScript, success, until } from '../helpers/index.js'
import { reply, serve, serveRanges } from '../helpers/servers.js'

const checksum = (bytes) => createHash('sha256').update(bytes).digest('hex')

describe('retries', () => {
  const serveFailures = (times, fail) =>
    serve((request, response, count) => (count < times ? fail(response) : response.end('ok')))

  test.each([429, 502, 503, 504, 'reset'])('a GET is retried after %s', async (status) => {
    const fail = (response) =>
      status === 'reset'
        ? response.socket.resetAndDestroy()
        : response.writeHead(status, { 'retry-after': 0 }).end()
    expect(await open((await serveFailures(2, fail)).url).text()).toBe('ok')
    const { url, requests } = await serveFailures(9, fail)
    await expect(open(url, { retries: 1 })).rejects.toMatchObject(
      status === 'reset' ? { code: 'ERR_CONNECTION' } : { status },
    )
    expect(requests).toHaveLength(2)
  })

  test.each([
    [500, 'GET'],
    [503, 'POST'],
  ])('a %i response to a %s is not retried', async (status, method) => {
    const { url, requests } = await reply('', {}, status)
    await expect(open(url, { method })).rejects.toMatchObject({ status })
    expect(requests).toHaveLength(1)
  })

  test('a retry waits for the delay in Retry-After', async () => {
    const times = []
    const { url } = await serve((_, response, count) => {
      times.push(performance.now())
      response.writeHead(count > 0 ? 200 : 503, { 'retry-after': 1 }).end()
    })
    await open(url).text()
    expect(times[1] - times[0]).toBeGreaterThan(990)
  })

  test.each(['31', new Date(Date.now() + 3_600_000).toUTCString()])(
    'a Retry-After of more than 30 s is an error (%#)',
    async (retryAfter) => {
      const { url, requests } = await reply('', { 'retry-after': retryAfter }, 429)
      await expect(open(url)).rejects.toMatchObject({
        status: 429,
        message: expect.stringContaining('Retry-After'),
      })
      expect(requests).toHaveLength(1)
    },
  )
})

describe('a download whose connection drops', () => {
  const body = '0123456789'
  const longAgo = 'Thu, 02 Jan 2020 03:04:05 GMT'

  test('20 times in 50 MB still has the right checksum', async () => {
    const large = randomBytes(50_000_000)
    const { url, requests } = await serveRanges(() => ({ body: large }), 2_400_000)
    expect(checksum(await open(url).bytes())).toBe(checksum(large))
    expect(requests.length).toBeGreaterThan(20)
  })

  test('resumes with an old Last-Modified, within a range, and with a Content-Encoding', async () => {
    expect(
      await open((await serveRanges(() => ({ body, headers: { 'last-modified': longAgo } }), 3)).url).text(),
    ).toBe(body)
    expect(await open((await serveRanges(() => ({ body }), 2)).url, { start: 2, end: 8 }).text()).toBe(
      '2345678',
    )
    const compressed = { body: gzipSync(body), headers: { etag: '"1"', 'content-encoding': 'gzip' } }
    expect(String(await open((await serveRanges(() => compressed, 7)).url).bytes())).toBe(body)
  })

  test.each([
    ['the file changes', (count) => ({ body: count ? 'abcdefghij' : body, headers: { etag: `"${count}"` } })],
    [
      'the file changes and the server ignores If-Range',
      (count) => ({
        body: count ? 'abcdefghij' : body,
        headers: { etag: `"${count}"` },
        honorsIfRange: false,
      }),
    ],
    ['the size changes but the ETag does not', (count) => ({ body: body + 'x'.repeat(count) })],
    ['the ETag is weak', () => ({ body, headers: { etag: 'W/"1"', 'last-modified': longAgo } })],
    ['Last-Modified is too recent', () => ({ body, headers: { 'last-modified': longAgo, date: longAgo } })],
    ['there is no validator', () => ({ body, headers: {} })],
    ['the resumed range starts at the wrong offset', () => ({ body, shift: 1 })],
  ])('fails if %s', async (_, resourceFor) => {
    const { items, error } = await collect(await open((await serveRanges(resourceFor, 4)).url))
    expect([items.join(''), error.code]).toEqual(['0123', 'ERR_TRUNCATED'])
  })

  test('fails when retries make no progress', async () => {
    const { url, requests } = await serveRanges(() => ({ body }), 0)
    expect((await failure(open(url).text())).code).toBe('ERR_TRUNCATED')
    expect(requests).toHaveLength(3)
  })
})

describe.each([
  ['honors Range', () => serveRanges(() => ({ body: '0123456789' }))],
  ['ignores Range', () => reply('0123456789', { 'content-length': 10 })],
  [
    'ignores Range and compresses the body',
    () => reply(gzipSync('0123456789'), { 'content-encoding': 'gzip' }),
  ],
])('from a server that %s', (_, startServer) => {
  test.each([
    [{ start: 3, end: 5 }, '345'],
    [{ start: 7 }, '789'],
    [{ end: 1 }, '01'],
    [{ start: 8, end: 50 }, '89'],
    [{ start: 10 }, ''],
  ])('the range %j returns %j', async (range, expected) => {
    await open((await startServer()).url, range, async (response) => {
      expect(response.contentLength).toBe(response.contentEncoding.length > 0 ? undefined : expected.length)
      expect(await response.text()).toBe(expected)
    })
  })
})

test('a range that starts too late is an error, and a range that arrives in parts is joined', async () => {
  const late = await serveRanges(() => ({ body: '0123456789', shift: 1 }))
  await expect(open(late.url, { start: 2 })).rejects.toMatchObject({ code: 'ERR_BAD_RESPONSE' })
  const parts = await serveRanges(() => ({ body: '0123456789', maxLength: 3 }))
  expect(await open(parts.url, { start: 2 }).text()).toBe('23456789')
})

test('a slow reader gets the complete body even if the server has already disconnected', async () => {
  const { url } = await serve((request, response) =>
    response.end(Buffer.alloc(1e6), () => request.socket.end()),
  )
  let size = 0
  await open(url, async (response) => {
    await sleep(100)
    for await (const chunk of response) {
      await sleep(2)
      size += chunk.length
    }
  })
  expect(size).toBe(1e6)
})

test('a resumed range with an unknown total size is not mistaken for the rest of the body', async () => {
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
  const code = `const controller = new AbortController(); process.stdin.once('data', () => controller.abort())
    await open('${url}/a.gz', { signal: controller.signal }).catch((error) => console.log(error.name))`
  const { child, done } = startScript(code)
  await until(() => requests.length === 2)
  child.stdin.end('abort')
  expect(await done).toEqual(success('AbortError\n'))
})

test('a range does not apply to an error body, and a 416 without Content-Range means an empty range', async () => {
  expect(await open((await reply('not found', {}, 404)).url, { start: 4, end: 5, check: false }).text()).toBe(
    'not found',
  )
  expect(await open((await reply('', {}, 416)).url, { start: 4 }).text()).toBe('')
})
