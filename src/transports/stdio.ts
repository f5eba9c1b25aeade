// The transport for '-', which reads standard input or writes standard output.
import { codeOf } from '../errors.js'
import { deferred, ignore, onAbort, unlessAborted, type Deferred } from '../system/promises.js'
import { flushOnExit, mayBufferText } from '../system/stdio/buffered-output.js'
import { StdinReader } from '../system/stdio/stdin.js'
import { currentCapture, writeStdout } from '../system/stdio/stdout.js'
import { nextTurn } from '../system/timers.js'
import { STDOUT_WRITER, type AnyChannel, type AnyTransport } from './transport.js'

export const stdioTransport: AnyTransport<unknown> = {
  modes: ['r', 'w', 'a'],
  connect: (_, { mode, options }) => (mode === 'r' ? stdinChannel() : stdoutChannel(options.signal)),
}

function stdinChannel(): AnyChannel {
  const reader = new StdinReader()
  return Object.assign(reader, { takesBack: reader })
}

/** Writes to standard output, for both `'-'` and `page`. A closed pipe, as in `script | head`, is not an error here. */
export function stdoutChannel(signal?: AbortSignal): AnyChannel & { outlet: { readerGone: AbortSignal } } {
  const readerGone = new AbortController()
  const writerId = {}
  let writeError: Error | undefined
  let pendingWrites = 0
  let allWritten: Deferred<void> | undefined
  let draining: Promise<void> | undefined

  function onError(error: Error): void {
    if (codeOf(error) === 'EPIPE' || codeOf(error) === 'ECONNRESET') readerGone.abort(error)
    else writeError ??= error
  }

  function onWritten(error?: Error | null): void {
    if (error) onError(error)
    pendingWrites--
    if (pendingWrites > 0) return
    allWritten?.resolve()
    allWritten = undefined
  }

  async function flush(): Promise<void> {
    if (pendingWrites > 0) {
      allWritten ??= deferred()
      await unlessAborted(allWritten.promise, signal)
    }
    if (writeError) throw writeError
  }

  async function close(): Promise<void> {
    try {
      await flush()
    } finally {
      // A failed write emits 'error' after its callback has run, so the listener must stay for one more turn.
      await nextTurn()
      process.stdout.off('error', onError)
      stopWatchingCapture()
      cancelExitFlush()
    }
  }

  process.stdout.on('error', onError)
  const stopWatchingCapture = onAbort(currentCapture()?.readerGone, (reason) => readerGone.abort(reason))
  const cancelExitFlush = flushOnExit()
  return {
    facts: { [STDOUT_WRITER]: writerId },
    outlet: { mayHoldText: mayBufferText, abortGrace: Infinity, readerGone: readerGone.signal, flush },
    write(chunk) {
      if (writeError) throw writeError
      if (readerGone.signal.aborted) return undefined
      pendingWrites++
      const canWriteMore = writeStdout(chunk, onWritten, writerId)
      if (canWriteMore) return undefined
      draining ??= flush().finally(() => (draining = undefined))
      return draining
    },
    close,
    abort: () => close().catch(ignore),
  }
}
