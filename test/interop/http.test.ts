import { inspect } from 'node:util'
import { describe, expect, test } from 'vitest'
import { command, copy, open } from '../../src/index.js'
import { failure, read, scratch } from '../helpers/index.js'
import { startServer } from '../helpers/programs.js'
import { TRUNCATED, SLOPPY } from '../helpers/responses.js'
import { certificate, freePort, serve, serveFtp, serveRaw } from '../helpers/servers.js'

const outcome = (reading) => reading.catch(() => 'failed')
const byCurl = (url) => outcome(open(command('curl', ['-q', '-sk', '--noproxy', '*', url])).text())
const pems = certificate()
const tls = { ca: pems.cert }

test.each(Object.entries({ ...SLOPPY, ...TRUNCATED }))('curl agrees on %s', async (name, answer) => {
  const { url } = await serveRaw(answer)
  const expected = name in TRUNCATED ? 'failed' : 'body'
  expect([await byCurl(url), await outcome(open(url).text())]).toEqual([expected, expected])
})

test.each([undefined, pems])(
  'curl agrees that a reset cuts a body with no length, and a plain end does not (%#)',
  async (secure) => {
    for (const [how, expected] of [
      ['resetAndDestroy', 'failed'],
      ['destroy', 'half'],
    ]) {
      const { url } = await serveRaw('HTTP/1.0 200 OK\r\n\r\nhalf', (_, raw) => raw[how](), secure)
      expect([await byCurl(url), await outcome(open(url, { tls }).text())]).toEqual([expected, expected])
    }
  },
)

test("Python's wsgiref gets a whole upload and a whole body", async () => {
  const at = scratch()
  const port = await freePort()
  const program = `from wsgiref.simple_server import make_server
def app(env, start):
    body = env['wsgi.input'].read(int(env['CONTENT_LENGTH'] or 0))
    open('${at('stored')}', 'wb').write(body)
    start('200 OK', [])
    return iter([body])
make_server('127.0.0.1', ${port}, app).serve_forever()`
  await startServer('python3', ['-c', program], port)
  await copy(at('five', '12345'), `http://127.0.0.1:${port}`)
  expect(read(at('stored'))).toBe('12345')
  expect(await open(`http://127.0.0.1:${port}`, { json: { a: 'é' } }).json()).toEqual({ a: 'é' })
})

describe.each(['socks5', 'socks5h'])('microsocks as %s', (scheme) => {
  test('carries HTTP, HTTPS and FTP, and wants its login', async () => {
    const port = await freePort()
    await startServer('microsocks', ['-i', '127.0.0.1', '-p', port, '-u', 'me', '-P', 'p@ss'], port)
    const ok = (_, response) => response.end('ok')
    const urls = [
      (await serve(ok)).url,
      (await serve(ok, pems)).url,
      `${(await serveFtp({ a: 'ok' })).url}/a`,
    ]
    for (const url of urls) {
      const named = scheme === 'socks5' ? url.replace('127.0.0.1', 'localhost') : url
      expect(await open(named, { tls, proxy: `${scheme}://me:p%40ss@127.0.0.1:${port}` }).text()).toBe('ok')
      const error = await failure(open(url, { tls, proxy: `${scheme}://me:sesame@127.0.0.1:${port}` }))
      expect(inspect(error, { depth: 9 })).toMatch(/^(?!.*sesame).*credentials/s)
    }
  })
})
