import { once } from 'node:events'
import { isIPv6, type Socket } from 'node:net'
import { OpenError } from '../../errors.js'
import { handled } from '../../system/promises.js'
import { loadModule } from '../../system/runtime.js'
import { basicAuth, credentialsIn } from '../credentials.js'
import { PROXY_ADVICE } from '../errors.js'
import { endpointOf, type Endpoint } from './dial.js'

const MAX_HEADER_SIZE = 64 * 1024
// The longest delay that setTimeout accepts.
const MAX_TIMEOUT_MS = 2 ** 31 - 1
const CLOSED_BY_PROXY = 'the proxy closed the connection'

/**
 * Asks the proxy on `socket` for a tunnel to `destination`.
 * Any bytes that the destination has already sent can still be read from the socket afterward.
 */
export function openTunnel(socket: Socket, proxy: URL, destination: Endpoint): Promise<void> {
  return proxy.protocol.startsWith('socks')
    ? openSocksTunnel(socket, proxy, destination)
    : openHttpTunnel(socket, proxy, destination)
}

async function openHttpTunnel(socket: Socket, proxy: URL, { host, port }: Endpoint): Promise<void> {
  const authority = `${isIPv6(host) ? `[${host}]` : host}:${port}`
  const credentials = credentialsIn(proxy)
  const authHeader = credentials ? `Proxy-Authorization: ${basicAuth(credentials)}\r\n` : ''
  socket.write(`CONNECT ${authority} HTTP/1.1\r\nHost: ${authority}\r\n${authHeader}\r\n`)
  const ended = handled(once(socket, 'end').then(() => Promise.reject(new Error(CLOSED_BY_PROXY))))
  // Informational (1xx) responses are skipped.
  let status
  do {
    const headers = await readHeaders(socket, ended)
    status = Number(/^\s*HTTP\/\S+ +(\d{3})/i.exec(headers)?.[1])
  } while (status < 200)
  if (Number.isNaN(status)) throw new Error('its response is not HTTP')
  if (status < 300) return
  const needsAuth = status === 407 || status === 401
  throw refusedError(proxy, `a tunnel to ${authority} with status ${status}`, needsAuth)
}

/** Reads a status line and headers byte by byte, so that whatever follows them stays in the socket. */
async function readHeaders(socket: Socket, ended: Promise<never>): Promise<string> {
  let text = ''
  let line = ''
  while (text.length + line.length < MAX_HEADER_SIZE) {
    const byte = socket.read(1) as Buffer | null
    if (!byte) {
      await Promise.race([once(socket, 'readable'), ended])
      continue
    }
    const character = byte.toString('latin1')
    line += character
    if (character !== '\n') continue
    if (text !== '' && (line === '\n' || line === '\r\n')) return text
    text += line
    line = ''
  }
  throw new Error('its response headers are too long')
}

async function openSocksTunnel(socket: Socket, proxy: URL, destination: Endpoint): Promise<void> {
  const { SocksClient } = (await loadModule(import('socks'))).default
  const { username = '', password = '' } = credentialsIn(proxy) ?? {}
  // The socks package notices 'close' but not 'end', and this socket stays half-open after 'end'.
  if (socket.readableEnded || socket.destroyed) throw new Error(CLOSED_BY_PROXY)
  const destroySocket = () => socket.destroy()
  socket.once('end', destroySocket)
  const connecting = SocksClient.createConnection({
    command: 'connect',
    existing_socket: socket,
    proxy: {
      ...endpointOf(proxy),
      type: proxy.protocol.startsWith('socks4') ? 4 : 5,
      userId: username,
      password,
    },
    destination,
    // The caller enforces connectTimeout.
    timeout: MAX_TIMEOUT_MS,
  })
  // Only the message is kept, because the error object contains the password.
  await connecting.catch(({ message }: Error) => {
    const needsAuth = /authentication/i.test(message)
    throw refusedError(
      proxy,
      `a connection to ${destination.host}:${destination.port} (${message})`,
      needsAuth,
    )
  })
  socket.off('end', destroySocket)
}

function refusedError(proxy: URL, what: string, needsAuth: boolean): OpenError {
  const advice = needsAuth ? 'Put the credentials in the proxy URL.' : `Check the address. ${PROXY_ADVICE}`
  return new OpenError('ERR_CONNECTION', `The proxy ${proxy.host} refused ${what}. ${advice}`)
}
