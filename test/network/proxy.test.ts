import { afterEach, expect, test, vi } from 'vitest'
import { open } from '../../src/index.js'
import { proxyFor } from '../../src/network/connections/proxy.js'
import { failure } from '../helpers/index.js'
import { certificate, freePort, reply, serve, serveProxy } from '../helpers/servers.js'

afterEach(() => void vi.unstubAllEnvs())

test.each(['http_proxy', 'HTTP_PROXY'])('%s is used, unless the proxy option is false', async (variable) => {
  const proxy = await serveProxy()
  const { url } = await reply('ok')
  vi.stubEnv(variable, proxy.host)
  expect(await open(`${url}/a`).text()).toBe('ok')
  expect(await open(`${url}/b`, { proxy: false }).text()).toBe('ok')
  await open(`${url}/c`, 'w', () => {})
  expect(proxy.requestLines).toEqual([`GET ${url}/a`, `PUT ${url}/c`])
})

test("HTTPS requests share one tunnel, and the proxy's credentials do not reach the origin", async () => {
  const tls = certificate()
  const proxy = await serveProxy('p@ss')
  const { url, host, requests } = await serve((_, response) => response.end('ok'), tls)
  vi.stubEnv('https_proxy', `http://u:p%40ss@${proxy.host}`)
  for (let round = 0; round < 2; round++) expect(await open(url, { tls: { ca: tls.cert } }).text()).toBe('ok')
  expect([proxy.requestLines, requests[0].headers['proxy-authorization']]).toEqual([
    [`CONNECT ${host}`],
    undefined,
  ])
  await expect(open(url)).rejects.toThrow('tls.ca')
})

test('a proxy that rejects the login or is not running causes an error that omits the password', async () => {
  const { host } = await serveProxy('right')
  const origin = await reply('ok')
  const proxy = `http://u:wrong@${host}`
  await expect(open(origin.url, { proxy })).rejects.toMatchObject({ status: 407 })
  expect((await failure(open(`https://${origin.host}`, { proxy }))).message).toMatch(/^(?!.*wrong).*407/)
  await expect(
    open(`https://${origin.host}`, { proxy: `http://127.0.0.1:${await freePort()}` }),
  ).rejects.toThrow(/proxy .*ECONNREFUSED/)
  expect(await open(origin.url, { proxy: `http://u:right@${host}` }).text()).toBe('ok')
})

// These cases only select a proxy. Nothing connects to these hosts.
test.each([
  ['*', 'a.test', true],
  ['b.test, A.test', 'a.test', true],
  ['.a.test', 'www.a.test', true],
  ['a.test', 'nota.test', false],
  ['a.test:81', 'a.test', false],
  ['a.test:80', 'a.test', true],
  ['127.0.0.0/8', '127.1.2.3', true],
  ['0.0.1', '127.0.0.1', false],
  ['::1', '[::1]', true],
  ['[::1]:81', '[::1]:81', true],
  ['', 'a.test', false],
])('with no_proxy=%s, %s bypasses the proxy: %s', (noProxy, host, bypasses) => {
  vi.stubEnv('http_proxy', 'http://127.0.0.1:1').stubEnv('NO_PROXY', noProxy)
  expect(proxyFor(new URL(`http://${host}/`), {}) === undefined).toBe(bypasses)
})

test("the certificate of an HTTPS proxy is verified against the proxy's own hostname", async () => {
  const proxyTls = certificate('proxy')
  const originTls = certificate()
  const options = {
    proxy: (await serveProxy(undefined, proxyTls)).url,
    tls: { ca: [proxyTls.cert, originTls.cert] },
  }
  for (const { url } of [await reply('ok'), await serve((_, response) => response.end('ok'), originTls)]) {
    expect(await open(url.replace('127.0.0.1', 'localhost'), options).text()).toBe('ok')
  }
})
