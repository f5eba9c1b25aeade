import { Socket } from 'node:net'
import { ignore, unlessAborted } from '../../system/promises.js'
import { Puller, writeTo } from '../../system/streams.js'
import type { HintedChannel, TransportRequest } from '../transport.js'
import { withPath } from './calls.js'
import type { Descriptor } from './descriptor.js'

/** As a socket, a FIFO waits in the event loop, also for its first writer. The socket takes over the descriptor. */
export function fifoChannel({ fd, path }: Descriptor, { mode, options }: TransportRequest): HintedChannel {
  const socket = new Socket({ fd, readable: mode === 'r', writable: mode !== 'r' }).on('error', ignore)
  const closed = new Promise((resolve) => socket.once('close', resolve))
  const close = async () => {
    socket.destroy()
    await closed
  }
  if (mode === 'r') {
    const puller = new Puller(socket)
    return { read: () => puller.read(), close, abort: close }
  }
  const write = (chunk: Buffer) =>
    writeTo(socket, chunk).catch((error: Error) => Promise.reject(withPath(error, path)))
  return {
    keepsWrites: true,
    mayStall: true,
    offset: 0,
    write: (chunk) => unlessAborted(write(chunk), options.signal),
    close,
    abort: close,
  }
}
