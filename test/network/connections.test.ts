import { execFileSync } from 'node:child_process'
import dns from 'node:dns'
import { readFileSync } from 'node:fs'
import net from 'node:net'
import { afterEach, describe, expect, test, vi } from 'vitest'
import { open } from '../../src/index.js'
import { failure, scratch } from '../helpers/index.js'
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

const respondOk = (_, response) => response.end('ok')

test('a slow address is still used when the next address refuses the connection', async () => {
  const addresses = ['127.0.0.1', '127.0.0.2'].map((address) => ({ address, family: 4 }))
  const { lookup } = dns
  vi.spyOn(dns, 'lookup').mockImplementation((host, ...rest) =>
    host === 'two.test' ? rest[1](null, addresses) : lookup(host, ...rest),
  )
  vi.spyOn(net, 'connect').mockImplementation((options) => {
    const socket = new net.Socket(options)
    if (options.host === '127.0.0.1') {
      setTimeout(() => socket.connect(options), 400)
    } else {
      // The refusal is simulated, because on macOS a connection to 127.0.0.2 hangs.
      const error = new Error(`connect ECONNREFUSED ${options.host}:${options.port}`)
      setImmediate(() => socket.destroy(Object.assign(error, { code: 'ECONNREFUSED' })))
    }
    return socket
  })
  const withHostname = ({ url }) => url.replace('127.0.0.1', 'two.test')
  expect(await open(withHostname(await reply('ok'))).text()).toBe('ok')
  expect(await open(`${withHostname(await serveFtp({ a: 'ok' }))}/a`).text()).toBe('ok')
  await expect(open(`http://two.test:${await freePort()}`)).rejects.toThrow(
    /ECONNREFUSED 127.0.0.2.*ECONNREFUSED 127.0.0.1/,
  )
})

/** Creates a root CA, an intermediate CA, and a leaf certificate for `altNames`. */
function certificateChain(altNames = 'IP:127.0.0.1') {
  const root = certificate('root')
  const intermediate = certificate('intermediate', { issuer: root })
  const leaf = certificate('leaf', { issuer: intermediate, altNames })
  return { root, intermediate, leaf }
}

describe('following the advice in an error message fixes the problem', () => {
  /** Checks that `url` fails with `advice`, and succeeds once the options in `fix` are added. */
  async function expectAdviceToWork(url, options, advice, fix, fixedUrl = url) {
    await expect(open(url, { ...options, retries: 0 }).text()).rejects.toThrow(advice)
    expect(await open(fixedUrl, { ...options, ...fix }).text()).toBe('ok')
  }

  test('for a server that omits its intermediate certificate', async () => {
    const { intermediate, leaf } = certificateChain()
    const { url } = await serve(respondOk, leaf)
    await expectAdviceToWork(url, {}, 'tls.ca', { tls: { ca: intermediate.cert } })
  })

  test.each(['SSL_CERT_FILE', 'CURL_CA_BUNDLE', 'SSL_CERT_DIR'])(
    'for an unknown root certificate, by setting %s',
    async (variable) => {
      const { root, intermediate, leaf } = certificateChain()
      const { url } = await serve(respondOk, { key: leaf.key, cert: leaf.cert + intermediate.cert })
      await expect(open(url)).rejects.toThrow('SSL_CERT_FILE')
      const at = scratch()
      at('0123abcd.0', root.cert)
      vi.stubEnv(variable, variable.endsWith('DIR') ? at() : at('root.crt', root.cert))
      expect(await open(url).text()).toBe('ok')
    },
  )

  test('for a certificate with another hostname, but not after a redirect to another host', async () => {
    const { intermediate, leaf } = certificateChain('DNS:device.test')
    const { url } = await serve(respondOk, leaf)
    const ca = intermediate.cert
    await expectAdviceToWork(url, { tls: { ca } }, 'tls.servername', {
      tls: { ca, servername: 'device.test' },
    })
    const redirect = await redirectTo(url.replace('127.0.0.1', 'localhost'))
    await expect(open(redirect.url, { tls: { ca, servername: 'device.test' } })).rejects.toThrow('altnames')
  })

  test('for a server that requires a client certificate', async () => {
    const { root, intermediate, leaf } = certificateChain()
    const at = scratch()
    at('leaf.crt', leaf.cert)
    at('leaf.key', leaf.key)
    at('intermediate.crt', intermediate.cert)
    const inputs = '-in leaf.crt -inkey leaf.key -certfile intermediate.crt'
    // By default LibreSSL encrypts with RC2, which Node cannot read.
    const ciphers = '-certpbe PBE-SHA1-3DES -keypbe PBE-SHA1-3DES'
    const args = `pkcs12 -export ${inputs} ${ciphers} -out pfx -passout pass:word`
    execFileSync('openssl', args.split(' '), { cwd: at() })
    const { url } = await serve(respondOk, { ...leaf, ca: root.cert, requestCert: true })
    const tls = { ca: intermediate.cert, pfx: readFileSync(at('pfx')) }
    await expectAdviceToWork(url, { tls: { ca: tls.ca } }, 'tls.pfx', { tls: { ...tls, passphrase: 'word' } })
    await expect(open(url, { tls: { ...tls, passphrase: 'wrong' } })).rejects.toThrow('passphrase')
  })

  test('for a server that supports only an old TLS version', async () => {
    const { intermediate, leaf } = certificateChain()
    const old = { minVersion: 'TLSv1', ciphers: 'DEFAULT@SECLEVEL=0' }
    const { url } = await serve(respondOk, { ...leaf, ...old, maxVersion: 'TLSv1' })
    const ca = intermediate.cert
    await expectAdviceToWork(url, { tls: { ca } }, "minVersion: 'TLSv1', ciphers: 'DEFAULT@SECLEVEL=0'", {
      tls: { ca, ...old },
    })
  })

  test('for a port that does not use TLS', async () => {
    const { url, host } = await reply('ok')
    await expectAdviceToWork(`https://${host}`, {}, 'use http:', {}, url)
  })

  test('for a proxy that is not running or requires a login', async () => {
    const tls = certificate()
    for (const { url } of [await reply('ok'), await serve(respondOk, tls)]) {
      const { host } = await serveProxy('p')
      const options = { tls: { ca: tls.cert } }
      await expectAdviceToWork(url, { ...options, proxy: `http://${host}` }, 'credentials in', {
        proxy: `http://u:p@${host}`,
      })
      vi.stubEnv('ALL_PROXY', `127.0.0.1:${await freePort()}`)
      await expectAdviceToWork(url, options, /at the proxy .*proxy: false/, { proxy: false })
    }
  })

  test('for an unsupported Content-Encoding, too many redirects and a slow server', async () => {
    const { url } = await reply('ok', { 'content-encoding': 'compress' })
    await expectAdviceToWork(url, {}, 'decodeContent: false', { decodeContent: false })
    const redirectsTwice = await redirectTo((await redirectTo((await reply('ok')).url)).url)
    await expectAdviceToWork(redirectsTwice.url, { maxRedirects: 1 }, 'raise maxRedirects', {
      maxRedirects: 2,
    })
    const slow = await serve((_, response) => setTimeout(() => response.end('ok'), 200))
    await expectAdviceToWork(slow.url, { idleTimeout: 20 }, 'Raise idleTimeout', { idleTimeout: 20_000 })
  })

  test('for a forbidden redirect', async () => {
    const error = await failure(open((await redirectTo('data:,ok')).url))
    expect([error.message.includes('error.location'), await open(error.location).text()]).toEqual([
      true,
      'ok',
    ])
  })

  test('for an upload that is redirected or needs a Content-Length', async () => {
    const needsLength = await serve((request, response) =>
      request
        .resume()
        .on('end', () => response.writeHead(request.headers['content-length'] ? 200 : 411).end()),
    )
    const send = (url, headers) =>
      open(url, 'w', { headers }, async (out) => {
        await out.print('ab')
        await out.flush()
        return out
      })
    const error = await failure(send((await redirectTo(needsLength.url, 307)).url))
    await expect(send(error.headers.get('location'))).rejects.toThrow("'Content-Length' in headers")
    expect((await send(needsLength.url, { 'Content-Length': '2' })).status).toBe(200)
  })
})

test('all_proxy is used for HTTP and FTP, unless a more specific variable is set', async () => {
  const fallbackProxy = await serveProxy()
  const httpProxy = await serveProxy()
  const { url } = await reply('ok')
  const ftp = await serveFtp({ a: 'ok' })
  vi.stubEnv('ALL_PROXY', fallbackProxy.url)
  expect([await open(url).text(), await open(`${ftp.url}/a`).text()]).toEqual(['ok', 'ok'])
  vi.stubEnv('http_proxy', httpProxy.url)
  await open(url).text()
  expect(fallbackProxy.requestLines.slice(0, 2)).toEqual([`GET ${url}/`, `CONNECT ${ftp.host}`])
  expect(fallbackProxy.requestLines).toHaveLength(3)
  expect(httpProxy.requestLines).toHaveLength(1)
})

test.each(['http', 'socks5h'])(
  'a %s proxy that disconnects or stays silent causes an error instead of a hang',
  async (scheme) => {
    const proxyOptions = async (onSocket) => ({
      proxy: `${scheme}://127.0.0.1:${await listen(net.createServer(onSocket))}`,
      connectTimeout: 300,
    })
    await expect(
      open('https://127.0.0.1:1', await proxyOptions((socket) => socket.resume().end())),
    ).rejects.toMatchObject({ code: 'ERR_CONNECTION' })
    await expect(open('https://127.0.0.1:1', await proxyOptions(() => {}))).rejects.toMatchObject({
      code: 'ERR_TIMEOUT',
    })
  },
)
