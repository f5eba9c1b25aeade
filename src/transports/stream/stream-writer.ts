import type { Writable } from 'node:stream'
import { finished } from 'node:stream/promises'
import { toError } from '../../errors.js'
import { ALL_OR_NOTHING } from '../../spec/options/content.js'
import { hasMethods } from '../../spec/options/rules.js'
import { handled, ignore, onAbort, unlessAborted } from '../../system/promises.js'
import { writeTo } from '../../system/streams/chunks.js'
import { stdoutChannel } from '../stdio.js'
import type { AnyChannel } from '../transport.js'

/** The members that this library's own writers have in addition to those of a `Writable`. */
interface HandleMembers {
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
  const writable = stream as Writable & Partial<HandleMembers>
  // The chunk is copied, because the stream may still hold it when the caller is allowed to reuse it.
  const write = (chunk: Buffer) => writeTo(writable, Buffer.from(chunk))
  if (stream === process.stderr) return { write, outlet: { abortGrace: Infinity } }

  const readerGone = new AbortController()
  const allOrNothing = writable[ALL_OR_NOTHING]
  const isHandle = allOrNothing !== undefined
  const removeAbortListener = onAbort(isHandle ? writable.signal : undefined, (reason) =>
    readerGone.abort(reason),
  )
  const finishing = handled(finished(writable, { readable: false }).finally(removeAbortListener))
  finishing.catch((error) => readerGone.abort(error))

  function close(): Promise<void> | undefined {
    // Closing a duplex handle would also close its readable side.
    if (isHandle && !('read' in writable)) return writable.close?.()
    writable.end()
    return finishing
  }

  function abort(reason: unknown): Promise<void> | undefined {
    if (isHandle) return writable.abort?.(reason)
    writable.destroy(toError(reason ?? 'the writer was aborted'))
    return undefined
  }

  return {
    allOrNothing,
    outlet: { readerGone: readerGone.signal, flush: async () => (isHandle ? writable.flush?.() : undefined) },
    write: (chunk) => unlessAborted(write(chunk), isHandle ? undefined : readerGone.signal),
    close,
    abort,
  }
}

function webWriter(writer: WritableStreamDefaultWriter<Uint8Array>): AnyChannel {
  const readerGone = new AbortController()
  writer.closed.catch((error) => readerGone.abort(error))
  return {
    outlet: { readerGone: readerGone.signal },
    write: (chunk) => writer.write(Buffer.from(chunk)),
    close: () => writer.close().catch((error) => Promise.reject(toError(readerGone.signal.reason ?? error))),
    // This is not awaited, because it would wait for a write that is stuck.
    abort: (reason) => void writer.abort(reason).catch(ignore),
  }
}
