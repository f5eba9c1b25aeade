import { execFileSync } from 'node:child_process'
import dns from 'node:dns'
import { readFileSync } from 'node:fs'
import net from 'node:net'
import { afterEach, describe, expect, test, vi } from 'vitest'
import { open } from '../../src/index.js'
import { failure, read, scratch } from '../helpers/index.js'
import {
  certificate,
  freePort,
  listen,
  redirectTo,
  reply,
  serve,
  serveFtp,
  serveProxy,
} from '../helpers/servers.js'

afterEach(() => void vi.unstubAllEnvs().restoreAllMocks())

const answerOk = (_, response) => response.end('ok')

test('an address that is slow to connect is not given up for one that refuses', async () => {
  const addresses = ['127.0.0.1', '127.0.0.2'].map((address) => ({ address, family: 4 }))
  const { lookup } = dns
  vi.spyOn(dns, 'lookup').mockImplementation((host, ...rest) =>
    host === 'two.test' ? rest[1](null, addresses) : lookup(host, ...rest),
  )
  const { connect } = net
  vi.spyOn(net, 'connect').mockImplementation((options) => {
    if (options.host !== '127.0.0.1') return connect(options)
    const socket = new net.Socket(options)
    setTimeout(() => socket.connect(options), 400)
    return socket
  })
  const named = ({ url }) => url.replace('127.0.0.1', 'two.test')
  expect(await open(named(await reply('ok'))).text()).toBe('ok')
  expect(await open(`${named(await serveFtp({ a: 'ok' }))}/a`).text()).toBe('ok')
  await expect(open(`http://two.test:${await freePort()}`)).rejects.toThrow(
    /ECONNREFUSED 127.0.0.2.*ECONNREFUSED 127.0.0.1/,
  )
})

/** A root, an intermediate, and the certificate that it gives to `name`. */
function chain(name = 'IP:127.0.0.1') {
  const at = scratch()
  const make = (file, issuer, ...extra) =>
    execFileSync(
      'openssl',
      [
        'req',
        '-x509',
        '-newkey',
        'ec',
        '-pkeyopt',
        'ec_paramgen_curve:P-256',
        '-nodes',
        '-subj',
        `/CN=${file}`,
        '-keyout',
        `${file}.key`,
        '-out',
        file,
        ...(issuer ? ['-CA', issuer, '-CAkey', `${issuer}.key`] : []),
        ...extra,
      ],
      { cwd: at(), stdio: 'ignore' },
    )
  make('root')
  make('middle', 'root')
  make('leaf', 'middle', '-addext', `subjectAltName=${name}`)
  return { at, key: read(at('leaf.key')), cert: read(at('leaf')) }
}

describe('the advice of an error works', () => {
  async function follow(url, options, advice, mended, mendedUrl = url) {
    await expect(open(url, { ...options, retries: 0 }).text()).rejects.toThrow(advice)
    expect(await open(mendedUrl, { ...options, ...mended }).text()).toBe('ok')
  }

  test('for a server that leaves out its intermediate', async () => {
    const { at, key, cert } = chain()
    await follow((await serve(answerOk, { key, cert })).url, {}, 'tls.ca', {
      tls: { ca: read(at('middle')) },
    })
  })

  test.each(['SSL_CERT_FILE', 'CURL_CA_BUNDLE', 'SSL_CERT_DIR'])(
    'for an unknown root, also by %s',
    async (variable) => {
      const { at, key, cert } = chain()
      const { url } = await serve(answerOk, { key, cert: cert + read(at('middle')) })
      await expect(open(url)).rejects.toThrow('SSL_CERT_FILE')
      at('0123abcd.0', read(at('root')))
      vi.stubEnv(variable, variable.endsWith('DIR') ? at() : at('root'))
      expect(await open(url).text()).toBe('ok')
    },
  )

  test('for a certificate of another name, which a redirect does not carry to another host', async () => {
    const { at, key, cert } = chain('DNS:device.test')
    const [{ url }, ca] = [await serve(answerOk, { key, cert }), read(at('middle'))]
    await follow(url, { tls: { ca } }, 'tls.servername', { tls: { ca, servername: 'device.test' } })
    const moved = await redirectTo(url.replace('127.0.0.1', 'localhost'))
    await expect(open(moved.url, { tls: { ca, servername: 'device.test' } })).rejects.toThrow('altnames')
  })

  test('for a server that wants a client certificate', async () => {
    const { at, key, cert } = chain()
    execFileSync(
      'openssl',
      'pkcs12 -export -in leaf -inkey leaf.key -certfile middle -out pfx -passout pass:word'.split(' '),
      { cwd: at() },
    )
    const { url } = await serve(answerOk, { key, cert, ca: read(at('root')), requestCert: true })
    const tls = { ca: read(at('middle')), pfx: readFileSync(at('pfx')) }
    await follow(url, { tls: { ca: tls.ca } }, 'tls.pfx', { tls: { ...tls, passphrase: 'word' } })
    await expect(open(url, { tls: { ...tls, passphrase: 'wrong' } })).rejects.toThrow('passphrase')
  })

  test('for an old protocol', async () => {
    const { at, key, cert } = chain()
    const old = { minVersion: 'TLSv1', ciphers: 'DEFAULT@SECLEVEL=0' }
    const { url } = await serve(answerOk, { key, cert, ...old, maxVersion: 'TLSv1' })
    const ca = read(at('middle'))
    await follow(url, { tls: { ca } }, "minVersion: 'TLSv1', ciphers: 'DEFAULT@SECLEVEL=0'", {
      tls: { ca, ...old },
    })
  })

  test('for a port that does not speak TLS', async () => {
    const { url, host } = await reply('ok')
    await follow(`https://${host}`, {}, 'use http:', {}, url)
  })

  test('for a proxy that is not there, or wants a login', async () => {
    const tls = certificate()
    for (const { url } of [await reply('ok'), await serve(answerOk, tls)]) {
      const { host } = await serveProxy('p')
      const options = { tls: { ca: tls.cert } }
      await follow(url, { ...options, proxy: `http://${host}` }, 'credentials in', {
        proxy: `http://u:p@${host}`,
      })
      vi.stubEnv('ALL_PROXY', `127.0.0.1:${await freePort()}`)
      await follow(url, options, /at the proxy .*proxy: false/, { proxy: false })
    }
  })

  test('for a coding that cannot be undone, too many redirects and a slow server', async () => {
    const { url } = await reply('ok', { 'content-encoding': 'compress' })
    await follow(url, {}, 'decodeContent: false', { decodeContent: false })
    const twice = await redirectTo((await redirectTo((await reply('ok')).url)).url)
    await follow(twice.url, { maxRedirects: 1 }, 'raise maxRedirects', { maxRedirects: 2 })
    const slow = await serve((_, response) => setTimeout(() => response.end('ok'), 200))
    await follow(slow.url, { idleTimeout: 20 }, 'Raise idleTimeout', { idleTimeout: 20_000 })
  })

  test('for a redirect that may not be followed', async () => {
    const error = await failure(open((await redirectTo('data:,ok')).url))
    expect([error.message.includes("error's location"), await open(error.location).text()]).toEqual([
      true,
      'ok',
    ])
  })

  test('for an upload that is redirected, or needs its length', async () => {
    const sized = await serve((request, response) =>
      request
        .resume()
        .on('end', () => response.writeHead(request.headers['content-length'] ? 200 : 411).end()),
    )
    const send = (url, headers) =>
      open(url, 'w', { headers }, (out) =>
        out
          .print('ab')
          .then(() => out.flush())
          .then(() => out),
      )
    const error = await failure(send((await redirectTo(sized.url, 307)).url))
    await expect(send(error.headers.get('location'))).rejects.toThrow("'Content-Length' in headers")
    expect((await send(sized.url, { 'Content-Length': '2' })).status).toBe(200)
  })
})

test('all_proxy serves when no other variable applies, for FTP too', async () => {
  const [all, own, { url }, ftp] = [
    await serveProxy(),
    await serveProxy(),
    await reply('ok'),
    await serveFtp({ a: 'ok' }),
  ]
  vi.stubEnv('ALL_PROXY', all.url)
  expect([await open(url).text(), await open(`${ftp.url}/a`).text()]).toEqual(['ok', 'ok'])
  vi.stubEnv('http_proxy', own.url)
  await open(url).text()
  expect([all.seen.slice(0, 2), all.seen.length, own.seen.length]).toEqual([
    [`GET ${url}/`, `CONNECT ${ftp.host}`],
    3,
    1,
  ])
})

test.each(['http', 'socks5h'])(
  'a %s proxy that hangs up or says nothing is an error in time',
  async (scheme) => {
    const through = async (onSocket) => ({
      proxy: `${scheme}://127.0.0.1:${await listen(net.createServer(onSocket))}`,
      connectTimeout: 300,
    })
    await expect(
      open('https://127.0.0.1:1', await through((socket) => socket.resume().end())),
    ).rejects.toMatchObject({ code: 'ERR_CONNECTION' })
    await expect(open('https://127.0.0.1:1', await through(() => {}))).rejects.toMatchObject({
      code: 'ERR_TIMEOUT',
    })
  },
)
