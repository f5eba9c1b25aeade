import { once } from 'node:events'
import { isIPv6, type Socket } from 'node:net'
import { OpenError } from '../../errors.js'
import { handled } from '../../system/promises.js'
import { loadModule } from '../../system/runtime.js'
import { basicAuth, credentialsIn } from '../credentials.js'
import { PROXY_ADVICE } from '../failures.js'
import { endpointOf, type Endpoint } from './dial.js'

const LONGEST_ANSWER = 64 * 1024

/** Has a proxy join `socket` to a server. What that server has said by then is left to be read. */
export function openTunnel(socket: Socket, proxy: URL, to: Endpoint): Promise<void> {
  return proxy.protocol.startsWith('socks') ? bySocks(socket, proxy, to) : byConnect(socket, proxy, to)
}

async function byConnect(socket: Socket, proxy: URL, { host, port }: Endpoint): Promise<void> {
  const authority = `${isIPv6(host) ? `[${host}]` : host}:${port}`
  const credentials = credentialsIn(proxy)
  const login = credentials ? `Proxy-Authorization: ${basicAuth(credentials)}\r\n` : ''
  socket.write(`CONNECT ${authority} HTTP/1.1\r\nHost: ${authority}\r\n${login}\r\n`)
  let status = 100
  while (status < 200) status = Number(/^\s*HTTP\/\S+ +(\d{3})/i.exec(await readHead(socket))?.[1])
  if (Number.isNaN(status)) throw new Error('its answer is not HTTP')
  if (status < 300) return
  throw refusal(proxy, `a tunnel to ${authority} with status ${status}`, status === 407 || status === 401)
}

async function readHead(socket: Socket): Promise<string> {
  const ended = handled(once(socket, 'end').then(() => Promise.reject(new Error('it hung up'))))
  for (let text = ''; text.length < LONGEST_ANSWER;) {
    const chunk = socket.read() as Buffer | null
    if (!chunk) await Promise.race([once(socket, 'readable'), ended])
    text += chunk?.toString('latin1') ?? ''
    const end = /\n\r?\n/.exec(text)
    if (!end) continue
    socket.unshift(Buffer.from(text.slice(end.index + end[0].length), 'latin1'))
    return text.slice(0, end.index)
  }
  throw new Error('its answer has no end')
}

async function bySocks(socket: Socket, proxy: URL, destination: Endpoint): Promise<void> {
  const { SocksClient } = (await loadModule(import('socks'))).default
  const { username = '', password = '' } = credentialsIn(proxy) ?? {}
  // The library notices only a close, and our sockets stay half open.
  if (socket.readableEnded || socket.destroyed) throw new Error('it hung up')
  const hangUp = () => socket.destroy()
  socket.once('end', hangUp)
  const tunnelling = SocksClient.createConnection({
    command: 'connect',
    existing_socket: socket,
    proxy: {
      ...endpointOf(proxy),
      type: proxy.protocol.startsWith('socks4') ? 4 : 5,
      userId: username,
      password,
    },
    destination,
    // The time limit is ours.
    timeout: 2 ** 31 - 1,
  })
  // Its error is not passed on, as that holds the password.
  await tunnelling.catch(({ message }: Error) => {
    throw refusal(
      proxy,
      `a connection to ${destination.host}:${destination.port} (${message})`,
      /authentication/i.test(message),
    )
  })
  socket.off('end', hangUp)
}

function refusal(proxy: URL, what: string, wantsLogin: boolean): OpenError {
  const advice = wantsLogin ? "Put its credentials in the proxy's URL." : `Check the address. ${PROXY_ADVICE}`
  return new OpenError('ERR_CONNECTION', `The proxy ${proxy.host} refused ${what}. ${advice}`)
}
