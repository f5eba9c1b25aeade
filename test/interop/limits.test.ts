import { gzipSync } from 'node:zlib'
import { describe, expect, test } from 'vitest'
import { onLinux, runScript, scratch } from '../helpers/index.js'
import { serve, serveFtp } from '../helpers/servers.js'

test.each([
  "open('/dev/zero', (zeros) => zeros.gets())",
  "open('|yes').text()",
  "open('|yes').readLines()",
  "open('bomb.gz').text()",
])('%s throws ERR_TOO_LARGE before it uses 2 GB of memory', { timeout: 120_000 }, async (call) => {
  const at = scratch()
  at('bomb.gz', Buffer.concat(Array(1000).fill(gzipSync(Buffer.alloc(10_000_000)))))
  const { stdout } = await runScript(
    `await ${call}.catch((error) => console.log(error.code, process.resourceUsage().maxRSS))`,
    { cwd: at() },
  )
  const [code, kibibytes] = stdout.split(' ')
  expect(code).toBe('ERR_TOO_LARGE')
  expect(kibibytes * 1024).toBeLessThan(2e9)
})

// The calls to make for each kind of source. Every third call is aborted or fails, and the others succeed.
const CALLS_BY_KIND = {
  file: `[() => open('a').text(), () => open('b', 'w', { atomic: true, signal }, (out) => out.puts('x')),
    () => open('a.gz', { signal }, useThenThrow), () => open('a', { signal }, readFirstLine), () => open('c', 'a', { compression: 'gzip' }, useThenThrow).catch(() => {}), () => open('.')]`,
  command: `[() => open('|echo a', { signal, timeout: 60_000 }).text(), () => open('|cat >/dev/null', 'w', { stderr: 'capture' }, (out) => out.puts('x')),
    () => open('|cat | cat', 'r+', { signal }, (cat) => { throw cat }), () => open('|yes', readFirstLine), () => open('|cat', 'r+', (cat) => cat.puts('x')), () => open('|exit 1').text()]`,
  http: `[() => open(URL, { signal }).text(), () => open(URL + '/endless', readFirstLine), () => open(URL + '/endless', { signal }, useThenThrow),
    () => open(URL, 'w', { signal }, (out) => out.puts('x')), () => open(URL).bytes(), () => open(URL + '/missing')]`,
  ftp: `[() => open(FTP + '/a', { signal }).text(), () => open(FTP + '/b', 'w', (out) => out.puts('x')), () => open(FTP + '/a', useThenThrow),
    () => open(FTP + '/a', readFirstLine), () => open(FTP + '/a', () => {}), () => open(FTP + '/missing')]`,
  stdio: `[() => open('-', { signal }, readFirstLine), () => open('-', 'w', { signal }, (out) => out.print('')), () => open('-', 'w', (out) => { throw out })]`,
}

// .ci/run also runs this with OPENS=2000.
const OPENS = Number(process.env.OPENS ?? 240)

describe.runIf(onLinux)(
  `${OPENS} opens, of which a third are aborted or fail, leak no resources (Linux only: it reads /proc)`,
  { timeout: 240_000 },
  () => {
    test.each(Object.keys(CALLS_BY_KIND))('%s', async (kind) => {
      const at = scratch()
      at('a', 'a\nb\n')
      at('a.gz', gzipSync('a\nb\n'))
      const { url } = await serve((request, response) => {
        if (request.url === '/endless') response.write('a\n')
        else {
          request
            .resume()
            .on('end', () =>
              response.writeHead(request.url === '/' ? 200 : 404, { connection: 'close' }).end('a\n'),
            )
        }
      })
      const code = `import { getEventListeners } from 'node:events'
      import { readdirSync, readFileSync } from 'node:fs'
      const [URL, FTP] = ['${url}', '${(await serveFtp({ a: 'a\nb\n' })).url}']
      const { signal } = new AbortController()
      const readFirstLine = (reader) => reader.gets()
      const useThenThrow = async (handle) => { await (handle.readable ? handle.gets() : handle.puts('x')); throw new Error('no') }
      const calls = ${CALLS_BY_KIND[kind]}
      const isChild = (pid) => { try { return readFileSync('/proc/' + pid + '/stat', 'utf8').split(') ')[1].split(' ')[1] == process.pid } catch { return false } }
      const listeners = (emitter) => emitter.eventNames().reduce((sum, name) => sum + emitter.listenerCount(name), 0)
      async function countResources() {
        await new Promise((resolve) => setTimeout(resolve, 100))
        return { descriptors: readdirSync('/proc/self/fd').length, children: readdirSync('/proc').filter(isChild).length, files: readdirSync('.').length,
          listeners: [process, process.stdin, process.stdout].map(listeners), onSignal: getEventListeners(signal, 'abort').length }
      }
      // Node creates these two streams on first use, which must not count as a leak.
      void process.stdin
      void process.stdout
      for (const call of calls) await call().catch(() => {})
      const before = await countResources()
      let next = 0
      let failures = 0
      async function work() {
        while (next < ${OPENS}) {
          const call = calls[next++ % calls.length]
          await call().catch(() => failures++)
        }
      }
      await Promise.all(Array.from({ length: ${kind === 'stdio' ? 1 : 4} }, work))
      console.log(JSON.stringify({ before, after: await countResources(), failures }))`
      const { stdout, stderr } = await runScript(code, { cwd: at(), input: 'line\n'.repeat(3000) })
      expect(stderr).toBe('')
      const { before, after, failures } = JSON.parse(stdout)
      expect([after, failures]).toEqual([before, Math.floor(OPENS / 3)])
    })
  },
)
