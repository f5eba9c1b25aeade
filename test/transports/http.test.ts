import { once } from 'node:events'
import net from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { pathToFileURL } from 'node:url'
import { inspect } from 'node:util'
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib'
import { MockAgent } from 'undici'
import { describe, expect, test } from 'vitest'
import { createOpen, HttpError, open } from '../../src/index.js'
import { collect, failure, numbered, runScript, scratch, success, until } from '../helpers/index.js'
import { certificate, freePort, listen, redirectTo, reply, serve, serveFtp } from '../helpers/servers.js'

const tls = certificate()

describe('a response', () => {
  test('exposes its metadata', async () => {
    const headers = {
      'content-type': 'Application/JSON; Charset=UTF-8',
      'content-length': 7,
      'last-modified': 'Thu Jan  2 03:04:05 2020',
      'set-cookie': ['a=1', 'b=2'],
    }
    const { url, requests } = await reply('{"a":1}', headers, 201)
    await open(new URL('/x?y=1', url), async (response) => {
      expect(response).toMatchObject({
        kind: 'url',
        status: 201,
        statusText: 'Created',
        contentType: 'application/json',
        charset: 'utf-8',
      })
      expect(response).toMatchObject({
        baseUri: new URL('/x?y=1', url),
        contentLength: 7,
        contentEncoding: [],
      })
      expect(response.lastModified.toISOString()).toBe('2020-01-02T03:04:05.000Z')
      expect([response.headers instanceof Headers, response.headers.getSetCookie()]).toEqual([
        true,
        ['a=1', 'b=2'],
      ])
      expect(await response.json()).toEqual({ a: 1 })
    })
    expect(requests[0].headers['user-agent']).toMatch(/^anyopen\/\d/)
  })

  test('has defaults for metadata that is missing or invalid', async () => {
    const { url } = await reply('x', { 'last-modified': '1' })
    expect(await open(url, (response) => response)).toMatchObject({
      contentType: 'application/octet-stream',
      charset: undefined,
      contentLength: undefined,
      lastModified: undefined,
    })
  })

  test('is streamed, so a script can exit without reading all of an endless body', async () => {
    const { url } = await serve((_, response) =>
      response.writeHead(200, { 'content-type': 'text/html' }).write('first\n'),
    )
    const code = `console.log(await open('${url}', (page) => page.contentType), await open('${url}', (page) => page.gets()))`
    expect(await runScript(code)).toEqual(success('text/html first\n'))
  })

  test.each([{ 'content-length': 100 }, {}])(
    'that is truncated throws after delivering the lines that arrived (%j)',
    async (headers) => {
      const { url } = await serve((_, response) =>
        response.writeHead(200, headers).write('a\nb', () => response.socket.end()),
      )
      expect(await collect(open(url).lines())).toMatchObject({
        items: ['a'],
        error: { code: 'ERR_TRUNCATED' },
      })
    },
  )

  test('with a status outside 2xx throws an HttpError, unless the check option accepts it', async () => {
    const { url } = await reply(
      gzipSync('é'.repeat(50_000)),
      { 'x-why': 'gone', 'content-encoding': 'gzip' },
      404,
    )
    const error = await failure(open(url))
    expect(error).toBeInstanceOf(HttpError)
    expect(error).toMatchObject({
      code: 'ERR_HTTP_STATUS',
      status: 404,
      statusText: 'Not Found',
      url: `${url}/`,
    })
    expect([error.headers.get('x-why'), error.body === 'é'.repeat(32_768)]).toEqual(['gone', true])
    for (const check of [false, [404]]) {
      expect(await open(url, { check }, (response) => response.status)).toBe(404)
    }
  })

  test('with an error status throws an HttpError even if its body stalls', async () => {
    const { url } = await serve((_, response) => response.writeHead(500).write('so far'))
    await expect(open(url, { idleTimeout: 500 })).rejects.toMatchObject({ status: 500, body: 'so far' })
  })

  test('to HEAD has headers and an empty body', async () => {
    const { url } = await reply('abc', { 'content-length': 3, 'content-encoding': 'gzip' })
    expect(
      await open(url, { method: 'head' }, async (head) => [
        head.headers.get('content-length'),
        await head.text(),
      ]),
    ).toEqual(['3', ''])
  })

  test('reports progress to onProgress, up to the total size', async () => {
    const { url } = await reply(Buffer.alloc(300_000), { 'content-length': 300_000 })
    const reports = []
    await open(url, { onProgress: (progress) => reports.push(progress) }).bytes()
    expect([reports.length > 1, reports.at(-1)]).toEqual([true, { transferred: 300_000, total: 300_000 }])
  })
})

describe('a request', () => {
  test('sends credentials in the URL as Basic auth, and never prints them', async () => {
    const { host, requests } = await serve((request, response) =>
      response.writeHead(request.url.includes('no') ? 403 : 200).end(request.url),
    )
    const response = await open(`http://u:p%40ss@${host}/x?key=sesame&sesame`, (opened) => opened)
    expect([requests[0].headers.authorization, response.baseUri.href]).toEqual([
      `Basic ${btoa('u:p@ss')}`,
      `http://${host}/x?key=sesame&sesame`,
    ])
    const failingUrls = [
      `http://u:p%40ss@${host}/no?key=sesame`,
      `http://u:p%40ss@127.0.0.1:${await freePort()}/?key=sesame`,
      'xx://u:p%40ss@h/?k=sesame',
    ]
    for (const value of [response, ...(await Promise.all(failingUrls.map((url) => failure(open(url)))))]) {
      expect(inspect(value, { depth: 9 })).not.toMatch(/p(%40|@)ss|sesame/)
    }
  })

  test('has the same path for /café and /caf%C3%A9', async () => {
    const { url, requests } = await reply('')
    for (const path of ['/café#top', '/caf%C3%A9']) await open(url + path).text()
    expect(requests.map((request) => request.url)).toEqual(['/caf%C3%A9', '/caf%C3%A9'])
  })

  test.each([{ a: 'b\r\nc: d' }, { a: 'b\n' }, { 'a b': 'c' }, () => ({ a: '\r' })])(
    'with the invalid headers %j is rejected before connecting',
    async (headers) => {
      const { url, sockets } = await reply('')
      await expect(open(url, { headers })).rejects.toThrow(TypeError)
      expect(sockets.size).toBe(0)
    },
  )

  test('merges its own headers over those of createOpen', async () => {
    const { url, requests } = await reply('')
    await createOpen({ headers: { A: '1', B: '2' } })(url, {
      headers: new Headers({ b: '3', 'User-Agent': 'mine' }),
    }).text()
    expect(requests[0].headers).toMatchObject({ a: '1', b: '3', 'user-agent': 'mine' })
  })

  test('fails with ERR_CONNECTION if the connection is refused', async () => {
    await expect(open(`http://127.0.0.1:${await freePort()}/`)).rejects.toMatchObject({
      code: 'ERR_CONNECTION',
      cause: { code: 'ECONNREFUSED' },
    })
  })

  test("reuses connections, without keeping the process alive or changing fetch's dispatcher", async () => {
    const { url, sockets, server } = await reply('x')
    server.keepAliveTimeout = 600_000
    const code = `for (let n = 0; n < 5; n++) await open('${url}').text()
      console.log(Symbol.for('undici.globalDispatcher.1') in globalThis)`
    expect(await runScript(code)).toEqual(success('false\n'))
    expect(sockets.size).toBe(1)
  })

  test('can use a MockAgent as its dispatcher', async () => {
    const dispatcher = new MockAgent()
    dispatcher.disableNetConnect()
    const origin = `http://127.0.0.1:${await freePort()}`
    dispatcher
      .get(origin)
      .intercept({ path: '/a' })
      .reply(302, '', { headers: { location: '/b' } })
    dispatcher.get(origin).intercept({ path: '/b' }).reply(200, { mocked: true })
    dispatcher.get(origin).intercept({ path: '/c', method: 'PUT' }).reply(201, '')
    expect(await open(`${origin}/a`, { dispatcher }).json()).toEqual({ mocked: true })
    const upload = await open(`${origin}/c`, 'w', { dispatcher }, (out) => {
      out.print('x')
      return out
    })
    expect(upload.status).toBe(201)
  })
})

describe('TLS', () => {
  test('a certificate from a private CA is rejected by default', async () => {
    const { url } = await serve((_, response) => response.end('secure'), tls)
    expect(await open(url, { tls: { ca: tls.cert } }).text()).toBe('secure')
    await expect(open(url)).rejects.toMatchObject({
      code: 'ERR_CONNECTION',
      message: expect.stringContaining('tls.ca'),
    })
    expect(await open(url, { tls: { rejectUnauthorized: false } }).text()).toBe('secure')
  })

  test('the options for a client certificate and a TLS version are used', async () => {
    const client = certificate('client')
    const describePeer = ({ socket }, response) =>
      response.end(`${socket.getPeerCertificate().subject.CN} ${socket.getProtocol()}`)
    const { url } = await serve(describePeer, { ...tls, ca: client.cert, requestCert: true })
    expect(await open(url, { tls: { ca: tls.cert, ...client, maxVersion: 'TLSv1.2' } }).text()).toBe(
      'client TLSv1.2',
    )
    await expect(open(url, { tls: { ca: tls.cert }, retries: 0 })).rejects.toMatchObject({
      code: 'ERR_CONNECTION',
    })
  })
})

describe('redirects', () => {
  const userHeaders = {
    Authorization: 'Bearer s',
    Cookie: 's',
    'X-Api-Key': 's',
    Accept: 'text/x',
    'User-Agent': 'mine',
  }

  test('a redirect is followed, and keeps the credentials on the same origin', async () => {
    const location = Array(2).fill(Buffer.from('é?x').toString('latin1'))
    const { url, requests } = await serve((_, response, count) =>
      response.writeHead(count ? 200 : 303, { location }).end('here'),
    )
    const options = { method: 'POST', auth: { username: 'u', password: 'p' } }
    expect(await open(`${url}/a/b`, options, async (page) => [page.baseUri.href, await page.text()])).toEqual(
      [`${url}/a/%C3%A9?x`, 'here'],
    )
    expect([requests[1].method, requests[1].headers.authorization]).toEqual(['GET', `Basic ${btoa('u:p')}`])
  })

  test('another origin receives only the headers that are not sensitive', async () => {
    const other = await reply('')
    const { host } = await redirectTo(other.url)
    await open(`http://u:p@${host}`, { headers: userHeaders }).text()
    expect(other.requests[0].headers).toMatchObject({ accept: 'text/x', 'user-agent': 'mine' })
    expect(Object.keys(other.requests[0].headers).filter((name) => /auth|cookie|key/.test(name))).toEqual([])
  })

  test('a headers function is called for each URL', async () => {
    const other = await reply('')
    await open((await redirectTo(other.url)).url, { headers: (url) => ({ 'x-for': url.host }) }).text()
    expect(other.requests[0].headers['x-for']).toBe(other.host)
  })

  test.each([
    ['file:', () => pathToFileURL(scratch()('secret', 'x')).href],
    ['data:', () => 'data:,x'],
    ['mem:', () => 'mem://x'],
  ])('a redirect to a %s URL is forbidden', async (_, createLocation) => {
    await expect(open((await redirectTo(createLocation())).url)).rejects.toMatchObject({
      code: 'ERR_REDIRECT_FORBIDDEN',
    })
  })

  test('a redirect from HTTPS to HTTP is forbidden', async () => {
    const plain = await reply('')
    const { url } = await serve((_, response) => response.writeHead(301, { location: plain.url }).end(), tls)
    await expect(open(url, { tls: { ca: tls.cert } })).rejects.toMatchObject({
      code: 'ERR_REDIRECT_FORBIDDEN',
    })
    expect(plain.requests).toEqual([])
  })

  test('a Location is always treated as a URL, never as a command', async () => {
    const { url } = await serve((request, response, count) =>
      response.writeHead(count ? 200 : 302, { location: '|echo ran' }).end(request.url),
    )
    expect(decodeURIComponent(await open(url).text())).toBe('/|echo ran')
  })

  test('a redirect from HTTP to FTP logs in anonymously, and honors the allow option', async () => {
    const ftp = await serveFtp({ a: 'by ftp' })
    const { url } = await redirectTo(`${ftp.url}/a`)
    expect(await open(url, { auth: { username: 'u', password: 'p' } }).text()).toBe('by ftp')
    expect(ftp.commands).toContain('USER anonymous')
    await expect(open(url, { allow: ['http'] })).rejects.toMatchObject({ code: 'ERR_NOT_ALLOWED' })
  })

  test('a loop, maxRedirects: 0, and a missing or invalid Location each cause their own error', async () => {
    const { url, requests } = await redirectTo('/again')
    await expect(open(url)).rejects.toMatchObject({ code: 'ERR_TOO_MANY_REDIRECTS' })
    expect(requests).toHaveLength(21)
    await expect(open(url, { maxRedirects: 0 })).rejects.toMatchObject({ status: 302 })
    expect(
      await open(url, { maxRedirects: 0, check: false }, (response) => response.headers.get('location')),
    ).toBe('/again')
    await expect(open((await reply('', {}, 302)).url)).rejects.toThrow('no Location')
    await expect(open((await redirectTo('http://[')).url)).rejects.toMatchObject({ code: 'ERR_BAD_RESPONSE' })
  })
})

describe('Content-Encoding', () => {
  const content = numbered(5000).join('\n')

  test.each([
    ['gzip', gzipSync],
    ['deflate', deflateSync],
    ['deflate', deflateRawSync],
    ['BR', brotliCompressSync],
    ['gzip, br', (bytes) => brotliCompressSync(gzipSync(bytes))],
  ])('%s is decoded, and truncated data is an error', async (encoding, compress) => {
    const serveAs = async (body) =>
      (await reply(body, { 'content-encoding': encoding, 'content-length': body.length })).url
    const compressed = compress(content)
    await open(await serveAs(compressed), async (response) => {
      expect(response).toMatchObject({
        contentLength: undefined,
        contentEncoding: encoding.toLowerCase().split(', '),
      })
      expect(String(await response.bytes())).toBe(content)
    })
    await expect(
      open(await serveAs(compressed.subarray(0, compressed.length / 2))).bytes(),
    ).rejects.toMatchObject({
      code: 'ERR_TRUNCATED',
    })
  })

  test('an unsupported encoding is an error', async () => {
    await expect(open((await reply('x', { 'content-encoding': 'compress' })).url)).rejects.toMatchObject({
      code: 'ERR_BAD_RESPONSE',
    })
  })

  test('a .gz file has the same bytes with or without Content-Encoding: gzip', async () => {
    const compressed = gzipSync(content)
    const gzipHeaders = { 'content-encoding': 'gzip' }
    for (const { url } of [
      await reply(compressed),
      await reply(compressed, gzipHeaders),
      await reply(gzipSync(compressed), gzipHeaders),
    ]) {
      expect((await open(`${url}/a.txt.gz`).bytes()).equals(compressed)).toBe(true)
      expect(await open(`${url}/a.txt.gz`).text()).toBe(content)
    }
  })
})

describe('text', () => {
  test.each([
    ['text/plain; charset=ISO-8859-1', '\xe9\x80', 'é€'],
    ['text/plain', '\xc3\xa9', 'é'],
    ['text/plain; charset=nonsense', '\xc3\xa9', 'é'],
    ['text/plain; charset=latin1', '\xef\xbb\xbf\xc3\xa9', 'é'],
    ['text/html', '<title>\xc1</title>\n<!-- <meta charset=gbk> --><META CHARSET="koi8-r">', 'а'],
    ['text/html', '<meta http-equiv=Content-Type content="text/html; charset=shift_jis">\n\x93\xfa', '日'],
    ['text/html; charset=utf-8', '<meta charset=koi8-r>\xc3\xa9', 'é'],
    ['application/atom+xml', "<?xml version='1.0' encoding='windows-1251'?>\n<a>\xe6</a>", 'ж'],
  ])('with the Content-Type %s, %j is decoded as %s', async (type, latin1, expected) => {
    const { url } = await reply(Buffer.from(latin1, 'latin1'), { 'content-type': type })
    expect((await open(url).text()).replace(/<!--.*-->|<.*?>|\n/g, '')).toBe(expected)
    expect((await open(url).readLines()).join('').replace(/<!--.*-->|<.*?>/g, '')).toBe(expected)
  })
})

describe('timeouts', () => {
  test('idleTimeout does not apply while the reader pauses', async () => {
    const { url } = await reply(Buffer.alloc(20_000_000))
    const size = await open(url, { idleTimeout: 400 }, async (response) => {
      await sleep(900)
      return (await response.bytes()).length
    })
    expect(size).toBe(20_000_000)
  })

  test('idleTimeout applies when the server stalls, before the headers or during the body', async () => {
    const { url } = await serve((request, response) => request.url === '/body' && response.write('a\n'))
    const timeout = { code: 'ERR_TIMEOUT', message: expect.stringContaining('idleTimeout') }
    await expect(open(url, { idleTimeout: 50 })).rejects.toMatchObject(timeout)
    expect(await collect(open(`${url}/body`, { idleTimeout: 500 }).lines())).toMatchObject({
      items: ['a'],
      error: timeout,
    })
  })

  test('connectTimeout and a signal both abort a TLS handshake that hangs', async () => {
    const sockets = new Set()
    const server = net.createServer((socket) => socket.resume())
    const url = `https://127.0.0.1:${await listen(server, sockets)}`
    await expect(open(url, { connectTimeout: 100, idleTimeout: 1 })).rejects.toThrow('connectTimeout')
    await expect(open(url, { signal: AbortSignal.timeout(100) })).rejects.toMatchObject({
      name: 'TimeoutError',
    })
    await until(() => [...sockets].every((socket) => socket.destroyed))
  })

  test('a signal aborts the body and closes its connection', async () => {
    const { url, requests } = await serve((_, response) => response.write('a\n'))
    const controller = new AbortController()
    const response = await open(url, { signal: controller.signal })
    const closed = once(requests[0].socket, 'close')
    await response.gets()
    const reading = failure(response.gets())
    controller.abort()
    expect((await reading).name).toBe('AbortError')
    await closed
  })
})
