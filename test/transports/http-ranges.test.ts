import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { describe, expect, test } from 'vitest'
import { open } from '../../src/index.js'
import { failure, numbered, scratch } from '../helpers/index.js'
import { serve, serveFtp, serveRanges } from '../helpers/servers.js'

const LINES = numbered(30_000)
const TEXT = `${LINES.join('\n')}\n`

/** Returns the first and the last offset that a request asks for, if it has a Range header. */
function requestedRange({ headers }, size) {
  const [, from, to] = /(\d*)-(\d*)/.exec(headers.range) ?? []
  if (from === undefined) return undefined
  if (from === '') return [Math.max(0, size - to), size - 1]
  return [Number(from), Math.min(to === '' ? Infinity : Number(to), size - 1)]
}

/** Answers a range request with `status`. `dropAfter` cuts the connection after that many bytes of the body. */
function sendRange(request, response, body, options = {}) {
  const { status = 206, sendsAll = false, chunked = false, dropAfter = Infinity, etag = '"1"' } = options
  const range = requestedRange(request, body.length)
  const part = range && !sendsAll ? body.slice(range[0], range[1] + 1) : body
  response.writeHead(range ? status : 200, {
    etag,
    ...(range && { 'content-range': `bytes ${range.join('-')}/${body.length}` }),
    ...(!(chunked && range) && { 'content-length': part.length }),
  })
  if (part.length <= dropAfter) response.end(part)
  else response.write(part.slice(0, dropAfter), () => response.socket.end())
}

function tarOfText() {
  const at = scratch()
  at('first', TEXT)
  at('second', 'the member')
  execFileSync('tar', ['-cf', 'a.tar', 'first', 'second'], { cwd: at() })
  return readFileSync(at('a.tar'))
}

/** Checks every way to read a part of a resource. `respond` gets the request, the response and the resource. */
function readsEveryPart(respond, statesSize = true) {
  const start = (body = TEXT) => serve((request, response) => respond(request, response, body))

  test.each([
    [{ start: 5 }, TEXT.slice(5)],
    [{ start: 5, end: 20 }, TEXT.slice(5, 21)],
    [{ end: 20 }, TEXT.slice(0, 21)],
    [{ start: -11 }, TEXT.slice(-11)],
    [{ start: -1e9 }, TEXT],
  ])('the range %j is exact', async (range, expected) => {
    const { url } = await start()
    expect(String(await open(url, range).bytes()) === expected).toBe(true)
  })

  test('seek, readAt and lastLines are exact', async () => {
    const { url } = await start()
    await open(url, async (reader) => {
      expect(String(await reader.readAt(100_000, 20))).toBe(TEXT.slice(100_000, 100_020))
      await reader.seek(200_000)
      expect((await reader.text()) === TEXT.slice(200_000)).toBe(true)
    })
    expect(await open(url).lastLines(2)).toEqual(LINES.slice(-2))
  })

  test.runIf(statesSize)('shards are exact', async () => {
    const { url } = await start()
    const shards = await Promise.all(
      [0, 1, 2].map((index) => open(url, { shard: { index, count: 3 } }).text()),
    )
    expect(shards.join('') === TEXT).toBe(true)
  })

  test('an archive member is exact', async () => {
    expect(await open((await start(tarOfText())).url, { member: 'second' }).text()).toBe('the member')
  })
}

describe.each([
  { sendsAll: false, chunked: false },
  { sendsAll: false, chunked: true },
  { sendsAll: true, chunked: false },
  { sendsAll: true, chunked: true },
])('from a server that answers 200 with Content-Range (%j)', (options) => {
  readsEveryPart(
    (request, response, body) => sendRange(request, response, body, { ...options, status: 200 }),
    !(options.sendsAll && options.chunked),
  )

  test('a download resumes only if the body is the range', async () => {
    const { url } = await serve((request, response, count) =>
      sendRange(request, response, TEXT, { ...options, status: 200, dropAfter: count ? Infinity : 100 }),
    )
    const result = await open(url)
      .text()
      .catch((error) => error.code)
    expect(result === (options.sendsAll ? 'ERR_TRUNCATED' : TEXT)).toBe(true)
  })
})

test('a 200 with Content-Range keeps its status, and is taken as it is if no range was requested', async () => {
  const { url } = await serve((_, response) =>
    response.writeHead(200, { 'content-range': 'bytes 5-9/10', 'content-length': 5 }).end('56789'),
  )
  for (const options of [{}, { start: 5 }]) {
    expect(await open(url, options, async (reader) => [reader.status, await reader.text()])).toEqual([
      200,
      '56789',
    ])
  }
})

test('a 200 that may or may not be a range is an error if the request cannot be repeated', async () => {
  const { url, requests } = await serve((request, response) =>
    sendRange(request, response, TEXT, { status: 200, chunked: true }),
  )
  expect((await failure(open(url, { start: 5, method: 'POST' }))).code).toBe('ERR_BAD_RESPONSE')
  expect(requests).toHaveLength(1)
})

describe.each([400, 403, 416, 500, 501])('a server that answers %i', (status) => {
  test.each([
    ['bytes=-N', /=-/],
    ['any range', /=/],
  ])('to %s can be read from its end', async (_, rejected) => {
    const { url } = await serve((request, response) =>
      rejected.test(request.headers.range)
        ? response.writeHead(status).end()
        : sendRange(request, response, TEXT),
    )
    expect(await open(url, { start: -11 }).text()).toBe('line 29999\n')
    expect(await open(url, { start: -11, end: TEXT.length - 7 }).text()).toBe('line ')
    expect(await open(url, { check: false }).lastLines(2)).toEqual(LINES.slice(-2))
  })
})

test('after bytes=-N is rejected, only ranges are requested', async () => {
  const { url, requests } = await serve((request, response, count) =>
    count === 0 ? response.writeHead(501).end() : sendRange(request, response, TEXT),
  )
  await open(url, { start: -11 }).bytes()
  const ranges = requests.map(({ headers }) => headers.range)
  expect(ranges).toEqual(['bytes=-11', 'bytes=0-16383', `bytes=${TEXT.length - 11}-${TEXT.length - 1}`])
})

test('the end of an empty resource is empty, and a resource that always fails reports its status', async () => {
  expect(await open((await serveRanges(() => ({ body: '' }))).url).lastLines(1)).toEqual([])
  for (const [status, requestCount] of [
    [404, 1],
    [501, 3],
  ]) {
    const { url, requests } = await serve((_, response) => response.writeHead(status).end())
    expect([(await failure(open(url, { start: -5 }))).status, requests.length]).toEqual([
      status,
      requestCount,
    ])
  }
})

describe('from a server that answers 501 to any range', () => {
  readsEveryPart((request, response, body) =>
    request.headers.range ? response.writeHead(501).end() : sendRange(request, response, body),
  )
})

describe('when a redirect leads to a signed URL that expires', () => {
  /** Only the signature `state.signature` is valid, so changing it makes the earlier URLs expire. */
  async function serveSigned(expiredStatus = 403) {
    const state = { signature: 0, etag: '"1"', dropAfter: Infinity, location: undefined }
    const storage = await serve((request, response) => {
      if (request.url !== `/${state.signature}`) {
        return response.writeHead(expiredStatus, { location: '/login' }).end()
      }
      sendRange(request, response, TEXT, state)
    })
    const origin = await serve((_, response) =>
      response.writeHead(302, { location: state.location ?? `${storage.url}/${state.signature}` }).end(),
    )
    return { state, storage, origin }
  }

  test.each([302, 400, 401, 403, 404, 410])('with %i, a seek asks the first URL again', async (status) => {
    const { state, storage, origin } = await serveSigned(status)
    await open(origin.url, { headers: { authorization: 'secret' } }, async (reader) => {
      state.signature++
      await reader.seek(200_000)
      expect((await reader.text()) === TEXT.slice(200_000)).toBe(true)
    })
    expect(origin.requests.map(({ headers }) => headers.authorization)).toEqual(['secret', 'secret'])
    expect(storage.requests.filter(({ headers }) => headers.authorization)).toEqual([])
  })

  test('a download resumes', async () => {
    const { state, origin } = await serveSigned()
    state.dropAfter = 100_000
    const reader = await open(origin.url)
    state.signature++
    expect((await reader.text()) === TEXT).toBe(true)
  })

  test('concurrent reads share one new URL, each time that it expires', async () => {
    const { state, origin } = await serveSigned()
    await open(origin.url, async (reader) => {
      for (const requestCount of [2, 3]) {
        state.signature++
        const parts = await Promise.all(LINES.slice(0, 20).map((_, index) => reader.readAt(index * 10, 10)))
        expect([parts.join(''), origin.requests.length]).toEqual([TEXT.slice(0, 200), requestCount])
      }
    })
  })

  test('another version behind the new URL is ERR_CHANGED', async () => {
    const { state, origin } = await serveSigned()
    await open(origin.url, async (reader) => {
      Object.assign(state, { signature: 1, etag: '"2"' })
      expect((await failure(reader.readAt(5, 5))).code).toBe('ERR_CHANGED')
    })
  })

  test('a new URL that fails too is an error, and is not tried again', async () => {
    const { state, storage, origin } = await serveSigned()
    await open(origin.url, async (reader) => {
      Object.assign(state, { signature: 1, location: `${storage.url}/wrong` })
      expect([(await failure(reader.readAt(5, 5))).status, origin.requests.length]).toEqual([403, 2])
    })
  })

  test('the option allow applies to the new URL', async () => {
    const { state, origin } = await serveSigned()
    const ftp = await serveFtp({ a: TEXT })
    await open(origin.url, { allow: ['http'] }, async (reader) => {
      Object.assign(state, { signature: 1, location: `${ftp.url}/a` })
      expect([(await failure(reader.readAt(5, 5))).code, ftp.commands]).toEqual(['ERR_NOT_ALLOWED', []])
    })
  })

  test('a POST that led to it is not sent again', async () => {
    const { state, origin } = await serveSigned()
    await open(origin.url, { body: 'order' }, async (reader) => {
      state.signature++
      expect([(await failure(reader.readAt(5, 5))).status, origin.requests.length]).toEqual([403, 1])
    })
  })
})
