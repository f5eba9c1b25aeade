import { once } from 'node:events'
import net from 'node:net'

export async function freePort() {
  const server = net.createServer()
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const { port } = server.address()
  await once(server.close(), 'close')
  return port
}

/** Resolves to whether a server is listening on this loopback port. */
export function isListening(port) {
  const socket = net.connect(port, '127.0.0.1')
  return once(socket, 'connect').then(
    () => {
      socket.destroy()
      return true
    },
    () => false,
  )
}
