import type { Readable, Writable } from 'node:stream'
import { ignore, unlessAborted } from '../../system/promises.js'
import { StreamReader, writeTo } from '../../system/streams/chunks.js'
import { pipeReader, pipeWriter } from '../../system/streams/pipe-ends.js'
import type { AnyChannel, AnyRequest } from '../transport.js'
import { withPath } from './calls.js'
import type { Descriptor } from './descriptor.js'

// How long an abort waits, in milliseconds, for another program to take what was written.
const LAST_WRITE_WAIT = 2000

/** As a stream, a FIFO waits in the event loop, also for its first writer. */
export function fifoChannel(descriptor: Descriptor, { mode, options }: AnyRequest): AnyChannel {
  if (mode === 'r') return fifoReader(descriptor)
  const stream = pipeWriter(descriptor.fd)
  const close = closerOf(stream)
  const write = (chunk: Buffer) =>
    writeTo(stream, chunk).catch((error: Error) => Promise.reject(withPath(error, descriptor.path)))
  return {
    outlet: { abortGrace: LAST_WRITE_WAIT },
    write: (chunk) => unlessAborted(write(chunk), options.signal),
    close,
    abort: close,
  }
}

/** The stream reads ahead, so it is not made until it is needed: the FIFO may be the script's input. */
function fifoReader(descriptor: Descriptor): AnyChannel {
  let puller: StreamReader | undefined
  let release = () => descriptor.close()
  function begin(): StreamReader {
    const stream = pipeReader(descriptor.fd)
    const closeStream = closerOf(stream)
    release = () => closeStream().then(descriptor.onClose)
    return new StreamReader(stream)
  }
  return {
    extent: {},
    read: () => (puller ??= begin()).read(),
    close: () => release(),
    abort: () => release(),
  }
}

function closerOf(stream: Readable | Writable): () => Promise<void> {
  const closed = new Promise<void>((resolve) => stream.on('error', ignore).once('close', () => resolve()))
  return () => {
    stream.destroy()
    return closed
  }
}
