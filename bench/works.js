// Each contender returns what it saw, or a function that checks it after the clock has stopped.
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
import { drain, using, written } from './results.js'

/** Runs `read` with a callback for each line. The result is their count, and a digest of every thousandth. */
async function tally(read) {
  const hash = createHash('sha1')
  let count = 0
  await read((line) => {
    if (++count % 1000 === 0) hash.update(line)
  })
  return `${count} ${hash.digest('hex')}`
}

async function iterate(lines, see) {
  for await (const line of lines) see(line)
}

async function repeat(count, fetchText) {
  let length = 0
  for (let index = 0; index < count; index++) length += (await fetchText(index)).length
  return length
}

const ours = (work) => using('anyopen', ({ open }, input, count) => work(open, input, count))
const readline = (input) => createInterface({ input, crlfDelay: Infinity })

const sample = (path) =>
  readFileSync(`${dirname(path)}/small.txt`, 'utf8')
    .trimEnd()
    .split('\n')
const packed = (path) => () => {
  const bytes = readFileSync(`${path}.out`)
  return { result: gunzipSync(bytes).equals(readFileSync(path)), size: bytes.length }
}

const longLine = (times) =>
  ours(
    async (open, path, size) =>
      (await open(path, { end: size * times - 1 }, (reader) => reader.gets())).length / times,
  )

export const WORKS = {
  lines: {
    eachLine: ours((open, path) => tally((see) => open(path).eachLine(see))),
    'lines()': ours((open, path) => tally((see) => iterate(open(path).lines(), see))),
    'gets()': ours((open, path) =>
      tally((see) =>
        open(path, async (reader) => {
          for (let line; (line = await reader.gets()) !== null;) see(line)
        }),
      ),
    ),
    'readline for await': (path) => tally((see) => iterate(readline(createReadStream(path)), see)),
    'readline events': (path) =>
      tally((see) => once(readline(createReadStream(path)).on('line', see), 'close')),
    split2: using('split2', ({ default: split }, path) =>
      tally((see) => finished(createReadStream(path).pipe(split()).on('data', see))),
    ),
  },
  puts: {
    anyopen: ours(async (open, path, count) => {
      const lines = sample(path)
      await open(path, 'w', async (out) => {
        for (let index = 0; index < count; index++) await out.puts(lines[index % lines.length])
      })
      return written(path)
    }),
    async createWriteStream(path, count) {
      const lines = sample(path)
      const out = createWriteStream(path)
      for (let index = 0; index < count; index++) {
        if (!out.write(`${lines[index % lines.length]}\n`)) await once(out, 'drain')
      }
      await finished(out.end())
      return written(path)
    },
  },
  madeLines: {
    anyopen: ours(async (open, path, count) => {
      await open(path, 'w', async (out) => {
        for (let index = 0; index < count; index++) {
          await out.puts(`${index},item-${index % 1000},${index * 3}`)
        }
      })
      return written(path)
    }),
    async createWriteStream(path, count) {
      const out = createWriteStream(path)
      for (let index = 0; index < count; index++) {
        if (!out.write(`${index},item-${index % 1000},${index * 3}\n`)) await once(out, 'drain')
      }
      await finished(out.end())
      return written(path)
    },
  },
  packing: {
    anyopen: using('anyopen', ({ copy }, path) =>
      copy(path, `${path}.out`, { compression: 'gzip', atomic: false }).then(() => packed(path)),
    ),
    createGzip: (path) =>
      pipeline(createReadStream(path), createGzip(), createWriteStream(`${path}.out`)).then(() =>
        packed(path),
      ),
    gzip: (path) => (execSync(`gzip < ${path} > ${path}.out`), packed(path)),
    pigz: (path) => (execSync(`pigz < ${path} > ${path}.out`), packed(path)),
  },
  bytes: {
    anyopen: ours((open, path) => open(path, drain)),
    createReadStream: (path) => drain(createReadStream(path)),
  },
  gzip: {
    anyopen: ours((open, path) => tally((see) => open(path).eachLine(see))),
    readline: (path) => tally((see) => iterate(readline(createReadStream(path).pipe(createGunzip())), see)),
  },
  commandLines: {
    anyopen: ours((open, path) => tally((see) => open(`|cat ${path}`).eachLine(see))),
    execa: using('execa', ({ execa }, path) =>
      tally((see) => iterate(execa(`cat ${path}`, { shell: true, buffer: false }), see)),
    ),
  },
  commandBytes: {
    anyopen: ours((open, path) => open(`|cat ${path}`, drain)),
    async spawn(path) {
      const child = spawn(`cat ${path}`, { shell: true, stdio: ['ignore', 'pipe', 'inherit'] })
      return (await Promise.all([drain(child.stdout), once(child, 'close')]))[0]
    },
  },
  commands: {
    anyopen: ours((open, word, count) => repeat(count, () => open(`|echo ${word}`).text())),
    execa: using('execa', ({ execa }, word, count) =>
      repeat(
        count,
        async () => (await execa(`echo ${word}`, { shell: true, stripFinalNewline: false })).stdout,
      ),
    ),
    zx: using('zx', ({ $ }, word, count) => repeat(count, () => $`echo ${word}`.text())),
  },
  download: {
    anyopen: ours((open, url) => open(url, drain)),
    'undici.request': using('undici', async ({ request }, url) => drain((await request(url)).body)),
    fetch: async (url) => drain((await fetch(url)).body),
    got: using('got', ({ got }, url) => drain(got.stream(url))),
    'get-uri': using('get-uri', async ({ getUri }, url) => drain(await getUri(url))),
  },
  gets: {
    anyopen: ours((open, url, count) => repeat(count, () => open(url).text())),
    fetch: (url, count) => repeat(count, async () => (await fetch(url)).text()),
    got: using('got', ({ got }, url, count) => repeat(count, () => got(url).text())),
  },
  files: {
    anyopen: ours((open, folder, count) => repeat(count, (index) => open(`${folder}/${index}`).text())),
    readFile: (folder, count) => repeat(count, (index) => readFile(`${folder}/${index}`, 'utf8')),
  },
  longLine: { '20 MB': longLine(1), '200 MB': longLine(10) },
  slow: {
    // At most 200 MB a second, which every source here outruns.
    anyopen: ours((open, spec) =>
      open(spec, async (reader) => {
        const started = performance.now()
        let size = 0
        for await (const chunk of reader) {
          const early = (size += chunk.length) / 200_000 - (performance.now() - started)
          if (early > 0) await sleep(early)
        }
        return size
      }),
    ),
  },
}
