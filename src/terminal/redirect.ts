import { Writable } from 'node:stream'
import { invalidArgument } from '../errors.js'
import { runBlock } from '../handles/block.js'
import type { Writing } from '../handles/types.js'
import type { WriterHandle } from '../handles/writer.js'
import { openTarget, parseAllowed } from '../open.js'
import { show } from '../spec/describe.js'
import type { Spec } from '../spec/values.js'
import { withCallSite } from '../system/lifetime/call-site.js'
import { deferred, ignore } from '../system/promises.js'
import { STDOUT_WRITER } from '../transports/transport.js'

/**
 * Sends standard output to a file, a command, a URL or a stream while `block` runs.
 *
 * This covers `console.log`, `process.stdout.write`, `open('-', 'w')` and the output of commands that are run or opened
 * for writing in the block. It does not cover direct writes to file descriptor 1, such as `fs.writeSync(1, text)`.
 *
 * The redirection applies to the whole process, so it includes other code that prints while the block awaits. Calls
 * can be nested. If a write to the destination fails, the promise rejects when the block ends.
 *
 * @param to The destination. A spec is opened in mode `'w'` and closed afterward. A `Writable` is left open.
 * @param block The function whose output is redirected.
 * @returns The block's return value, after all its output has been written.
 * @example
 * await redirectStdout('report.txt', () => console.log('hello'))
 * @example
 * // To append, or to pass options, open the writer yourself.
 * await open('report.log', 'a', (log) => redirectStdout(log, () => console.log('done')))
 */
export async function redirectStdout<Value>(
  to: Spec | Writable,
  block: () => Value,
): Promise<Awaited<Value>> {
  if (typeof block !== 'function') {
    throw invalidArgument(
      `The second argument to redirectStdout() must be a function, but got ${show(block)}.`,
    )
  }
  if (to === process.stdout || to === '-') return await block()
  if (to instanceof Writable) return withCallSite(redirectTo(to, block))
  const opening = openTarget(parseAllowed(to, {}), { mode: 'w', options: {} })
  return await withCallSite(
    opening.then((writer) => runBlock(writer as WriterHandle, (opened) => redirectTo(opened, block))),
  )
}

async function redirectTo<Value>(
  writer: Writable & Partial<Writing>,
  block: () => Value,
): Promise<Awaited<Value>> {
  const { captureStdout } = await import('../system/stdio/stdout.js')
  const allWritten = deferred()
  // This counts the unfinished writes, plus one until the block has ended.
  let pendingCount = 1
  let writeError: Error | undefined
  const finishOne = (error?: Error | null) => {
    writeError ??= error ?? undefined
    pendingCount--
    if (pendingCount === 0) allWritten.resolve()
  }
  const forwardDrain = () => void process.stdout.emit('drain')
  writer.on('drain', forwardDrain).on('close', forwardDrain).on('error', ignore)
  const restoreIsTTY = disableIsTTY()
  const restoreStdout = captureStdout({
    readerGone: writer.signal,
    target: Reflect.get(writer, STDOUT_WRITER),
    write(chunk, callback) {
      pendingCount++
      // An error is thrown when the block ends. Passing it to the callback would make process.stdout look broken.
      const onWritten = (error?: Error | null) => {
        finishOne(error)
        callback?.()
      }
      const canWriteMore = writer.write(chunk, onWritten)
      return canWriteMore || !writer.writable
    },
  })
  let value
  try {
    value = await block()
  } finally {
    restoreStdout()
    restoreIsTTY()
    writer.off('drain', forwardDrain).off('close', forwardDrain)
    forwardDrain()
    finishOne()
    // A failed write emits 'error' after its callback has run, so in that case the listener must stay.
    void allWritten.promise.then(() => {
      if (!writeError) writer.off('error', ignore)
    })
  }
  await allWritten.promise
  if (writeError) throw writeError
  return value
}

let activeRedirects = 0
let originalIsTTY: PropertyDescriptor | undefined

/** Sets `process.stdout.isTTY` to `false` until the returned function is called, so `console.log` writes no colors. */
function disableIsTTY(): () => void {
  if (activeRedirects === 0) {
    originalIsTTY = Object.getOwnPropertyDescriptor(process.stdout, 'isTTY')
    Object.defineProperty(process.stdout, 'isTTY', { value: false, writable: true, configurable: true })
  }
  activeRedirects++
  return () => {
    activeRedirects--
    if (activeRedirects > 0) return
    if (originalIsTTY) Object.defineProperty(process.stdout, 'isTTY', originalIsTTY)
    else Reflect.deleteProperty(process.stdout, 'isTTY')
  }
}
