import { execFileSync } from 'node:child_process'
import { appendFileSync, mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import { freePort } from '../test/helpers/ports.js'

const ASCII_LETTERS = 'etaoinshrdlucmfwypvbgk'
const OTHER_LETTERS = 'éüñßøçжя€日本'
const LINES_PER_MEMBER = 12

/** Generates the same random lines on every run. They are 80 bytes long on average. */
function makeLines(count, nonAsciiRatio) {
  let state = 1
  // The Park-Miller generator, because Math.random cannot be seeded.
  function random() {
    state = (state * 48_271) % 2_147_483_647
    return state / 2_147_483_647
  }
  const pick = (from) => from[Math.floor(random() * from.length)]
  // As in real text, a few words are very common (Zipf's law). This determines how well the text compresses.
  const pickZipf = (from) => from[Math.floor(from.length ** random()) - 1]
  const word = () =>
    Array.from({ length: 2 + random() * 8 }, () =>
      pick(random() < nonAsciiRatio ? OTHER_LETTERS : ASCII_LETTERS),
    ).join('')
  const words = Array.from({ length: 20_000 }, word)
  const sizes = new Map(words.map((text) => [text, Buffer.byteLength(text) + 1]))
  return Array.from({ length: count }, () => {
    const line = []
    let bytesLeft = 37 + random() * 80
    while (bytesLeft > 0) {
      const next = pickZipf(words)
      line.push(next)
      bytesLeft -= sizes.get(next)
    }
    return line.join(' ')
  })
}

/** Newline-delimited JSON, shaped like an application's log. */
function makeRecords(count) {
  const record = (message, id) => JSON.stringify({ id, level: id % 7 === 0 ? 'warn' : 'info', message })
  return `${makeLines(count, 0).map(record).join('\n')}\n`
}

/** Writes the input files of the benchmarks. */
export function generateFixtures(directory, scale) {
  const write = (name, content) => writeFileSync(join(directory, name), content)
  const text = (count, nonAsciiRatio) => Buffer.from(`${makeLines(count, nonAsciiRatio).join('\n')}\n`)
  const ascii = text(2_000_000 * scale, 0)
  const small = text(25, 0)
  write('ascii.txt', ascii)
  write('mixed.txt', text(2_000_000 * scale, 0.06))
  write('ascii.txt.gz', gzipSync(ascii))
  write('long.txt', Buffer.alloc(200_000_000 * scale, 'x'))
  write('small.txt', small)
  write('records.ndjson', makeRecords(1_000_000 * scale))
  write('small.ndjson', makeRecords(25))
  write('small.txt.gz', gzipSync(small))
  for (let copy = 0; copy < 10; copy++) appendFileSync(join(directory, 'tenfold.txt'), ascii)
  write('quarter.txt', text(500_000 * scale, 0))
  write('hundred.txt', ascii.subarray(0, 100_000_000 * scale))
  for (let copy = 0; copy < 10; copy++) {
    appendFileSync(join(directory, 'gigabyte.txt'), ascii.subarray(0, 100_000_000 * scale))
  }
  mkdirSync(join(directory, 'many'))
  for (let index = 0; index < 5000 * scale; index++) write(`many/${index}`, small)
  writeArchives(directory, 'many', 20_000 * scale)
  writeArchives(directory, 'few', 3)
}

/** Writes a .tar.gz and a zip of the same files, which have about 1 KB each. */
function writeArchives(directory, name, count) {
  const cwd = join(directory, `${name}-members`)
  const lines = makeLines(count * LINES_PER_MEMBER, 0)
  mkdirSync(cwd)
  for (let index = 0; index < count; index++) {
    const content = lines.slice(index * LINES_PER_MEMBER, (index + 1) * LINES_PER_MEMBER).join('\n')
    writeFileSync(join(cwd, `${index}.txt`), content)
  }
  execFileSync('tar', ['-czf', `../${name}.tar.gz`, '.'], { cwd })
  execFileSync('zip', ['-qr', `../${name}.zip`, '.'], { cwd })
}

/** Serves the input files on loopback, and returns the base URL. */
export async function startNginx(servers) {
  const directory = servers.directory
  const port = await freePort()
  const tempPaths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (name) => `${name}_temp_path ${directory}/${name};`,
  )
  const config = `daemon off; master_process off; pid ${directory}/pid; events {}
    http { access_log off; sendfile on; keepalive_requests 100000; ${tempPaths.join(' ')} server { listen 127.0.0.1:${port}; root ${directory}; } }`
  await servers.start(port, 'nginx', '-e', 'stderr', '-c', servers.write('nginx.conf', config))
  return `http://127.0.0.1:${port}`
}
