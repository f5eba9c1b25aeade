import { appendFileSync, mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import { freePort } from '../test/helpers/ports.js'

const LETTERS = 'etaoinshrdlucmfwypvbgk'
const OTHERS = 'éüñßøçжя€日本'

/** Seeded lines of words, 80 bytes long on average. `share` of the letters are not ASCII. */
function makeLines(count, share) {
  let state = 1
  const random = () => (state = (state * 48_271) % 2_147_483_647) / 2_147_483_647
  const pick = (from) => from[Math.floor(random() * from.length)]
  // As in a real text, a few words make up most of it (Zipf's law). That sets how well it packs.
  const common = (from) => from[Math.floor(from.length ** random()) - 1]
  const word = () =>
    Array.from({ length: 2 + random() * 8 }, () => pick(random() < share ? OTHERS : LETTERS)).join('')
  const words = Array.from({ length: 20_000 }, word)
  const sizes = new Map(words.map((text) => [text, Buffer.byteLength(text) + 1]))
  return Array.from({ length: count }, () => {
    const line = []
    for (let room = 37 + random() * 80; room > 0; room -= sizes.get(line.at(-1))) line.push(common(words))
    return line.join(' ')
  })
}

export function generate(folder, scale) {
  const write = (name, content) => writeFileSync(join(folder, name), content)
  const text = (count, share) => Buffer.from(`${makeLines(count, share).join('\n')}\n`)
  const ascii = text(2_000_000 * scale, 0)
  const small = text(25, 0)
  write('ascii.txt', ascii)
  write('mixed.txt', text(2_000_000 * scale, 0.06))
  write('ascii.txt.gz', gzipSync(ascii))
  write('long.txt', Buffer.alloc(200_000_000 * scale, 'x'))
  write('small.txt', small)
  write('small.txt.gz', gzipSync(small))
  for (let copy = 0; copy < 10; copy++) appendFileSync(join(folder, 'tenfold.txt'), ascii)
  write('quarter.txt', text(500_000 * scale, 0))
  write('hundred.txt', ascii.subarray(0, 100_000_000 * scale))
  for (let copy = 0; copy < 10; copy++) {
    appendFileSync(join(folder, 'gigabyte.txt'), ascii.subarray(0, 100_000_000 * scale))
  }
  mkdirSync(join(folder, 'many'))
  for (let index = 0; index < 5000 * scale; index++) write(`many/${index}`, small)
}

export async function startNginx(servers) {
  const { folder } = servers
  const port = await freePort()
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (name) => `${name}_temp_path ${folder}/${name};`,
  )
  const config = `daemon off; master_process off; pid ${folder}/pid; events {}
    http { access_log off; sendfile on; keepalive_requests 100000; ${temporary.join(' ')} server { listen 127.0.0.1:${port}; root ${folder}; } }`
  await servers.start(port, 'nginx', '-e', 'stderr', '-c', servers.write('nginx.conf', config))
  return `http://127.0.0.1:${port}`
}
