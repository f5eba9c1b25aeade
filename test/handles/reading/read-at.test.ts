import {
  appendFileSync,
  chmodSync,
  existsSync,
  readdirSync,
  truncateSync,
  utimesSync,
  writeFileSync,
} from 'node:fs'
import fc from 'fast-check'
import { memfs } from 'memfs'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { createOpen, open } from '../../../src/index.js'
import { failure, never, numbered, read, scratch, splitInto, until } from '../../helpers/index.js'
import { reply, serve, serveFtp, serveRanges } from '../../helpers/servers.js'
import { serveStore } from '../../transports/stores/stand-in.js'

const TEXT = `${numbered(150_000).join('\n')}\n`
const BYTES = Buffer.from(TEXT)
const SFTP_SERVER = ['/usr/lib/openssh', '/usr/libexec', '/usr/libexec/openssh', '/usr/lib/ssh']
  .map((directory) => `${directory}/sftp-server`)
  .find((path) => existsSync(path))

const part = (offset, length) => TEXT.slice(offset, offset + length)
const countOpen = (sockets) => [...sockets].filter((socket) => !socket.destroyed).length
const countLogins = ({ commands }) => commands.filter((line) => line.startsWith('USER')).length

async function expectParallelReads(reader) {
  const offsets = Array.from({ length: 20 }, (_, index) => index * 70_001)
  const parts = await Promise.all(offsets.map((offset) => reader.readAt(offset, 30)))
  expect(parts.map(String)).toEqual(offsets.map((offset) => part(offset, 30)))
}

/** Replaces ssh with OpenSSH's SFTP server, which logs to the file `log`. */
function serveSftp() {
  const at = scratch()
  chmodSync(at('ssh', `#!/bin/sh\nexec ${SFTP_SERVER} -e -l INFO 2>"\${0%/*}/log"`), 0o755)
  vi.stubEnv('PATH', `${at()}:${process.env.PATH}`)
  onTestFinished(() => vi.unstubAllEnvs())
  const count = (pattern) => read(at('log')).match(pattern)?.length ?? 0
  return {
    path: at('a', TEXT),
    url: `sftp://127.0.0.1${at('a')}`,
    countOpenFiles: () => count(/^open "/gm) - count(/^close "/gm),
  }
}

/** Starts an FTP server that refuses more than `maxLogins` logins at once. */
async function serveLimitedFtp(files, maxLogins, overrides = {}) {
  const logins = new Set()
  function PASS(_, { say, control }) {
    if ([...logins].filter((socket) => socket.readable).length >= maxLogins) return say('530 too many logins')
    logins.add(control.setNoDelay())
    say('230 in')
  }
  const server = await serveFtp(files, { PASS, ...overrides })
  return { ...server, url: `${server.url}/a`, logins }
}

function openCustom(state, options) {
  const channelAt = (offset) => {
    const chunks = splitInto(BYTES.subarray(offset), [50_000, 7])
    const extent = { offset, size: BYTES.length, version: state.version, readFrom: channelAt }
    return { read: () => chunks.shift() ?? null, extent }
  }
  return createOpen({ transports: { mem: { modes: ['r'], connect: () => channelAt(0) } } })(
    'mem://a',
    options,
  )
}

const opener =
  (spec, options = {}) =>
  () =>
    open(spec, options)
const SOURCES = {
  'a file': () => opener(scratch()('a', TEXT)),
  memfs: () => opener('/a', { fs: memfs({ '/a': TEXT }).fs }),
  'HTTP with ranges': async () => opener((await serveRanges(() => ({ body: BYTES }))).url),
  'HTTP with ranges and no validator': async () =>
    opener((await serveRanges(() => ({ body: BYTES, headers: {} }))).url),
  'HTTP without ranges': async () => opener((await reply(BYTES, { 'content-length': BYTES.length })).url),
  FTP: async () => opener((await serveLimitedFtp({ a: BYTES }, Infinity)).url),
  'FTP with one login': async () => opener((await serveLimitedFtp({ a: BYTES }, 1)).url),
  'FTP with one login and without REST': async () =>
    opener((await serveLimitedFtp({ a: BYTES }, 1, { REST: (_, { say }) => say('502 no') })).url),
  ...(SFTP_SERVER && { SFTP: () => opener(serveSftp().url) }),
  async S3() {
    const store = await serveStore()
    store.put(BYTES)
    return opener('s3://bucket/key', { s3: store.s3, partSize: 64 * 1024 })
  },
  'data:': () => opener(`data:;base64,${btoa(TEXT)}`),
  'a Blob': () => opener(new Blob([BYTES])),
  'a custom transport': () => () => openCustom({ version: '1' }),
}

describe.each(Object.keys(SOURCES))('%s', (name) => {
  test('readAt works before, during and after a sequential read', async () => {
    const reader = await (await SOURCES[name]())()
    await expectParallelReads(reader)
    expect([reader.position, await reader.gets()]).toEqual([0, 'line 0'])
    const [rest] = await Promise.all([reader.text(), expectParallelReads(reader)])
    expect(rest === TEXT.slice(7)).toBe(true)
    await expectParallelReads(reader)
    await Promise.all([expectParallelReads(reader), reader.seek(7)])
    expect(await reader.gets()).toBe('line 1')
    await reader.close()
  })

  test('readAt is shorter only at the end', async () => {
    const reader = await (await SOURCES[name]())()
    expect((await reader.readAt(1, 1e9)).equals(BYTES.subarray(1))).toBe(true)
    expect(String(await reader.readAt(TEXT.length - 3, 10))).toBe('99\n')
    for (const offset of [TEXT.length, TEXT.length + 5]) {
      expect(await reader.readAt(offset, 10)).toHaveLength(0)
    }
    await reader.close()
  })

  test('any mix of readAt, gets and seek matches a simple model', async () => {
    const openSource = await SOURCES[name]()
    const offsets = fc.integer({ min: 0, max: TEXT.length - 1000 })
    const step = fc.tuple(fc.constantFrom('readAt', 'readAt', 'gets', 'seek'), offsets, fc.nat(100_000))
    const property = fc.asyncProperty(fc.array(step, { maxLength: 20, size: 'max' }), async (steps) => {
      const reader = await openSource()
      const checks = []
      let position = 0
      for (const [kind, offset, length] of steps) {
        if (kind === 'readAt') {
          checks.push(reader.readAt(offset, length).then((bytes) => String(bytes) === part(offset, length)))
        } else if (kind === 'seek') {
          await reader.seek(offset)
          position = offset
        } else {
          const lineEnd = TEXT.indexOf('\n', position)
          expect(await reader.gets()).toBe(TEXT.slice(position, lineEnd))
          position = lineEnd + 1
        }
      }
      expect(await Promise.all(checks)).not.toContain(false)
      expect(reader.position).toBe(position)
      await reader.close()
    })
    await fc.assert(property, { numRuns: Math.ceil(fc.readConfigureGlobal().numRuns / 30) })
  })
})

describe.each(['a file', ...(SFTP_SERVER ? ['SFTP'] : [])])('when %s changes in place', (name) => {
  function create() {
    const { path, url = path } = name === 'SFTP' ? serveSftp() : { path: scratch()('a', TEXT) }
    utimesSync(path, 1e9, 1e9)
    return { path, url }
  }

  describe.each([
    ['after a readAt', (reader) => reader.readAt(0, 10)],
    ['after a gets', (reader) => reader.gets()],
    ['after its end', (reader) => reader.text()],
  ])('%s', (_, readSome) => {
    test.each([
      ['overwritten', (path) => writeFileSync(path, TEXT.toUpperCase())],
      ['overwritten with more', (path) => writeFileSync(path, `more ${TEXT}`)],
      ['truncated', (path) => truncateSync(path, 100)],
    ])('readAt is ERR_CHANGED if it is %s', async (_, change) => {
      const { path, url } = create()
      await open(url, async (reader) => {
        await readSome(reader)
        change(path)
        const errors = await Promise.all([20, 500_000].map((offset) => failure(reader.readAt(offset, 10))))
        expect(errors.map(({ code }) => code)).toEqual(['ERR_CHANGED', 'ERR_CHANGED'])
      })
    })

    test('readAt still works if it grows', async () => {
      const { path, url } = create()
      await open(url, async (reader) => {
        await readSome(reader)
        for (const line of ['one\n', 'two\n']) {
          appendFileSync(path, line)
          await expectParallelReads(reader)
        }
      })
    })
  })

  test('a seek still follows the change', async () => {
    const { path, url } = create()
    await open(url, async (reader) => {
      await reader.readAt(0, 10)
      writeFileSync(path, TEXT.toUpperCase())
      await reader.seek(1_000_000)
      expect(String(await reader.bytes(30))).toBe(part(1_000_000, 30).toUpperCase())
    })
  })
})

test('in a + mode, readAt sees the writes before it', async () => {
  await open(scratch()('a', 'one two'), 'r+', async (file) => {
    expect(String(await file.readAt(0, 7))).toBe('one two')
    await file.print('ONE')
    await file.truncate(5)
    expect(String(await file.readAt(0, 7))).toBe('ONE t')
  })
})

test('readAt is ERR_CHANGED if a remote source has another version', async () => {
  const state = { version: '"1"' }
  const files = { a: BYTES }
  const store = await serveStore()
  store.put(BYTES)
  const readers = await Promise.all([
    open((await serveRanges(() => ({ body: BYTES, headers: { etag: state.version } }))).url),
    open((await serveLimitedFtp(files, Infinity)).url),
    open((await serveLimitedFtp(files, 1)).url),
    open('s3://bucket/key', { s3: store.s3 }),
    openCustom(state),
  ])
  state.version = '"2"'
  files.a = 'other'
  store.put(TEXT.toUpperCase())
  for (const reader of readers) {
    expect((await failure(reader.readAt(1, 2))).code).toBe('ERR_CHANGED')
    await reader.close()
  }
})

describe('over HTTP', () => {
  test('one readAt after another uses the same connection, also if the response is chunked', async () => {
    const { url, requests } = await serve((request, response) => {
      const [first, last] = request.headers.range?.match(/\d+/g).map(Number) ?? []
      if (first === undefined) return response.end(BYTES)
      response.writeHead(206, { 'content-range': `bytes ${first}-${last}/${BYTES.length}` })
      response.write(BYTES.subarray(first, last + 1), () =>
        setImmediate(() => setImmediate(() => response.end())),
      )
    })
    await open(url, async (reader) => {
      for (let offset = 0; offset < 10; offset++) {
        expect(String(await reader.readAt(offset, 9))).toBe(part(offset, 9))
      }
    })
    expect(new Set(requests.slice(1).map(({ socket }) => socket)).size).toBe(1)
  })

  test('a large first response is dropped if it is unread, and requested again when it is read', async () => {
    const body = Buffer.alloc(30_000_000, TEXT)
    const { url, requests } = await serveRanges(() => ({ body }))
    await open(url, { start: 7 }, async (reader) => {
      await reader.readAt(1000, 10)
      await until(() => requests[0].socket.destroyed)
      expect(requests).toHaveLength(2)
      expect((await reader.bytes()).equals(body.subarray(7))).toBe(true)
    })
  })

  test('the first response is kept if the server refuses a second request', async () => {
    const { url } = await serve((_, response, count) =>
      count ? response.writeHead(403).end() : response.end(BYTES),
    )
    await open(url, async (reader) => {
      expect((await failure(reader.readAt(5, 5))).status).toBe(403)
      expect((await reader.text()) === TEXT).toBe(true)
    })
  })
})

describe('over FTP', () => {
  test('parallel reads share one extra login, and leave the sequential download alone', async () => {
    const server = await serveLimitedFtp({ a: BYTES }, Infinity)
    await open(server.url, async (reader) => {
      await expectParallelReads(reader)
      expect((await reader.text()) === TEXT).toBe(true)
    })
    const downloadCount = server.commands.filter((line) => line.startsWith('RETR')).length
    expect([countLogins(server), downloadCount]).toEqual([2, 21])
    await until(() => countOpen(server.logins) === 0)
  })

  test('a second login that was refused is not tried again', async () => {
    const server = await serveLimitedFtp({ a: BYTES }, 1)
    await open(server.url, expectParallelReads)
    expect(countLogins(server)).toBe(2)
    await until(() => countOpen(server.logins) === 0)
  })

  test('an idle session that the server has closed is replaced', async () => {
    const server = await serveLimitedFtp({ a: BYTES }, Infinity)
    await open(server.url, async (reader) => {
      await reader.readAt(0, 10)
      const idle = [...server.logins][1]
      idle.destroy()
      await expectParallelReads(reader)
    })
    expect(countLogins(server)).toBe(3)
  })
})

describe.each([
  ['close()', (reader) => reader.close(), { code: 'ERR_CLOSED' }],
  ['abort()', (reader) => reader.abort(), { code: 'ERR_CLOSED' }],
  ['the signal', (_, controller) => controller.abort(), { name: 'AbortError' }],
])('%s rejects pending reads and leaves nothing open', (_, stop, expected) => {
  /** `isPending` tells when to stop, and `countLeft` how many things are still open. */
  async function check(spec, { options, prepare, isPending, countLeft }) {
    const controller = new AbortController()
    const reader = await open(spec, { ...options, signal: controller.signal })
    await prepare?.(reader)
    const errors = Array.from({ length: 12 }, (_, index) => failure(reader.readAt(index + 1, 1000)))
    if (isPending) await until(isPending)
    await stop(reader, controller)
    for (const error of await Promise.all(errors)) expect(error).toMatchObject(expected)
    await expect.poll(countLeft).toBe(0)
  }

  test.each(['headers', 'body'])('over HTTP, while waiting for the %s', async (stage) => {
    const { url, requests, sockets } = await serve((request, response) => {
      const range = /\d+-\d+/.exec(request.headers.range)
      if (!range) response.writeHead(200, { 'content-length': 1e6 }).write('a')
      else if (stage === 'body') {
        response.writeHead(206, { 'content-range': `bytes ${range}/1000000` }).write('a')
      }
    })
    await check(url, { isPending: () => requests.length === 9, countLeft: () => countOpen(sockets) })
  })

  test('in an object store', async () => {
    const store = await serveStore(() => store.steps.length > 1 && never)
    store.put(BYTES)
    await check('s3://bucket/key', {
      options: { s3: store.s3 },
      isPending: () => store.steps.length === 9,
      countLeft: () => countOpen(store.requests.slice(1).map(({ socket }) => socket)),
    })
  })

  test.each([1, 2])('over FTP, with at most %i logins', async (maxLogins) => {
    const server = await serveLimitedFtp({ a: BYTES }, maxLogins, { REST: () => {} })
    await check(server.url, {
      isPending: () => server.commands.includes('REST 1'),
      countLeft: () => countOpen(server.logins),
    })
  })

  test.each([false, true])('in a file (after its end: %s)', async (atEnd) => {
    const countDescriptors = () => readdirSync('/dev/fd').length
    const path = scratch()('a', TEXT)
    const before = countDescriptors()
    const prepare = (reader) => atEnd && reader.text().then(() => expectParallelReads(reader))
    await check(path, { prepare, countLeft: () => Math.max(0, countDescriptors() - before) })
  })

  test.runIf(SFTP_SERVER).each([false, true])('over SFTP (after its end: %s)', async (atEnd) => {
    const { url, countOpenFiles } = serveSftp()
    await check(url, { prepare: (reader) => atEnd && reader.text(), countLeft: countOpenFiles })
    // The server answers in order, so after this it has handled every earlier request.
    await open(url, (reader) => reader.gets())
    await expect.poll(countOpenFiles).toBe(0)
  })
})
