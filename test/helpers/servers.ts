import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import http from 'node:http'
import https from 'node:https'
import net from 'node:net'
import { buffer } from 'node:stream/consumers'
import { TLSSocket } from 'node:tls'
import { onTestFinished } from 'vitest'

export function certificate(name = 'localhost') {
  const request = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout - -subj /CN=${name}`
  const pems = execFileSync(
    'openssl',
    [...request.split(' '), '-addext', `subjectAltName=DNS:${name},IP:127.0.0.1`],
    { encoding: 'utf8', stdio: 'pipe' },
  )
  const [key, cert] = pems.split(/(?=-----BEGIN)/)
  return { cert, key }
}

/** Listens on loopback until the test ends, and resolves to the port. */
export async function listen(server, sockets = new Set()) {
  server.on('connection', (socket) => sockets.add(socket.on('error', () => {})))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => {
    server.close()
    for (const socket of sockets) socket.destroy()
  })
  return server.address().port
}

export { freePort } from './ports.js'

/** An HTTP server, or HTTPS with `tls`. The handler also gets the count of earlier requests. */
export async function serve(handler, tls = undefined) {
  const requests = []
  const sockets = new Set()
  const listener = (request, response) => handler(request, response, requests.push(request) - 1)
  const server = tls ? https.createServer(tls, listener) : http.createServer(listener)
  const host = `127.0.0.1:${await listen(server, sockets)}`
  return { url: `${tls ? 'https' : 'http'}://${host}`, host, requests, sockets, server }
}

export const reply = (body, headers = {}, status = 200) =>
  serve((_, response) => response.writeHead(status, headers).end(body))

export const redirectTo = (location, status = 302) => reply('', { location }, status)

/** A forwarding and tunnelling proxy for loopback. With `password`, it wants the user `u`. */
export async function serveProxy(password = undefined, tls = undefined) {
  const seen = []
  const admits = (request) => {
    seen.push(`${request.method} ${request.url}`)
    return !password || request.headers['proxy-authorization'] === `Basic ${btoa(`u:${password}`)}`
  }
  const proxy = await serve((request, response) => {
    if (!admits(request)) return response.writeHead(407).end()
    const { port, pathname } = new URL(request.url)
    const onward = http.request({
      host: '127.0.0.1',
      port,
      path: pathname,
      method: request.method,
      agent: false,
    })
    request.pipe(onward).on('response', (answer) => answer.pipe(response.writeHead(answer.statusCode)))
  }, tls)
  proxy.server.on('connect', (request, socket) => {
    if (!admits(request)) return socket.end('HTTP/1.1 407 Proxy Authentication Required\r\n\r\n')
    const onward = net.connect(request.url.split(':')[1], '127.0.0.1', () =>
      socket.write('HTTP/1.1 200 OK\r\n\r\n'),
    )
    socket.pipe(onward.on('error', () => socket.destroy())).pipe(socket)
    socket.on('close', () => onward.destroy())
  })
  return { ...proxy, seen }
}

/** An FTP server over `files`. `overrides` replaces commands. */
export async function serveFtp(files, overrides = {}) {
  const commands = []
  const server = net.createServer((control) => {
    control.setMaxListeners(0)
    const say = (line) => control.write(`${line}\r\n`)
    const session = { say, control, offset: 0, data: undefined }
    const store = (before) => async (path) => {
      const socket = await session.data
      say('150 go on')
      const chunks = [before(path)]
      socket.on('data', (chunk) => chunks.push(chunk))
      socket.on('end', () => {
        files[path] = Buffer.concat(chunks)
        say('226 stored')
      })
    }
    session.passive = async () => {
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
      EPSV: async () => say(`229 ok (|||${await session.passive()}|)`),
      REST: (offset) => say(`350 at ${(session.offset = Number(offset))}`),
      async RETR(path) {
        if (!(path in files)) return say('550 no such file')
        say('150 here')
        const [socket, bytes] = [await session.data, Buffer.from(files[path]).subarray(session.offset)]
        session.offset = 0
        socket
          .resume()
          .end(bytes)
          .on('close', () => say(socket.writableFinished ? '226 sent' : '426 cut'))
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

/** Answers each request with these bytes, given in Latin-1, and then calls `finish` with the socket. */
export async function serveRaw(answer, finish = (socket) => socket.end(), tls = undefined) {
  const heads = []
  const sockets = new Set()
  const server = net.createServer({ noDelay: true }, (raw) => {
    const socket = tls ? new TLSSocket(raw, { ...tls, isServer: true }).on('error', () => {}) : raw
    socket.on('data', async (chunk) => {
      if (!/^[A-Z]+ \S+ HTTP/.test(chunk)) return
      heads.push(chunk.toString('latin1'))
      for (const piece of [typeof answer === 'function' ? answer(heads.length - 1) : answer].flat()) {
        await new Promise((resolve) => socket.write(piece, 'latin1', () => setImmediate(resolve)))
      }
      finish(socket, raw)
    })
  })
  const host = `127.0.0.1:${await listen(server, sockets)}`
  return { url: `${tls ? 'https' : 'http'}://${host}`, host, heads, sockets }
}

/** Answers with what it got, as JSON. */
export const serveEcho = (tls = undefined) =>
  serve(async (request, response) => {
    const body = await buffer(request).catch(() => undefined)
    if (body) {
      response.end(
        JSON.stringify({ ...request.headers, method: request.method, body: body.toString('latin1') }),
      )
    }
  }, tls)

/** Serves ranges of what `version(count)` returns, and cuts each response after `cutAfter` bytes. */
export function serveRanges(version, cutAfter = Infinity) {
  return serve((request, response, count) => {
    const {
      body,
      headers = { etag: '"1"' },
      shift = 0,
      heedsIfRange = true,
      most = Infinity,
    } = version(count)
    const [, given, upTo] = /(\d*)-(\d*)/.exec(request.headers.range) ?? []
    const [from, to] = given === '' ? [Math.max(0, body.length - upTo)] : [given, upTo]
    const fresh =
      !heedsIfRange ||
      [undefined, headers.etag, headers['last-modified']].includes(request.headers['if-range'])
    const partial = from !== undefined && fresh
    const first = partial ? Number(from) + shift : 0
    const last = Math.min(partial && to ? Number(to) : Infinity, body.length - 1, first + most - 1)
    if (first >= body.length) {
      return response.writeHead(416, { 'content-range': `bytes */${body.length}` }).end('no such range')
    }
    const part = (Buffer.isBuffer(body) ? body : Buffer.from(body)).subarray(first, last + 1)
    request.sent = part.length
    const range = partial ? { 'content-range': `bytes ${first}-${last}/${body.length}` } : {}
    response.writeHead(partial ? 206 : 200, { ...headers, ...range, 'content-length': part.length })
    if (part.length <= cutAfter) response.end(part)
    else response.write(part.subarray(0, cutAfter), () => response.socket.end())
  })
}
