import { toHeaderObject, type HeaderMap } from '../../spec/options/headers.js'
import type { OpenOptions } from '../../spec/options/options.js'
import { runExitTask } from '../../system/lifetime/exit-task.js'
import { proxyFor } from '../connections/proxy.js'
import { basicAuth, credentialsIn } from '../credentials.js'

// This runs in a worker, so it must be self-contained. It supports HTTP proxies, but not SOCKS.
const SEND_REQUEST_SCRIPT = `
  const { origin, proxy, tls, proxyHeaders, ...request } = data
  const moduleFor = (url) => require(url.startsWith('https:') ? 'node:https' : 'node:http')
  const send = (url, options) => moduleFor(url).request(url, { ...request, ...options }, done).end()
  if (!proxy) {
    send(origin, tls)
  } else if (origin.startsWith('http:')) {
    send(proxy, { path: origin + request.path, headers: { ...request.headers, ...proxyHeaders } })
  } else {
    const { hostname, port } = new URL(origin)
    const tunnel = moduleFor(proxy).request(proxy, { method: 'CONNECT', path: hostname + ':' + (port || 443), headers: proxyHeaders })
    tunnel.on('connect', (_, socket) => {
      send(origin, { createConnection: () => require('node:tls').connect({ host: hostname, ...tls, socket }) })
    })
    tunnel.end()
  }`

/** Sends a request without a body from an exit handler, and blocks until it is answered. */
export function sendOnExit(
  { method, origin, path, headers }: { method: string; origin: URL; path: string; headers: HeaderMap },
  options: OpenOptions,
): void {
  const proxy = proxyFor(origin, options)
  if (options.dispatcher || proxy?.protocol.startsWith('socks')) return
  const proxyCredentials = proxy && credentialsIn(proxy)
  runExitTask(SEND_REQUEST_SCRIPT, {
    method,
    path,
    origin: origin.origin,
    headers: { Host: origin.host, ...toHeaderObject(headers) },
    tls: options.tls,
    proxy: proxy?.origin,
    proxyHeaders: proxyCredentials ? { 'Proxy-Authorization': basicAuth(proxyCredentials) } : {},
  })
}
