// The code of each contender, grouped by workload. A contender returns a result that is compared with the others. It
// can also return a function, which computes the result after the timing ends.
import { execSync, spawn } from 'node:child_process'
import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { createReadStream, createWriteStream, readFileSync } from 'node:fs'
import { readFile } from 'node:fs/promises'
import { dirname } from 'node:path'
import { createInterface } from 'node:readline'
import { finished, pipeline } from 'node:stream/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import { createGunzip, createGzip, gunzipSync } from 'node:zlib'
import { drain, using, digestLater } from './results.js'

const SLOW_BYTES_PER_MS = 200_000

/** Calls `read` with a line callback. Returns the number of lines, and a digest of every thousandth line. */
async function digestLines(read) {
  const hash = createHash('sha1')
  let count = 0
  await read((line) => {
    count++
    if (count % 1000 === 0) hash.update(line)
  })
  return `${count} ${hash.digest('hex')}`
}

async function sumIds(read) {
  let sum = 0
  await read(({ id }) => {
    sum += id
  })
  return sum
}

async function iterate(lines, onLine) {
  for await (const line of lines) onLine(line)
}

async function repeat(count, fetchText) {
  let length = 0
  for (let index = 0; index < count; index++) length += (await fetchText(index)).length
  return length
}

const withOpen = (run) => using('anyopen', ({ open }, input, count) => run(open, input, count))
const readline = (input) => createInterface({ input, crlfDelay: Infinity })

const sampleLines = (path) =>
  readFileSync(`${dirname(path)}/small.txt`, 'utf8')
    .trimEnd()
    .split('\n')
const verifyGzipLater = (path) => () => {
  const bytes = readFileSync(`${path}.out`)
  return { result: gunzipSync(bytes).equals(readFileSync(path)), size: bytes.length }
}

function compressWith(program, path) {
  execSync(`${program} < ${path} > ${path}.out`)
  return verifyGzipLater(path)
}

const longLine = (multiplier) =>
  withOpen(
    async (open, path, size) =>
      (await open(path, { end: size * multiplier - 1 }, (reader) => reader.gets())).length / multiplier,
  )

export const WORKLOADS = {
  lines: {
    eachLine: withOpen((open, path) => digestLines((onLine) => open(path).eachLine(onLine))),
    'lines()': withOpen((open, path) => digestLines((onLine) => iterate(open(path).lines(), onLine))),
    'gets()': withOpen((open, path) =>
      digestLines((onLine) =>
        open(path, async (reader) => {
          for (let line; (line = await reader.gets()) !== null;) onLine(line)
        }),
      ),
    ),
    'readline for await': (path) =>
      digestLines((onLine) => iterate(readline(createReadStream(path)), onLine)),
    'readline events': (path) =>
      digestLines((onLine) => once(readline(createReadStream(path)).on('line', onLine), 'close')),
    split2: using('split2', ({ default: split }, path) =>
      digestLines((onLine) => finished(createReadStream(path).pipe(split()).on('data', onLine))),
    ),
  },
  puts: {
    anyopen: withOpen(async (open, path, count) => {
      const lines = sampleLines(path)
      await open(path, 'w', async (out) => {
        for (let index = 0; index < count; index++) await out.puts(lines[index % lines.length])
      })
      return digestLater(path)
    }),
    async createWriteStream(path, count) {
      const lines = sampleLines(path)
      const out = createWriteStream(path)
      for (let index = 0; index < count; index++) {
        if (!out.write(`${lines[index % lines.length]}\n`)) await once(out, 'drain')
      }
      await finished(out.end())
      return digestLater(path)
    },
  },
  generatedLines: {
    anyopen: withOpen(async (open, path, count) => {
      await open(path, 'w', async (out) => {
        for (let index = 0; index < count; index++) {
          await out.puts(`${index},item-${index % 1000},${index * 3}`)
        }
      })
      return digestLater(path)
    }),
    async createWriteStream(path, count) {
      const out = createWriteStream(path)
      for (let index = 0; index < count; index++) {
        if (!out.write(`${index},item-${index % 1000},${index * 3}\n`)) await once(out, 'drain')
      }
      await finished(out.end())
      return digestLater(path)
    },
  },
  writeGzip: {
    anyopen: using('anyopen', ({ copy }, path) =>
      copy(path, `${path}.out`, { compression: 'gzip', atomic: false }).then(() => verifyGzipLater(path)),
    ),
    createGzip: (path) =>
      pipeline(createReadStream(path), createGzip(), createWriteStream(`${path}.out`)).then(() =>
        verifyGzipLater(path),
      ),
    gzip: (path) => compressWith('gzip', path),
    pigz: (path) => compressWith('pigz', path),
  },
  bytes: {
    anyopen: withOpen((open, path) => open(path, drain)),
    createReadStream: (path) => drain(createReadStream(path)),
  },
  gzip: {
    anyopen: withOpen((open, path) => digestLines((onLine) => open(path).eachLine(onLine))),
    readline: (path) =>
      digestLines((onLine) => iterate(readline(createReadStream(path).pipe(createGunzip())), onLine)),
  },
  commandLines: {
    anyopen: withOpen((open, path) => digestLines((onLine) => open(`|cat ${path}`).eachLine(onLine))),
    execa: using('execa', ({ execa }, path) =>
      digestLines((onLine) => iterate(execa(`cat ${path}`, { shell: true, buffer: false }), onLine)),
    ),
  },
  commandBytes: {
    anyopen: withOpen((open, path) => open(`|cat ${path}`, drain)),
    async spawn(path) {
      const child = spawn(`cat ${path}`, { shell: true, stdio: ['ignore', 'pipe', 'inherit'] })
      const [checksum] = await Promise.all([drain(child.stdout), once(child, 'close')])
      return checksum
    },
  },
  commands: {
    anyopen: withOpen((open, word, count) => repeat(count, () => open(`|echo ${word}`).text())),
    execa: using('execa', ({ execa }, word, count) =>
      repeat(
        count,
        async () => (await execa(`echo ${word}`, { shell: true, stripFinalNewline: false })).stdout,
      ),
    ),
    zx: using('zx', ({ $ }, word, count) => repeat(count, () => $`echo ${word}`.text())),
  },
  download: {
    anyopen: withOpen((open, url) => open(url, drain)),
    'undici.request': using('undici', async ({ request }, url) => drain((await request(url)).body)),
    fetch: async (url) => drain((await fetch(url)).body),
    got: using('got', ({ got }, url) => drain(got.stream(url))),
    'get-uri': using('get-uri', async ({ getUri }, url) => drain(await getUri(url))),
  },
  smallGets: {
    anyopen: withOpen((open, url, count) => repeat(count, () => open(url).text())),
    fetch: (url, count) => repeat(count, async () => (await fetch(url)).text()),
    got: using('got', ({ got }, url, count) => repeat(count, () => got(url).text())),
  },
  jsonLines: {
    anyopen: withOpen((open, path) => sumIds((onRecord) => iterate(open(path).jsonLines(), onRecord))),
    readline: (path) =>
      sumIds((onRecord) => iterate(readline(createReadStream(path)), (line) => onRecord(JSON.parse(line)))),
  },
  files: {
    anyopen: withOpen((open, directory, count) =>
      repeat(count, (index) => open(`${directory}/${index}`).text()),
    ),
    readFile: (directory, count) => repeat(count, (index) => readFile(`${directory}/${index}`, 'utf8')),
  },
  longLine: { '20 MB': longLine(1), '200 MB': longLine(10) },
  slowConsumer: {
    // Consumes at most 200 MB per second, which is slower than every source here.
    anyopen: withOpen((open, spec) =>
      open(spec, async (reader) => {
        const started = performance.now()
        let size = 0
        for await (const chunk of reader) {
          size += chunk.length
          const delay = size / SLOW_BYTES_PER_MS - (performance.now() - started)
          if (delay > 0) await sleep(delay)
        }
        return size
      }),
    ),
  },
}
