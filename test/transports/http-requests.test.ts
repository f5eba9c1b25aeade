import { createReadStream } from 'node:fs'
import { PassThrough, Readable } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import { inspect } from 'node:util'
import { gzipSync } from 'node:zlib'
import { afterEach, describe, expect, test, vi } from 'vitest'
import { copy, open } from '../../src/index.js'
import { failure, scratch, until } from '../helpers/index.js'
import { certificate, redirectTo, reply, serve, serveEcho, serveFtp } from '../helpers/servers.js'

const tls = certificate()
afterEach(() => void vi.unstubAllEnvs())

describe('a request body', () => {
  test.each([
    ['JSON', () => ({ json: { a: null } }), '{"a":null}', 'application/json'],
    ['JSON null', () => ({ json: null }), 'null', 'application/json'],
    ['a string', () => ({ body: 'é' }), '\xc3\xa9', 'text/plain;charset=UTF-8'],
    ['an empty string', () => ({ body: '' }), '', 'text/plain;charset=UTF-8'],
    ['a large Buffer', () => ({ body: Buffer.alloc(3e6, 'a') }), 'a'.repeat(3e6), undefined],
    ['an array', () => ({ body: ['a', Buffer.from('b')] }), 'ab', undefined],
    [
      'URLSearchParams',
      () => ({ body: new URLSearchParams({ a: 'b c' }) }),
      'a=b+c',
      'application/x-www-form-urlencoded;charset=UTF-8',
    ],
    ['a Blob', () => ({ body: new Blob(['ab'], { type: 'a/b' }) }), 'ab', 'a/b'],
    [
      'a file stream',
      () => ({ body: createReadStream(scratch()('a', 'abcd'), { start: 1 }) }),
      'bcd',
      undefined,
    ],
    ['a reader', () => ({ body: open(scratch()('a', 'abcd'), { end: 1 }) }), 'ab', undefined],
  ])('from %s is sent by POST with a Content-Length', async (_, createOptions, body, type) => {
    const received = await open((await serveEcho()).url, createOptions()).json()
    expect([
      received.method,
      received.body === body,
      received['content-length'],
      received['content-type'],
    ]).toEqual(['POST', true, String(body.length), type])
  })

  test('from FormData parses back to the same form', async () => {
    const body = new FormData()
    body.append('a"', 'é')
    body.append('file', new Blob(['xyz'], { type: 'a/b' }), 'f.txt')
    const received = await open((await serveEcho()).url, { body }).json()
    const form = await new Response(Buffer.from(received.body, 'latin1'), {
      headers: { 'content-type': received['content-type'] },
    }).formData()
    expect([
      form.get('a"'),
      form.get('file').name,
      await form.get('file').text(),
      received['content-length'],
    ]).toEqual(['é', 'f.txt', 'xyz', String(received.body.length)])
  })

  test('of unknown size is streamed, and a slow source does not trigger idleTimeout', async () => {
    async function* body() {
      yield 'a'
      yield await sleep(700, 'b')
    }
    const received = await open((await serveEcho()).url, {
      body: body(),
      method: 'patch',
      idleTimeout: 500,
    }).json()
    expect(received).toMatchObject({ method: 'PATCH', body: 'ab', 'transfer-encoding': 'chunked' })
  })

  test('that fails aborts the request, and open() rejects with its error', async () => {
    const { url, requests } = await serveEcho()
    const body = new PassThrough()
    const error = new Error('no more')
    body.write('half')
    const opening = failure(open(url, { body }))
    await until(() => requests.length)
    body.destroy(error)
    expect(await opening).toBe(error)
    await until(() => requests[0].destroyed)
    expect(requests[0].complete).toBe(false)
  })

  test('is destroyed after an early error response, and is never sent twice', async () => {
    const { url, requests } = await reply('busy', {}, 503)
    const body = createReadStream('/dev/zero')
    await expect(open(url, { body })).rejects.toMatchObject({ status: 503, body: 'busy' })
    await expect(open(url, { json: 1, method: 'GET' })).rejects.toMatchObject({ status: 503 })
    expect([requests.length, body.destroyed]).toEqual([2, true])
  })

  test('that is invalid is rejected before connecting', async () => {
    const { url, sockets } = await serveEcho()
    for (const args of [[{ json: 1, body: 'a' }], [{ body: { a: 1 } }], [{ json: 1n }], ['w', { json: 1 }]]) {
      await expect(open(url, ...args)).rejects.toThrow(TypeError)
    }
    expect(sockets.size).toBe(0)
  })

  test.each([
    [301, 'POST', 'GET', ''],
    [302, 'PUT', 'PUT', '1'],
    [303, 'PUT', 'GET', ''],
    [307, 'POST', 'POST', '1'],
    [308, 'POST', 'POST', '1'],
  ])('after a %i redirect, %s becomes %s with the body %j', async (status, originalMethod, method, body) => {
    const { url } = await redirectTo((await serveEcho()).url, status)
    const received = await open(url, {
      method: originalMethod,
      json: 1,
      headers: { 'Content-Type': 'a/b', 'X-Key': 'k' },
    }).json()
    expect([received.method, received.body, received['content-type'], received['x-key']]).toEqual([
      method,
      body,
      body ? 'a/b' : undefined,
      undefined,
    ])
  })

  test('that cannot be sent twice makes a 307 an error, and can be sent to error.location', async () => {
    const { url } = await redirectTo(`${(await serveEcho()).url}/?key=sesame`, 307)
    const error = await failure(open(url, { body: Readable.from(['a']) }))
    expect([error.code, inspect(error).includes('sesame')]).toEqual(['ERR_REDIRECT_FORBIDDEN', false])
    expect((await open(error.location, { body: Readable.from(['a']) }).json()).body).toBe('a')
  })
})

test('an upload has a Content-Length whenever its size is known', async () => {
  const { url, requests } = await serveEcho()
  const large = scratch()('a', Buffer.alloc(3e6))
  await copy(large, url)
  await copy(large, url, { start: 1e6 })
  await copy((await reply('abc', { 'content-length': 3 })).url, url)
  await copy(`${(await serveFtp({ a: 'ab' })).url}/a`, url)
  await copy('data:,', url)
  await open(url, 'w', async (out) => {
    await out.puts('a')
    await out.puts('b')
  })
  await copy(large, url, { compression: 'gzip' })
  expect(requests.map(({ headers }) => headers['content-length']).slice(0, 6)).toEqual([
    '3000000',
    '2000000',
    '3',
    '2',
    '0',
    '4',
  ])
  expect(requests[6].complete).toBe(true)
})

test('decodeContent: false returns the body without decoding it', async () => {
  const compressed = gzipSync('tar')
  const { url, requests } = await reply(compressed, { 'content-encoding': 'gzip' })
  expect([await open(url, { decodeContent: false }).bytes(), requests[0].headers['accept-encoding']]).toEqual(
    [compressed, 'identity'],
  )
})

test('a redirect inherits the fragment, unless it has its own', async () => {
  const end = (await reply('')).url
  const hashAfter = async (location) =>
    open(`${(await redirectTo(location)).url}#a`, (page) => page.baseUri.hash)
  expect([await hashAfter(end), await hashAfter(`${end}#b`)]).toEqual(['#a', '#b'])
})

test('insecureRedirects allows a redirect from HTTPS to HTTP, without credentials', async () => {
  const plain = await serveEcho()
  const headers = { location: plain.url, 'set-cookie': 'a=1; Secure' }
  const { url } = await serve((_, response) => response.writeHead(302, headers).end(), tls)
  const options = {
    tls: { ca: tls.cert },
    auth: { username: 'u', password: 'p' },
    netrc: scratch()('netrc', 'machine 127.0.0.1 login a password b'),
  }
  await expect(open(url, options)).rejects.toThrow('insecureRedirects')
  const received = await open(url, { ...options, insecureRedirects: true }).json()
  expect([received.method, received.authorization, received.cookie]).toEqual(['GET', undefined, undefined])
})

describe('cookies', () => {
  const serveCookies = (cookies, location) =>
    serve((request, response, count) =>
      count === 0
        ? response.writeHead(302, { location, 'set-cookie': cookies }).end()
        : response.end(request.headers.cookie),
    )

  test('are sent back to their host, within their path, and only during one open() call', async () => {
    const { url } = await serveCookies(
      ['a=1', 'b=2; Path=/other', 'c=3; Max-Age=0', 'd=4; Domain=example.com', 'mine=new; Path=/'],
      '/',
    )
    expect(await open(url, { headers: { cookie: 'mine=old; kept=1' } }).text()).toBe('kept=1; a=1; mine=new')
    expect(await open(url).text()).toBe('')
  })

  test('are not sent to another host', async () => {
    const { url } = await serveCookies('a=1', (await serveEcho()).url.replace('127.0.0.1', 'localhost'))
    expect((await open(url).json()).cookie).toBeUndefined()
  })
})

describe('netrc', () => {
  const NETRC = `# a comment\nmacdef init\nmachine 127.0.0.1 login in password macro\n
    machine 127.0.0.1 login me password "a \\"b"\nmachine 127.0.0.1 login you password c\ndefault login any password d`
  const credentialsSentTo = async (url, options) =>
    atob((await open(url, options).json()).authorization?.slice(6) ?? '')

  test('supplies the credentials for a host, unless the URL has its own', async () => {
    const at = scratch()
    const { url, host } = await serveEcho()
    vi.stubEnv('HOME', at())
    expect(await credentialsSentTo(url, { netrc: true })).toBe('')
    const netrc = at('.netrc', NETRC)
    const cases = [
      [url, {}],
      [url, { netrc: true }],
      [`http://you@${host}`, { netrc }],
      [`http://u:p@${host}`, { netrc }],
    ]
    expect(await Promise.all(cases.map(([address, options]) => credentialsSentTo(address, options)))).toEqual(
      ['', 'me:a "b', 'you:c', 'u:p'],
    )
    await expect(open(url, { netrc: at('missing') })).rejects.toMatchObject({ code: 'ENOENT' })
    const ftp = await serveFtp({ a: 'x' })
    await open(`${ftp.url}/a`, { netrc }).text()
    expect(ftp.commands).toContain('USER me')
  })

  test("sends neither the first host's entry nor the default entry after a redirect to another host", async () => {
    const netrc = scratch()('netrc', NETRC)
    const other = (await serveEcho()).url.replace('127.0.0.1', 'localhost')
    expect([
      await credentialsSentTo(other, { netrc }),
      await credentialsSentTo((await redirectTo(other)).url, { netrc }),
    ]).toEqual(['any:d', ''])
  })
})
