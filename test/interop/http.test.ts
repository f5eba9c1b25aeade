import { inspect } from 'node:util'
import { describe, expect, test } from 'vitest'
import { command, copy, open } from '../../src/index.js'
import { failure, read, scratch } from '../helpers/index.js'
import { startServer } from '../helpers/programs.js'
import { MALFORMED, TRUNCATED } from '../helpers/responses.js'
import { certificate, freePort, serve, serveFtp, serveRaw } from '../helpers/servers.js'

const outcome = (reading) => reading.catch(() => 'failed')
const readWithCurl = (url) => outcome(open(command('curl', ['-q', '-sk', '--noproxy', '*', url])).text())
const serverTls = certificate()
const tls = { ca: serverTls.cert }

test.each(Object.entries({ ...MALFORMED, ...TRUNCATED }))(
  'curl and open() agree on %s',
  async (name, rawResponse) => {
    const { url } = await serveRaw(rawResponse)
    const expected = name in TRUNCATED ? 'failed' : 'body'
    expect([await readWithCurl(url), await outcome(open(url).text())]).toEqual([expected, expected])
  },
)

test.each([undefined, serverTls])(
  'curl agrees that a reset truncates a body that has no length, and a normal close does not (%#)',
  async (tlsOptions) => {
    for (const [closeMethod, expected] of [
      ['resetAndDestroy', 'failed'],
      ['destroy', 'half'],
    ]) {
      const { url } = await serveRaw(
        'HTTP/1.0 200 OK\r\n\r\nhalf',
        (_, tcpSocket) => tcpSocket[closeMethod](),
        tlsOptions,
      )
      expect([await readWithCurl(url), await outcome(open(url, { tls }).text())]).toEqual([
        expected,
        expected,
      ])
    }
  },
)

test("Python's wsgiref receives a complete upload and a complete request body", async () => {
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

describe.each(['socks5', 'socks5h'])('microsocks as a %s proxy', (scheme) => {
  test('carries HTTP, HTTPS and FTP, and rejects a wrong password', async () => {
    const port = await freePort()
    await startServer('microsocks', ['-i', '127.0.0.1', '-p', port, '-u', 'me', '-P', 'p@ss'], port)
    const respondOk = (_, response) => response.end('ok')
    const urls = [
      (await serve(respondOk)).url,
      (await serve(respondOk, serverTls)).url,
      `${(await serveFtp({ a: 'ok' })).url}/a`,
    ]
    for (const url of urls) {
      const target = scheme === 'socks5' ? url.replace('127.0.0.1', 'localhost') : url
      expect(await open(target, { tls, proxy: `${scheme}://me:p%40ss@127.0.0.1:${port}` }).text()).toBe('ok')
      const error = await failure(open(url, { tls, proxy: `${scheme}://me:sesame@127.0.0.1:${port}` }))
      expect(inspect(error, { depth: 9 })).toMatch(/^(?!.*sesame).*credentials/s)
    }
  })
})
