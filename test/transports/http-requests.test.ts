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

describe('a body', () => {
  test.each([
    ['json', () => ({ json: { a: null } }), '{"a":null}', 'application/json'],
    ['a json of null', () => ({ json: null }), 'null', 'application/json'],
    ['a string', () => ({ body: 'é' }), '\xc3\xa9', 'text/plain;charset=UTF-8'],
    ['an empty string', () => ({ body: '' }), '', 'text/plain;charset=UTF-8'],
    ['large bytes', () => ({ body: Buffer.alloc(3e6, 'a') }), 'a'.repeat(3e6), undefined],
    ['an array', () => ({ body: ['a', Buffer.from('b')] }), 'ab', undefined],
    [
      'URLSearchParams',
      () => ({ body: new URLSearchParams({ a: 'b c' }) }),
      'a=b+c',
      'application/x-www-form-urlencoded;charset=UTF-8',
    ],
    ['a Blob', () => ({ body: new Blob(['ab'], { type: 'a/b' }) }), 'ab', 'a/b'],
    [
      "a file's stream",
      () => ({ body: createReadStream(scratch()('a', 'abcd'), { start: 1 }) }),
      'bcd',
      undefined,
    ],
    ['a reader', () => ({ body: open(scratch()('a', 'abcd'), { end: 1 }) }), 'ab', undefined],
  ])('of %s is posted with its length', async (_, make, body, type) => {
    const seen = await open((await serveEcho()).url, make()).json()
    expect([seen.method, seen.body === body, seen['content-length'], seen['content-type']]).toEqual([
      'POST',
      true,
      String(body.length),
      type,
    ])
  })

  test('of FormData reads back as the same form', async () => {
    const body = new FormData()
    body.append('a"', 'é')
    body.append('file', new Blob(['xyz'], { type: 'a/b' }), 'f.txt')
    const seen = await open((await serveEcho()).url, { body }).json()
    const form = await new Response(Buffer.from(seen.body, 'latin1'), {
      headers: { 'content-type': seen['content-type'] },
    }).formData()
    expect([
      form.get('a"'),
      form.get('file').name,
      await form.get('file').text(),
      seen['content-length'],
    ]).toEqual(['é', 'f.txt', 'xyz', String(seen.body.length)])
  })

  test('of unknown size streams, and a slow one is not the server idling', async () => {
    async function* body() {
      yield 'a'
      yield await sleep(700, 'b')
    }
    const seen = await open((await serveEcho()).url, {
      body: body(),
      method: 'patch',
      idleTimeout: 500,
    }).json()
    expect(seen).toMatchObject({ method: 'PATCH', body: 'ab', 'transfer-encoding': 'chunked' })
  })

  test('that fails cuts the request, and is the result', async () => {
    const { url, requests } = await serveEcho()
    const [body, error] = [new PassThrough(), new Error('no more')]
    body.write('half')
    const opening = failure(open(url, { body }))
    await until(() => requests.length)
    body.destroy(error)
    expect(await opening).toBe(error)
    await until(() => requests[0].destroyed)
    expect(requests[0].complete).toBe(false)
  })

  test('is let go after an early refusal, and is never sent twice', async () => {
    const { url, requests } = await reply('busy', {}, 503)
    const body = createReadStream('/dev/zero')
    await expect(open(url, { body })).rejects.toMatchObject({ status: 503, body: 'busy' })
    await expect(open(url, { json: 1, method: 'GET' })).rejects.toMatchObject({ status: 503 })
    expect([requests.length, body.destroyed]).toEqual([2, true])
  })

  test('that makes no sense is refused unsent', async () => {
    const { url, sockets } = await serveEcho()
    for (const call of [[{ json: 1, body: 'a' }], [{ body: { a: 1 } }], [{ json: 1n }], ['w', { json: 1 }]]) {
      await expect(open(url, ...call)).rejects.toThrow(TypeError)
    }
    expect(sockets.size).toBe(0)
  })

  test.each([
    [301, 'POST', 'GET', ''],
    [302, 'PUT', 'PUT', '1'],
    [303, 'PUT', 'GET', ''],
    [307, 'POST', 'POST', '1'],
    [308, 'POST', 'POST', '1'],
  ])('after a %i, a %s is a %s with %j', async (status, given, method, body) => {
    const { url } = await redirectTo((await serveEcho()).url, status)
    const seen = await open(url, {
      method: given,
      json: 1,
      headers: { 'Content-Type': 'a/b', 'X-Key': 'k' },
    }).json()
    expect([seen.method, seen.body, seen['content-type'], seen['x-key']]).toEqual([
      method,
      body,
      body ? 'a/b' : undefined,
      undefined,
    ])
  })

  test('that cannot be sent twice makes a 307 an error, whose location takes it', async () => {
    const { url } = await redirectTo(`${(await serveEcho()).url}/?key=sesame`, 307)
    const error = await failure(open(url, { body: Readable.from(['a']) }))
    expect([error.code, inspect(error).includes('sesame')]).toEqual(['ERR_REDIRECT_FORBIDDEN', false])
    expect((await open(error.location, { body: Readable.from(['a']) }).json()).body).toBe('a')
  })
})

test('an upload has its length whenever that is known', async () => {
  const { url, requests } = await serveEcho()
  const large = scratch()('a', Buffer.alloc(3e6))
  await copy(large, url)
  await copy(large, url, { start: 1e6 })
  await copy((await reply('abc', { 'content-length': 3 })).url, url)
  await copy(`${(await serveFtp({ a: 'ab' })).url}/a`, url)
  await copy('data:,', url)
  await open(url, 'w', async (out) => (await out.puts('a'), await out.puts('b')))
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

test('decodeContent: false gives the body as served', async () => {
  const packed = gzipSync('tar')
  const { url, requests } = await reply(packed, { 'content-encoding': 'gzip' })
  expect([await open(url, { decodeContent: false }).bytes(), requests[0].headers['accept-encoding']]).toEqual(
    [packed, 'identity'],
  )
})

test('a redirect inherits the fragment, unless it has its own', async () => {
  const end = (await reply('')).url
  const hashAfter = async (location) =>
    open(`${(await redirectTo(location)).url}#a`, (page) => page.baseUri.hash)
  expect([await hashAfter(end), await hashAfter(`${end}#b`)]).toEqual(['#a', '#b'])
})

test('insecureRedirects lets https lead to http, without credentials', async () => {
  const plain = await serveEcho()
  const headers = { location: plain.url, 'set-cookie': 'a=1; Secure' }
  const { url } = await serve((_, response) => response.writeHead(302, headers).end(), tls)
  const options = {
    tls: { ca: tls.cert },
    auth: { username: 'u', password: 'p' },
    netrc: scratch()('netrc', 'machine 127.0.0.1 login a password b'),
  }
  await expect(open(url, options)).rejects.toThrow('insecureRedirects')
  const seen = await open(url, { ...options, insecureRedirects: true }).json()
  expect([seen.method, seen.authorization, seen.cookie]).toEqual(['GET', undefined, undefined])
})

describe('cookies', () => {
  const setting = (cookies, location) =>
    serve((request, response, count) =>
      count === 0
        ? response.writeHead(302, { location, 'set-cookie': cookies }).end()
        : response.end(request.headers.cookie),
    )

  test('go back to their host, within their path, for that one open', async () => {
    const { url } = await setting(
      ['a=1', 'b=2; Path=/other', 'c=3; Max-Age=0', 'd=4; Domain=example.com', 'mine=new; Path=/'],
      '/',
    )
    expect(await open(url, { headers: { cookie: 'mine=old; kept=1' } }).text()).toBe('kept=1; a=1; mine=new')
    expect(await open(url).text()).toBe('')
  })

  test('go to no other host', async () => {
    const { url } = await setting('a=1', (await serveEcho()).url.replace('127.0.0.1', 'localhost'))
    expect((await open(url).json()).cookie).toBeUndefined()
  })
})

describe('netrc', () => {
  const NETRC = `# a comment\nmacdef init\nmachine 127.0.0.1 login in password macro\n
    machine 127.0.0.1 login me password "a \\"b"\nmachine 127.0.0.1 login you password c\ndefault login any password d`
  const loginAt = async (url, options) =>
    atob((await open(url, options).json()).authorization?.slice(6) ?? '')

  test('gives the login of a host, unless another is given', async () => {
    const at = scratch()
    const { url, host } = await serveEcho()
    vi.stubEnv('HOME', at())
    expect(await loginAt(url, { netrc: true })).toBe('')
    const netrc = at('.netrc', NETRC)
    const logins = [
      [url, {}],
      [url, { netrc: true }],
      [`http://you@${host}`, { netrc }],
      [`http://u:p@${host}`, { netrc }],
    ]
    expect(await Promise.all(logins.map(([address, options]) => loginAt(address, options)))).toEqual([
      '',
      'me:a "b',
      'you:c',
      'u:p',
    ])
    await expect(open(url, { netrc: at('missing') })).rejects.toMatchObject({ code: 'ENOENT' })
    const ftp = await serveFtp({ a: 'x' })
    await open(`${ftp.url}/a`, { netrc }).text()
    expect(ftp.commands).toContain('USER me')
  })

  test("sends neither one host's login nor the default to where a redirect leads", async () => {
    const netrc = scratch()('netrc', NETRC)
    const other = (await serveEcho()).url.replace('127.0.0.1', 'localhost')
    expect([
      await loginAt(other, { netrc }),
      await loginAt((await redirectTo(other)).url, { netrc }),
    ]).toEqual(['any:d', ''])
  })
})
