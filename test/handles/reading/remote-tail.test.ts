import { pipeline, Readable } from 'node:stream'
import { createGzip } from 'node:zlib'
import { expect, test } from 'vitest'
import { open } from '../../../src/index.js'
import { serve } from '../../helpers/servers.js'

const LINE_SIZE = 32
const LINE_COUNT = 2 ** 30 / LINE_SIZE
const LINES_PER_CHUNK = 512

const lineAt = (index) => `${String(index).padStart(12, '0')} 日本語のログ`
const lastTen = Array.from({ length: 10 }, (_, index) => lineAt(LINE_COUNT - 10 + index))

/** Generates the bytes of the log from `first` to `last`. */
function* generate(first, last) {
  for (let offset = first; offset <= last;) {
    const firstLine = Math.floor(offset / LINE_SIZE)
    const lines = Array.from({ length: LINES_PER_CHUNK }, (_, index) => `${lineAt(firstLine + index)}\n`)
    const chunk = Buffer.from(lines.join(''))
      .subarray(offset % LINE_SIZE)
      .subarray(0, last + 1 - offset)
    offset += chunk.length
    yield chunk
  }
}

/** Serves a log of 1 GB. With `grows`, it has one more line for each request. */
async function serveLog({ gzips = false, grows = false } = {}) {
  const server = await serve(({ headers }, response, count) => {
    const size = (LINE_COUNT + (grows ? count : 0)) * LINE_SIZE
    const etag = `"${size}"`
    const send = (...streams) => pipeline(...streams, response, () => {})
    if (gzips && headers['accept-encoding'].includes('gzip')) {
      response.writeHead(200, { etag: `W/${etag}`, 'content-encoding': 'gzip' })
      return send(Readable.from(generate(0, size - 1)), createGzip())
    }
    const range = (headers['if-range'] ?? etag) === etag && /(\d*)-(\d*)/.exec(headers.range)
    const [, from, to] = range || ['', '0', '']
    const first = from === '' ? size - to : Number(from)
    const last = from === '' || to === '' ? size - 1 : Number(to)
    if (range) response.setHeader('content-range', `bytes ${first}-${last}/${size}`)
    response.writeHead(range ? 206 : 200, { etag, 'content-length': last + 1 - first })
    send(Readable.from(generate(first, last)))
  })
  const bytesSent = () => [...server.sockets].reduce((sum, socket) => sum + socket.bytesWritten, 0)
  return { ...server, bytesSent }
}

// This allows for what the system buffers of a response that is not read.
const MAX_UNREAD = 20_000_000

test.each([
  ['a plain server', {}, 100_000],
  ['a server that would gzip it', { gzips: true }, 100_000],
  ['a log that grows between requests', { grows: true }, MAX_UNREAD],
])(
  'the shortcut gets the last lines of 1 GB in at most three requests, from %s',
  async (_, options, maxBytes) => {
    const { url, requests, bytesSent } = await serveLog(options)
    expect(await open(url).lastLines(10)).toEqual(lastTen)
    expect(requests.length).toBeLessThanOrEqual(3)
    expect(bytesSent()).toBeLessThan(maxBytes)
  },
)

test.each([
  ['a plain server', {}, {}],
  ['a server that would gzip it, with decodeContent: false', { gzips: true }, { decodeContent: false }],
])(
  'an open handle gets the last lines of 1 GB in at most three requests, from %s',
  async (_, serverOptions, options) => {
    const { url, requests, bytesSent } = await serveLog(serverOptions)
    expect(await open(url, options, (log) => log.lastLines(10))).toEqual(lastTen)
    expect(requests.length).toBeLessThanOrEqual(3)
    expect(bytesSent()).toBeLessThan(MAX_UNREAD)
  },
)
