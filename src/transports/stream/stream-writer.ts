import type { Writable } from 'node:stream'
import { finished } from 'node:stream/promises'
import { toError } from '../../errors.js'
import { ALL_OR_NOTHING } from '../../spec/options/content.js'
import { hasMethods } from '../../spec/options/rules.js'
import { handled, ignore, onAbort, unlessAborted } from '../../system/promises.js'
import { writeTo } from '../../system/streams/chunks.js'
import { stdoutChannel } from '../stdio.js'
import type { AnyChannel } from '../transport.js'

/** What one of our own writers has beside a stream's methods. */
interface OwnWriter {
  [ALL_OR_NOTHING]: boolean
  signal: AbortSignal
  flush(): Promise<void>
  close(): Promise<void>
  abort(reason: unknown): Promise<void>
}

/** Writes to a Node or web stream, and ends or destroys it as `pipeline` would. */
export function streamWriter(stream: object): AnyChannel {
  if (stream === process.stdout) return stdoutChannel()
  if (hasMethods(stream, 'getWriter')) return webWriter((stream as WritableStream<Uint8Array>).getWriter())
  const writable = stream as Writable & Partial<OwnWriter>
  // A copy, as the stream may still hold it when the caller is told to go on.
  const write = (chunk: Buffer) => writeTo(writable, Buffer.from(chunk))
  if (stream === process.stderr) return { write, outlet: { abortGrace: Infinity } }

  const gone = new AbortController()
  const allOrNothing = writable[ALL_OR_NOTHING]
  const isHandle = allOrNothing !== undefined
  const stopListening = onAbort(isHandle ? writable.signal : undefined, (reason) => gone.abort(reason))
  const done = handled(finished(writable, { readable: false }).finally(stopListening))
  done.catch((error) => gone.abort(error))
  return {
    allOrNothing,
    outlet: { readerGone: gone.signal, flush: async () => (isHandle ? writable.flush?.() : undefined) },
    write: (chunk) => unlessAborted(write(chunk), isHandle ? undefined : gone.signal),
    close: () => (isHandle && !('read' in writable) ? writable.close?.() : (writable.end(), done)),
    abort: (reason) =>
      isHandle
        ? writable.abort?.(reason)
        : void writable.destroy(toError(reason ?? 'the writer was aborted')),
  }
}

function webWriter(writer: WritableStreamDefaultWriter<Uint8Array>): AnyChannel {
  const gone = new AbortController()
  writer.closed.catch((error) => gone.abort(error))
  return {
    outlet: { readerGone: gone.signal },
    write: (chunk) => writer.write(Buffer.from(chunk)),
    close: () => writer.close().catch((error) => Promise.reject(toError(gone.signal.reason ?? error))),
    // It would wait for a write that is stuck.
    abort: (reason) => void writer.abort(reason).catch(ignore),
  }
}
