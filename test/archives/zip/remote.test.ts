import { readdirSync, readlinkSync } from 'node:fs'
import { describe, expect, test } from 'vitest'
import { open } from '../../../src/index.js'
import { collect, failure, feed, never, onLinux, until } from '../../helpers/index.js'
import { serve, serveRanges } from '../../helpers/servers.js'
import { contentsOf } from '../build.js'
import { buildZip, METHODS, noise, numbers } from './build.js'

const KIB = 1024
const RANGE_HEADERS = { etag: '"1"', 'accept-ranges': 'bytes' }

const filesOf = (count, size, fields = {}) =>
  Array.from({ length: count }, (_, index) => ({ name: `${index}`, content: noise(size, index), ...fields }))
const serveZip = (body) => serveRanges(() => ({ body, headers: RANGE_HEADERS }))
/** The first response is left out, because it is dropped after its first bytes. */
const bytesRequested = ({ requests }) => requests.slice(1).reduce((sum, request) => sum + request.sent, 0)

describe('from a server with ranges', () => {
  test('a listing fetches only the directory', async () => {
    const server = await serveZip(buildZip(filesOf(20, 200 * KIB)))
    const { items } = await collect(open(server.url).members())
    expect([items.length, server.requests.length, bytesRequested(server)]).toEqual([20, 2, 16 * KIB])
  })

  test('thousands of false end records cause few requests', async () => {
    const record = Buffer.concat([numbers(4, 0x07064b50, 0, 100_000, 0, 1, 0x06054b50, 1), Buffer.alloc(14)])
    const server = await serveZip(
      Buffer.concat([noise(500 * KIB), ...Array(3000).fill(record), Buffer.of(0)]),
    )
    expect(await failure(contentsOf(open(server.url)))).toMatchObject({ code: 'ERR_ARCHIVE' })
    expect(server.requests.length).toBeLessThan(100)
  })

  test('members that are skipped are not fetched', async () => {
    const files = filesOf(20, 200 * KIB)
    const server = await serveZip(buildZip(files))
    for await (const member of open(server.url).members()) {
      if (member.name % 10 === 5) expect((await member.bytes()).equals(files[member.name].content)).toBe(true)
    }
    expect(bytesRequested(server)).toBeLessThan(420 * KIB)
  })

  test('reading ahead for small members fetches little of a large one that is skipped', async () => {
    const server = await serveZip(
      buildZip([...filesOf(5, KIB), { name: 'large', content: noise(2000 * KIB) }]),
    )
    for await (const member of open(server.url).members()) if (member.name !== 'large') await member.bytes()
    expect(bytesRequested(server)).toBeLessThan(40 * KIB)
  })

  test.each([
    [1000, 4 * KIB],
    [12, 400 * KIB],
  ])('reading %i members of %i bytes in order takes few requests', async (count, size) => {
    const files = filesOf(count, size, { method: METHODS.deflate })
    const zip = buildZip(files)
    const server = await serveZip(zip)
    const contents = await contentsOf(open(server.url), 'latin1')
    expect(files.every(({ content }, index) => content.toString('latin1') === contents[index][1])).toBe(true)
    expect(server.requests.length).toBeLessThan(20)
    expect(bytesRequested(server)).toBeLessThan(1.1 * zip.length)
  })
})

describe('from a server that ignores ranges', () => {
  const zip = buildZip([...filesOf(3, 200 * KIB), { name: 'last', content: 'text' }])
  const serveWhole = (headers = {}) =>
    serve((_, response, count) => {
      response.writeHead(200, { 'content-length': zip.length, etag: `"${count}"`, ...headers }).end(zip)
    })

  test.each([{}, { 'accept-ranges': 'bytes' }])('a member takes one download (%j)', async (headers) => {
    const { url, requests } = await serveWhole(headers)
    expect([await open(url, { member: 'last' }).text(), requests.length]).toEqual(['text', 1])
  })

  test('members() takes one download', async () => {
    const { url, requests } = await serveWhole()
    const contents = await open(url, (reader) => contentsOf(reader))
    expect([contents.at(-1), requests.length]).toEqual([['last', 'text'], 1])
  })

  test('if it had announced them, the answer to the first range is the last download', async () => {
    const { url, requests } = await serveWhole(RANGE_HEADERS)
    const contents = await open(url, (reader) => contentsOf(reader))
    expect([contents.at(-1), requests.length]).toEqual([['last', 'text'], 2])
  })
})

describe('when a server stops answering', () => {
  const zip = buildZip(filesOf(2, 300 * KIB, { method: METHODS.deflate }))

  /** Resolves `stalled` with the socket of the request that gets no answer. */
  async function serveUntil(stallAt) {
    let onStall
    const stalled = new Promise((resolve) => {
      onStall = resolve
    })
    const { url } = await serve((request, response, count) => {
      if (count === stallAt) return onStall(request.socket)
      const [first, last] = request.headers.range.match(/\d+/g).map(Number)
      const range = { 'content-range': `bytes ${first}-${last}/${zip.length}` }
      response.writeHead(206, { ...RANGE_HEADERS, ...range }).end(zip.subarray(first, last + 1))
    })
    return { url, stalled }
  }

  test.each([1, 2, 3])('the signal ends the read and the connection of request %i', async (stallAt) => {
    const { url, stalled } = await serveUntil(stallAt)
    const controller = new AbortController()
    const reading = failure(open(url, { member: '1', signal: controller.signal }).bytes())
    const socket = await stalled
    controller.abort()
    expect(await reading).toMatchObject({ name: 'AbortError' })
    await until(() => socket.destroyed)
  })

  test('closing a member ends the request that its decompressor has started', async () => {
    const { url, stalled } = await serveUntil(3)
    const member = await open(url, { member: '1' })
    await member.bytes(1)
    const socket = await stalled
    await member.close()
    await until(() => socket.destroyed)
    expect(socket.destroyed).toBe(true)
  })
})

describe.skipIf(!onLinux)('the temporary copy of a streamed zip is closed (needs /proc)', () => {
  const zip = buildZip(filesOf(2, KIB))
  const targetOf = (fd) => {
    try {
      return readlinkSync(`/proc/self/fd/${fd}`)
    } catch {
      // The descriptor of the listing itself is closed by now.
      return ''
    }
  }
  const openCopies = () => readdirSync('/proc/self/fd').filter((fd) => /anyopen-.*deleted/.test(targetOf(fd)))

  test.each([
    ['a member is read', () => feed([zip], { member: '1' }).bytes()],
    ['all members are read', () => contentsOf(feed([zip]))],
    ['a member is missing', () => failure(feed([zip], { member: 'missing' }).bytes())],
    ['the zip is truncated', () => failure(contentsOf(feed([zip.subarray(0, -9)])))],
    ['the source fails', () => failure(contentsOf(feed([zip, new Error('lost')])))],
  ])('after %s', async (_, use) => {
    await use()
    expect(openCopies()).toEqual([])
  })

  test('after the signal has ended the wait for more data', async () => {
    const controller = new AbortController()
    const reading = failure(feed([zip, never], { member: '1', signal: controller.signal }).bytes())
    await until(() => openCopies().length === 1)
    controller.abort()
    expect(await reading).toMatchObject({ name: 'AbortError' })
    await until(() => openCopies().length === 0)
  })
})
