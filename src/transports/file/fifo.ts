import type { Readable, Writable } from 'node:stream'
import { ignore, unlessAborted } from '../../system/promises.js'
import { StreamReader, writeTo } from '../../system/streams/chunks.js'
import { pipeReader, pipeWriter } from '../../system/streams/pipe-ends.js'
import type { AnyChannel, AnyRequest } from '../transport.js'
import { withPath } from './fs-helpers.js'
import type { Descriptor } from './descriptor.js'

// How long an abort waits for the other process to read what has been written.
const ABORT_GRACE_MS = 2000

/** Wraps a FIFO in a stream, so that it waits in the event loop, even for its first writer. */
export function fifoChannel(descriptor: Descriptor, { mode, options }: AnyRequest): AnyChannel {
  if (mode === 'r') return fifoReader(descriptor)
  const stream = pipeWriter(descriptor.fd)
  const close = createCloser(stream)
  const write = (chunk: Buffer) =>
    writeTo(stream, chunk).catch((error: Error) => Promise.reject(withPath(error, descriptor.path)))
  return {
    outlet: { abortGrace: ABORT_GRACE_MS },
    write: (chunk) => unlessAborted(write(chunk), options.signal),
    close,
    abort: close,
  }
}

/** The stream is only created on the first read, because it reads ahead and the FIFO may be the script's stdin. */
function fifoReader(descriptor: Descriptor): AnyChannel {
  let reader: StreamReader | undefined
  let close = () => descriptor.close()
  function createReader(): StreamReader {
    const stream = pipeReader(descriptor.fd)
    const closeStream = createCloser(stream)
    close = () => closeStream().then(descriptor.onClose)
    return new StreamReader(stream)
  }
  return {
    extent: {},
    read() {
      reader ??= createReader()
      return reader.read()
    },
    close: () => close(),
    abort: () => close(),
  }
}

/** Returns a function that destroys the stream and waits for its `close` event. */
function createCloser(stream: Readable | Writable): () => Promise<void> {
  stream.on('error', ignore)
  const closed = new Promise<void>((resolve) => stream.once('close', () => resolve()))
  return () => {
    stream.destroy()
    return closed
  }
}
