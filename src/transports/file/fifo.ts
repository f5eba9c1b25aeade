import type { Readable, Writable } from 'node:stream'
import { pipeReader, pipeWriter } from '../../system/pipe-ends.js'
import { ignore, unlessAborted } from '../../system/promises.js'
import { Puller, writeTo } from '../../system/streams.js'
import type { HintedChannel, TransportRequest } from '../transport.js'
import { withPath } from './calls.js'
import type { Descriptor } from './descriptor.js'

/** As a stream, a FIFO waits in the event loop, also for its first writer. The stream takes over the descriptor. */
export function fifoChannel(descriptor: Descriptor, { mode, options }: TransportRequest): HintedChannel {
  const { fd, path } = descriptor
  const socket = (mode === 'r' ? pipeReader(fd) : pipeWriter(fd)).on('error', ignore)
  const closed = new Promise((resolve) => socket.once('close', resolve))
  const close = async () => {
    socket.destroy()
    await closed
    descriptor.onClose()
  }
  if (mode === 'r') {
    const puller = new Puller(socket as Readable)
    return { read: () => puller.read(), close, abort: close }
  }
  const write = (chunk: Buffer) =>
    writeTo(socket as Writable, chunk).catch((error: Error) => Promise.reject(withPath(error, path)))
  return {
    keepsWrites: true,
    mayStall: true,
    offset: 0,
    write: (chunk) => unlessAborted(write(chunk), options.signal),
    close,
    abort: close,
  }
}
