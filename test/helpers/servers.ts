// Test servers. Each one listens on 127.0.0.1 and stops when the test ends.
import { execFileSync } from 'node:child_process'
import { generateKeyPairSync, randomInt } from 'node:crypto'
import { once } from 'node:events'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import http from 'node:http'
import https from 'node:https'
import net from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { TLSSocket } from 'node:tls'
import { onTestFinished } from 'vitest'

export { freePort } from './ports.js'

/**
 * Creates a key and a CA certificate, which is self-signed unless `issuer` is given.
 * It uses only those openssl options that LibreSSL, the openssl of macOS, has too.
 */
export function certificate(name = 'localhost', { altNames = `DNS:${name},IP:127.0.0.1`, issuer } = {}) {
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' })
  const key = privateKey.export({ type: 'pkcs8', format: 'pem' })
  const config = [
    '[req]',
    'prompt = no',
    'distinguished_name = subject',
    '[subject]',
    `CN = ${name}`,
    '[extensions]',
    'basicConstraints = critical,CA:true',
    'subjectKeyIdentifier = hash',
    'authorityKeyIdentifier = keyid',
    `subjectAltName = ${altNames}`,
    '',
  ].join('\n')
  const files = { key, config, ...(issuer && { 'issuer.crt': issuer.cert, 'issuer.key': issuer.key }) }
  const signer = issuer ? '-CA issuer.crt -CAkey issuer.key' : '-signkey key'
  const serial = randomInt(1, 2 ** 31)

  const cwd = mkdtempSync(join(tmpdir(), 'anyopen-test-'))
  const openssl = (args) => execFileSync('openssl', args.split(' '), { cwd, encoding: 'utf8', stdio: 'pipe' })
  try {
    for (const [file, content] of Object.entries(files)) writeFileSync(join(cwd, file), content)
    openssl('req -new -sha256 -key key -config config -out request')
    const cert = openssl(
      `x509 -req -sha256 -in request -extfile config -extensions extensions -set_serial ${serial} ${signer}`,
    )
    return { cert, key }
  } finally {
    rmSync(cwd, { recursive: true })
  }
}

/** Listens on 127.0.0.1 until the test ends, and resolves to the port. Connections are added to `sockets`. */
export async function listen(server, sockets = new Set()) {
  server.on('connection', (socket) => sockets.add(socket.on('error', () => {})))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => {
    server.close()
    for (const socket of sockets) socket.destroy()
  })
  return server.address().port
}

/** Starts an HTTP server, or an HTTPS server with `tls`. The handler also gets the number of earlier requests. */
export async function serve(handler, tls = undefined) {
  const requests = []
  const sockets = new Set()
  const listener = (request, response) => {
    requests.push(request)
    return handler(request, response, requests.length - 1)
  }
  const server = tls ? https.createServer(tls, listener) : http.createServer(listener)
  const host = `127.0.0.1:${await listen(server, sockets)}`
  return { url: `${tls ? 'https' : 'http'}://${host}`, host, requests, sockets, server }
}

/** Starts an HTTP server that always sends the same response. */
export const reply = (body, headers = {}, status = 200) =>
  serve((_, response) => response.writeHead(status, headers).end(body))

export const redirectTo = (location, status = 302) => reply('', { location }, status)

/**
 * Starts a forwarding and tunneling proxy that connects only to 127.0.0.1.
 * With `password`, it requires a login as the user `u`.
 */
export async function serveProxy(password = undefined, tls = undefined) {
  const requestLines = []
  const logAndAuthorize = (request) => {
    requestLines.push(`${request.method} ${request.url}`)
    return !password || request.headers['proxy-authorization'] === `Basic ${btoa(`u:${password}`)}`
  }
  const proxy = await serve((request, response) => {
    if (!logAndAuthorize(request)) return response.writeHead(407).end()
    const { port, pathname } = new URL(request.url)
    const upstream = http.request({
      host: '127.0.0.1',
      port,
      path: pathname,
      method: request.method,
      agent: false,
    })
    upstream.on('response', (incoming) => incoming.pipe(response.writeHead(incoming.statusCode)))
    request.pipe(upstream)
  }, tls)
  proxy.server.on('connect', (request, socket) => {
    if (!logAndAuthorize(request)) return socket.end('HTTP/1.1 407 Proxy Authentication Required\r\n\r\n')
    const upstream = net.connect(request.url.split(':')[1], '127.0.0.1', () =>
      socket.write('HTTP/1.1 200 OK\r\n\r\n'),
    )
    upstream.on('error', () => socket.destroy())
    socket.pipe(upstream).pipe(socket)
    socket.on('close', () => upstream.destroy())
  })
  return { ...proxy, requestLines }
}

/**
 * Starts an FTP server for `files`, an object that maps paths to contents. `overrides` replaces command handlers.
 * A handler gets the command's argument and the session: `say` sends a reply, and `data` resolves to the data socket.
 */
export async function serveFtp(files, overrides = {}) {
  const commands = []
  const server = net.createServer((control) => {
    control.setMaxListeners(0)
    const say = (line) => control.write(`${line}\r\n`)
    const session = { say, control, offset: 0, data: undefined }
    const store = (initialContent) => async (path) => {
      const socket = await session.data
      say('150 go on')
      const chunks = [initialContent(path)]
      socket.on('data', (chunk) => chunks.push(chunk))
      socket.on('end', () => {
        files[path] = Buffer.concat(chunks)
        say('226 stored')
      })
    }
    session.listenForData = async () => {
      const listener = net.createServer()
      session.data = new Promise((resolve) =>
        listener.once('connection', (socket) => resolve(socket.on('error', () => {}))),
      )
      session.data.then(() => listener.close())
      control.on('close', () => listener.close())
      await once(listener.listen(0, '127.0.0.1'), 'listening')
      return listener.address().port
    }
    const handlers = {
      USER: () => say('331 password'),
      PASS: () => say('230 in'),
      TYPE: () => say('200 binary'),
      SIZE: (path) => say(path in files ? `213 ${files[path].length}` : '550 no such file'),
      MDTM: (path) => say(path in files ? '213 20200102030405' : '550 no such file'),
      EPSV: async () => say(`229 ok (|||${await session.listenForData()}|)`),
      REST(offset) {
        session.offset = Number(offset)
        say(`350 at ${session.offset}`)
      },
      async RETR(path) {
        if (!(path in files)) return say('550 no such file')
        say('150 here')
        const socket = await session.data
        const bytes = Buffer.from(files[path]).subarray(session.offset)
        session.offset = 0
        socket
          .resume()
          .end(bytes)
          .on('close', () => say(socket.writableFinished ? '226 sent' : '426 aborted'))
      },
      STOR: store(() => Buffer.alloc(0)),
      APPE: store((path) => Buffer.from(files[path] ?? '')),
      ...overrides,
    }
    control.setEncoding('utf8').on('data', (text) => {
      for (const line of text.split('\r\n').filter(Boolean)) {
        commands.push(line)
        const [, verb, argument] = /^(\w+) ?(.*)/.exec(line)
        if (handlers[verb]) handlers[verb](argument, session)
        else say('502 unknown')
      }
    })
    say('220 ready')
  })
  const host = `127.0.0.1:${await listen(server)}`
  return { url: `ftp://${host}`, host, commands }
}

/**
 * Starts a server that writes `response` for each request, and then calls `finish` with the socket and its TCP socket.
 * `response` is a Latin-1 string, an array of pieces to write separately, or a function of the number of earlier
 * requests that returns one of those.
 */
export async function serveRaw(response, finish = (socket) => socket.end(), tls = undefined) {
  const rawRequests = []
  const sockets = new Set()
  const server = net.createServer({ noDelay: true }, (tcpSocket) => {
    const socket = tls
      ? new TLSSocket(tcpSocket, { ...tls, isServer: true }).on('error', () => {})
      : tcpSocket
    socket.on('data', async (chunk) => {
      if (!/^[A-Z]+ \S+ HTTP/.test(chunk)) return
      rawRequests.push(chunk.toString('latin1'))
      const pieces = typeof response === 'function' ? response(rawRequests.length - 1) : response
      for (const piece of [pieces].flat()) {
        await new Promise((resolve) => socket.write(piece, 'latin1', () => setImmediate(resolve)))
      }
      finish(socket, tcpSocket)
    })
  })
  const host = `127.0.0.1:${await listen(server, sockets)}`
  return { url: `${tls ? 'https' : 'http'}://${host}`, host, rawRequests, sockets }
}

/** Starts a server that responds with the request's headers, method and body as JSON. */
export const serveEcho = (tls = undefined) =>
  serve(async (request, response) => {
    const body = await buffer(request).catch(() => undefined)
    if (body) {
      response.end(
        JSON.stringify({ ...request.headers, method: request.method, body: body.toString('latin1') }),
      )
    }
  }, tls)

/**
 * Starts a server that supports range requests, and drops the connection after `dropAfter` bytes of each body.
 * `resourceFor` gets the number of earlier requests. It returns the resource and any faults to simulate: `shift` moves
 * the start of each range, and `maxLength` limits its size. `request.sent` records the Content-Length of the response.
 */
export function serveRanges(resourceFor, dropAfter = Infinity) {
  return serve((request, response, count) => {
    const {
      body,
      headers = { etag: '"1"' },
      shift = 0,
      honorsIfRange = true,
      maxLength = Infinity,
    } = resourceFor(count)
    const [, rangeStart, rangeEnd] = /(\d*)-(\d*)/.exec(request.headers.range) ?? []
    const isSuffixRange = rangeStart === ''
    const from = isSuffixRange ? Math.max(0, body.length - rangeEnd) : rangeStart
    const to = isSuffixRange ? undefined : rangeEnd
    const passesIfRange =
      !honorsIfRange ||
      [undefined, headers.etag, headers['last-modified']].includes(request.headers['if-range'])
    const partial = from !== undefined && passesIfRange
    const first = partial ? Number(from) + shift : 0
    const last = Math.min(partial && to ? Number(to) : Infinity, body.length - 1, first + maxLength - 1)
    if (first >= body.length) {
      return response.writeHead(416, { 'content-range': `bytes */${body.length}` }).end('no such range')
    }
    const part = (Buffer.isBuffer(body) ? body : Buffer.from(body)).subarray(first, last + 1)
    request.sent = part.length
    const range = partial ? { 'content-range': `bytes ${first}-${last}/${body.length}` } : {}
    response.writeHead(partial ? 206 : 200, { ...headers, ...range, 'content-length': part.length })
    if (part.length <= dropAfter) response.end(part)
    else response.write(part.subarray(0, dropAfter), () => response.socket.end())
  })
}
