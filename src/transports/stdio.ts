import { codeOf } from '../errors.js'
import { deferred, ignore, onAbort, unlessAborted, type Deferred } from '../system/promises.js'
import { guardExit, mayHoldText } from '../system/stdio/buffered-output.js'
import { StdinReader } from '../system/stdio/stdin.js'
import { currentCapture, writeStdout } from '../system/stdio/stdout.js'
import { nextTurn } from '../system/timers.js'
import { STDOUT_WRITER, type AnyChannel, type AnyTransport } from './transport.js'

export const stdioTransport: AnyTransport<unknown> = {
  modes: ['r', 'w', 'a'],
  connect: (_, { mode, options }) => (mode === 'r' ? stdinChannel() : stdoutChannel(options.signal)),
}

function stdinChannel(): AnyChannel {
  const loan = new StdinReader()
  return Object.assign(loan, { takesBack: loan })
}

/** Also the writer of `page`, and so the one place that knows that `script | head` is no failure. */
export function stdoutChannel(signal?: AbortSignal): AnyChannel & { outlet: { readerGone: AbortSignal } } {
  const gone = new AbortController()
  const identity = {}
  let failure: Error | undefined
  let unconfirmed = 0
  let caughtUp: Deferred<void> | undefined

  function onError(error: Error): void {
    if (codeOf(error) === 'EPIPE' || codeOf(error) === 'ECONNRESET') gone.abort(error)
    else failure ??= error
  }

  function onWritten(error?: Error | null): void {
    if (error) onError(error)
    if (--unconfirmed > 0) return
    caughtUp?.resolve()
    caughtUp = undefined
  }

  async function catchUp(): Promise<void> {
    if (unconfirmed > 0) await unlessAborted((caughtUp ??= deferred()).promise, signal)
    if (failure) throw failure
  }

  async function close(): Promise<void> {
    try {
      await catchUp()
    } finally {
      // The error event of a failed write comes after its callback.
      await nextTurn()
      process.stdout.off('error', onError)
      unlink()
      unguard()
    }
  }

  process.stdout.on('error', onError)
  const unlink = onAbort(currentCapture()?.readerGone, (reason) => gone.abort(reason))
  const unguard = guardExit()
  let backlog: Promise<void> | undefined
  return {
    facts: { [STDOUT_WRITER]: identity },
    outlet: { mayHoldText, abortGrace: Infinity, readerGone: gone.signal, flush: catchUp },
    write(chunk) {
      if (failure) throw failure
      if (gone.signal.aborted) return undefined
      unconfirmed++
      if (writeStdout(chunk, onWritten, identity)) return undefined
      return (backlog ??= catchUp().finally(() => (backlog = undefined)))
    },
    close,
    abort: () => close().catch(ignore),
  }
}
