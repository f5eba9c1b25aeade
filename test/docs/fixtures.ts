// What the samples find around them: files, programs, https://example.com and the object stores.
import { existsSync } from 'node:fs'
import { text } from 'node:stream/consumers'
import { gzipSync } from 'node:zlib'
import { parquetWriteBuffer } from 'hyparquet-writer'
import iconv from 'iconv-lite'

export const RUSSIAN =
  'Все счастливые семьи похожи друг на друга, каждая несчастливая семья несчастлива по-своему.\n'
export const CLIPBOARD = 'Hello from the clipboard'
export const CSV = 'name,price\ntea,3\n'
const COMPRESSED_LOG = gzipSync('GET /\nGET /about\n')

// It has prices.csv, which holds CSV, and other.txt.
const ZIP = Buffer.from(
  'UEsDBBQAAAAAAAAAIQA8e/xiEQAAABEAAAAKAAAAcHJpY2VzLmNzdm5hbWUscHJpY2UKdGVhLDMKUEsDBBQAAAAAAAAAIQBufmAJBgAAAAYAAAAJAAAAb3RoZXIudHh0b3RoZXIKUEsBAhQDFAAAAAAAAAAhADx7/GIRAAAAEQAAAAoAAAAAAAAAAAAAAIABAAAAAHByaWNlcy5jc3ZQSwECFAMUAAAAAAAAACEAbn5gCQYAAAAGAAAACQAAAAAAAAAAAAAAgAE5AAAAb3RoZXIudHh0UEsFBgAAAAACAAIAbwAAAGYAAAAAAA==',
  'base64',
)

const PARQUET = Buffer.from(
  parquetWriteBuffer({
    columnData: [
      { name: 'name', data: ['tea', 'coffee'], type: 'STRING' },
      { name: 'origin', data: ['India', 'Kenya'], type: 'STRING' },
      { name: 'price', data: [3, 4], type: 'INT32' },
    ],
  }),
)

/** A page that honors the Range header. */
const withRanges = (body) => (request, response) => {
  const [range, first, last] = /(\d*)-(\d*)/.exec(request.headers.range) ?? []
  response.setHeader('accept-ranges', 'bytes').setHeader('etag', '"1"')
  if (!range) return response.end(body)
  const start = first ? Number(first) : Math.max(0, body.length - last)
  const part = body.subarray(start, first && last ? Number(last) + 1 : undefined)
  response.statusCode = 206
  response.setHeader('content-range', `bytes ${start}-${start + part.length - 1}/${body.length}`).end(part)
}

/** The files in every sample's working directory. */
export const FILES = {
  'all.zip': ZIP,
  'events.ndjson.gz': gzipSync('{"id":1,"level":"info"}\n{"id":2,"level":"error"}\n'),
  'fruit.txt': 'pear\napple\n',
  'menu.txt': iconv.encode('café\n', 'windows-1252'),
  'notes.txt': 'first line\nsecond line\n',
  'old.txt': iconv.encode(RUSSIAN, 'koi8-r'),
  'prices.csv.gz': gzipSync(iconv.encode('name,price\r\n"café\r\nau lait",3\r\n', 'windows-1252')),
  'server.log': 'starting\nERROR disk full\nready\n',
  'server.log.gz': COMPRESSED_LOG,
  'settings.json': '{"theme":"dark"}',
}

/** The objects in S3, Google Cloud Storage and Azure, by bucket and key. */
export const OBJECTS = {
  '/logs/server.log.gz': COMPRESSED_LOG,
  '/shop/prices.parquet': PARQUET,
}

/** The pages of https://example.com. Any other path gets a 404. */
export const SITE = {
  '/': (_, response) => {
    response.setHeader('content-type', 'text/html; charset=utf-8').end('<h1>Example</h1>\n')
  },
  '/all.zip': (_, response) => response.end(ZIP),
  '/data.csv': (request, response) => {
    if (request.headers['if-modified-since']) response.writeHead(304).end()
    else response.end(CSV)
  },
  '/data.csv.gz': (_, response) => response.end(gzipSync(CSV)),
  '/prices.parquet': withRanges(PARQUET),
  '/server.log': withRanges(Buffer.from(FILES['server.log'])),
  '/slow': () => {},
  '/upload': async (request, response) => {
    const body = await text(request)
    const name = /filename="(.*?)"/.exec(body)?.[1]
    const hasContent = body.includes(FILES[name])
    response.end(hasContent ? `Received ${name}` : 'Received no file')
  },
  '/users': (request, response) => request.pipe(response),
}

/** The packages that samples may import, besides anyopen. */
export const PACKAGES = ['csv-parse', 'hyparquet', 'memfs', 'undici']

/**
 * The system's programs that samples may run. Nothing else is on their PATH, so they cannot reach the network
 * through curl or ssh. Add only programs that a stock Mac has too.
 */
export const PROGRAMS =
  'bash cat echo find grep gunzip gzip head ls printf seq sleep sort tail tee tr wc yes'.split(' ')

export const SFTP_SERVER = [
  '/usr/lib/openssh/sftp-server',
  '/usr/libexec/openssh/sftp-server',
  '/usr/libexec/sftp-server',
].find((path) => existsSync(path))

/** Shell scripts that take the place of programs. They keep their state in the sample's own HOME. */
export const STAND_INS = {
  pbpaste: 'cat "$HOME/clipboard"',
  pbcopy: 'cat > "$HOME/clipboard"',
  xsel: 'if [ "$2" = --input ]; then pbcopy; else pbpaste; fi',
  pager: 'tee "$HOME/paged"',
  ssh: `cd "$HOME" && exec ${SFTP_SERVER}`,
}
