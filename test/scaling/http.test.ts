// Each input is so large that quadratic work would far exceed the test timeout.
import net from 'node:net'
import { gzipSync } from 'node:zlib'
import { expect, test } from 'vitest'
import { open } from '../../src/index.js'
import { decodeContent } from '../../src/network/http/content-coding.js'
import { extractMediaType } from '../../src/network/media-type.js'
import { ChunkQueue } from '../../src/system/streams/chunks.js'
import { EMPTY_SOURCE, peek, readAll } from '../../src/system/streams/source.js'
import { runScript, success } from '../helpers/index.js'
import { listen, reply } from '../helpers/servers.js'

async function serveRaw(response) {
  const server = net.createServer((socket) => socket.once('data', () => socket.end(response)))
  return `http://127.0.0.1:${await listen(server)}`
}

function inChunks(bytes, size) {
  let offset = 0
  const read = async () => (offset < bytes.length ? bytes.subarray(offset, (offset += size)) : null)
  return { ...EMPTY_SOURCE, read }
}

test.each([
  ['CRs', `X-A: a${'\r'.repeat(250_000)}b\r\nContent-Type: text/plain;charset=latin1`],
  ['spaces in Content-Type', `Content-Type: text/plain;${' '.repeat(250_000)}charset=latin1`],
  ['invalid values in Content-Type', `Content-Type: ${'a,'.repeat(120_000)}text/plain;charset=latin1`],
  ['folded lines', `Content-Type: text/plain;${'\r\n '.repeat(80_000)}charset=latin1`],
])('reads a header that is full of %s', async (_, header) => {
  const url = await serveRaw(Buffer.from(`HTTP/1.1 200 OK\r\n${header}\r\n\r\ncafé`, 'latin1'))
  for (let round = 0; round < 3; round++) expect(await open(url).text()).toBe('café')
})

test('parses a media type with long runs of whitespace in any position', () => {
  const spaces = ' \t'.repeat(500_000)
  const header = ['', 'text/html', ';', 'a=b', 'c;', 'charset=UTF-8', ''].join(spaces)
  expect(extractMediaType(header)).toEqual({ contentType: 'text/html', charset: 'utf-8' })
  expect(extractMediaType(`text/${spaces}html`)).toBeUndefined()
})

test('reads a body of one-byte chunks', async () => {
  const chunks = '1\r\na\r\n'.repeat(200_000)
  const url = await serveRaw(`HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n${chunks}0\r\n\r\n`)
  expect(await open(url).text()).toBe('a'.repeat(200_000))
})

test('drains a long queue of chunks', async () => {
  const queue = new ChunkQueue(() => {})
  const chunk = Buffer.from('a')
  for (let count = 0; count < 1_000_000; count++) queue.push(chunk)
  queue.end()
  expect((await readAll(queue)).toString()).toBe('a'.repeat(1_000_000))
})

test('peeks far into a source of small chunks', async () => {
  const bytes = Buffer.alloc(16_000_000, 'abcdefg')
  const [firstBytes, source] = await peek(inChunks(bytes, 100), ({ length }) => length < 15_000_000)
  expect(firstBytes.equals(bytes.subarray(0, 15_000_000))).toBe(true)
  expect((await readAll(source)).equals(bytes)).toBe(true)
})

test('finds a second gzip layer behind a long header that arrives byte by byte', async () => {
  const inner = gzipSync('text')
  const outer = gzipSync(inner)
  const hasName = 8
  outer[3] = hasName
  const body = Buffer.concat([
    outer.subarray(0, 10),
    Buffer.from(`${'a'.repeat(120_000)}\0`),
    outer.subarray(10),
  ])
  const response = { stream: { name: 'a.gz', options: {} }, contentEncoding: ['gzip'] }
  const { source } = await decodeContent(response, inChunks(body, 1), true)
  expect(await readAll(source)).toEqual(inner)
})

test('skips many informational responses from a proxy without a listener warning', async () => {
  const { host } = await reply('')
  const proxy = await serveRaw(`${'HTTP/1.1 100\n\n'.repeat(20_000)}HTTP/1.1 403 Forbidden\r\n\r\n`)
  const script = `
    const error = await open('https://${host}/', { proxy: '${proxy}' }).catch((error) => error)
    console.log(/with status \\d+/.exec(error.message)[0])`
  expect(await runScript(script)).toEqual(success('with status 403\n'))
})

test('follows a redirect with thousands of cookies', async () => {
  const target = await reply('ok')
  const cookies = 'Set-Cookie:a=1\r\n'.repeat(15_000)
  const url = await serveRaw(`HTTP/1.1 302 Found\r\nLocation: ${target.url}\r\n${cookies}\r\n`)
  for (let round = 0; round < 3; round++) {
    expect(await open(`${url}/${'a/'.repeat(25_000)}`).text()).toBe('ok')
  }
})

test('refuses a redirect to a huge international host name', async () => {
  const codes = Array.from({ length: 60_000 }, (_, index) => 0x4e00 + (index % 20_000))
  const host = codes.map((code) => String.fromCharCode(code)).join('')
  // An ftp: URL that `allow` forbids is never connected to.
  const url = await serveRaw(`HTTP/1.1 302 Found\r\nLocation: ftp://${host}/\r\n\r\n`)
  await expect(open(url, { allow: ['http'] })).rejects.toThrow('not a valid URL')
})
