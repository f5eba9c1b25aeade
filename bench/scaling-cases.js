// The cases of scaling.js. `input(n)` builds a spec, and `read(spec, n)` reads it and must return n.
import { once } from 'node:events'
import net from 'node:net'
import { PassThrough } from 'node:stream'
import { gzipSync } from 'node:zlib'
import { createOpen } from 'anyopen'

const SEEK_SIZE = 10_000
const CHUNKED = 'Transfer-Encoding: chunked'
// An ISO-2022-JP character, and the escape sequences that start and end a run of them.
const JIS = { start: '\x1b$B', character: '$"', end: '\x1b(B' }

let readNextChunk
const transport = { modes: ['r'], connect: () => ({ read: readNextChunk }) }
const open = createOpen({ transports: { chunks: transport } })

/** A spec for a source that returns `content` in chunks of exactly this size. */
function inChunks(content, size = Infinity) {
  let rest = Buffer.from(content)
  readNextChunk = () => {
    const chunk = rest.subarray(0, size)
    rest = rest.subarray(chunk.length)
    return chunk.length > 0 ? chunk : null
  }
  return 'chunks://input'
}

async function serve(header, body = '') {
  const response = `HTTP/1.1 200 OK\r\n${header}\r\n\r\n${body}`
  const server = net.createServer((socket) => socket.once('data', () => socket.end(response)))
  await once(server.listen(0, '127.0.0.1').unref(), 'listening')
  return `http://127.0.0.1:${server.address().port}/`
}

const textLength = async (spec) => (await open(spec).text()).length
const linesByByte = (n) => inChunks('123456789\n'.repeat(n), 1)
const lineByByte = (n) => inChunks('a'.repeat(n), 1)
const jisRun = (n) => JIS.start + JIS.character.repeat(n) + JIS.end

function countLines(spec, lineOptions, options = {}) {
  return open(spec, options, async (reader) => {
    let count = 0
    while ((await reader.gets(lineOptions)) !== null) count++
    return count
  })
}

async function countEachLine(spec) {
  let count = 0
  await open(spec).eachLine(() => count++)
  return count
}

async function lengthThrough(spec, options = {}) {
  let length = 0
  for await (const text of open(spec, options).through(new PassThrough({ objectMode: true }))) {
    length += text.length
  }
  return length
}

/** Reads one byte at each of n offsets, from the end to the start. */
function readBackward(readByte) {
  return (blob, n) =>
    open(blob, async (reader) => {
      let count = 0
      for (let index = n - 1; index >= 0; index--) count += (await readByte(reader, index * SEEK_SIZE)).length
      return count
    })
}

export const cases = {
  'HTTP: a header of n CRs': {
    n: 20_000,
    input: (n) => serve(`X-A: a${'\r'.repeat(n)}b`, 'a'.repeat(n)),
    read: textLength,
  },
  'HTTP: a Content-Type of n spaces': {
    n: 20_000,
    input: (n) => serve(`Content-Type: text/plain;${' '.repeat(n)}a=b`, 'a'.repeat(n)),
    read: textLength,
  },
  'HTTP: n one-byte chunks': {
    n: 20_000,
    input: (n) => serve(CHUNKED, `${'1\r\na\r\n'.repeat(n)}0\r\n\r\n`),
    read: textLength,
  },
  'gzip: n tiny members': {
    n: 10_000,
    input: (n) => inChunks(Buffer.concat(Array(n).fill(gzipSync('a')))),
    read: textLength,
  },
  'Blob: n seeks in n × 10 KB': {
    n: 1000,
    input: (n) => new Blob([Buffer.alloc(n * SEEK_SIZE)]),
    read: readBackward((reader, offset) => reader.seek(offset).then(() => reader.bytes(1))),
  },
  'Blob: n calls of readAt in n × 10 KB': {
    n: 1000,
    input: (n) => new Blob([Buffer.alloc(n * SEEK_SIZE)]),
    read: readBackward((reader, offset) => reader.readAt(offset, 1)),
  },
  'One-byte chunks: gets of n lines': { n: 5000, input: linesByByte, read: (spec) => countLines(spec) },
  'One-byte chunks: lastLines(n)': {
    n: 5000,
    input: (n) => linesByByte(2 * n),
    read: async (spec, n) => (await open(spec).lastLines(n)).length,
  },
  'One-byte chunks: n records with a separator': {
    n: 5000,
    input: (n) => inChunks('1234567<->'.repeat(n), 1),
    read: (spec) => countLines(spec, { separator: '<->' }),
  },
  'One-byte chunks: text': { n: 50_000, input: lineByByte, read: textLength },
  'One-byte chunks: bytes(n)': {
    n: 50_000,
    input: lineByByte,
    read: (spec, n) => open(spec, async (reader) => (await reader.bytes(n)).length),
  },
  'One-byte chunks: gets of one long line': {
    n: 50_000,
    input: lineByByte,
    read: (spec) => open(spec, async (reader) => (await reader.gets()).length),
  },
  'One-byte chunks: through': { n: 50_000, input: lineByByte, read: (spec) => lengthThrough(spec) },
  'One-byte chunks: through, one ISO-2022-JP run': {
    n: 2000,
    input: (n) => inChunks(jisRun(n), 1),
    read: (spec) => lengthThrough(spec, { encoding: 'iso-2022-jp' }),
  },
  '64 KB chunks: one line of n bytes': {
    n: 10_000_000,
    input: (n) => inChunks(Buffer.alloc(n, 'a'), 65_536),
    read: (spec) => open(spec, async (reader) => (await reader.gets()).length),
  },
  '64 KB chunks: a separator, one ISO-2022-JP run': {
    n: 1_000_000,
    input: (n) => inChunks(`${jisRun(n)};`, 65_536),
    read: (spec) =>
      open(
        spec,
        { encoding: 'iso-2022-jp' },
        async (reader) => (await reader.gets({ separator: ';' })).length,
      ),
  },
  'One chunk: n CR-only lines of 100 bytes': {
    n: 100_000,
    input: (n) => inChunks(Buffer.alloc(100 * n, `${'a'.repeat(99)}\r`)),
    read: countEachLine,
  },
  'One chunk: n records of 100 bytes': {
    n: 100_000,
    input: (n) => inChunks(Buffer.alloc(100 * n, `${'a'.repeat(97)}<->`)),
    read: (spec) => countLines(spec, { separator: '<->' }),
  },
  'One chunk: n invalid CR-only lines, replaced': {
    n: 10_000,
    input: (n) => inChunks(Buffer.alloc(3 * n, Buffer.from('a\xff\r', 'latin1'))),
    read: (spec) => countLines(spec, undefined, { invalid: 'replace' }),
  },
}
