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
 * Sends standard output to a writable spec or a stream while `block` runs, and resolves to the block's
 * value. A spec is opened with the mode `w` and closed. A stream is left open.
 * @example await redirectStdout('report.txt', () => console.log('hello'))
 */
export async function redirectStdout<Value>(
  to: Spec | Writable,
  block: () => Value,
): Promise<Awaited<Value>> {
  if (typeof block !== 'function') {
    throw invalidArgument(`redirectStdout takes a function as its block, got ${show(block)}.`)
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
  const caughtUp = deferred()
  let unconfirmed = 1
  let failure: Error | undefined
  const confirm = (error?: Error | null) => {
    failure ??= error ?? undefined
    if (--unconfirmed === 0) caughtUp.resolve()
  }
  const passOnDrain = () => void process.stdout.emit('drain')
  writer.on('drain', passOnDrain).on('close', passOnDrain).on('error', ignore)
  const restoreTty = hideTerminal()
  const restore = captureStdout({
    readerGone: writer.signal,
    target: Reflect.get(writer, STDOUT_WRITER),
    write(chunk, done) {
      unconfirmed++
      // The failure is reported when the block ends. A callback that got it would make stdout look broken.
      const onWritten = (error?: Error | null) => {
        confirm(error)
        done?.()
      }
      return writer.write(chunk, onWritten) || !writer.writable
    },
  })
  let value
  try {
    value = await block()
  } finally {
    restore()
    restoreTty()
    writer.off('drain', passOnDrain).off('close', passOnDrain)
    passOnDrain()
    confirm()
    // The error event of a failed write comes after its callback.
    void caughtUp.promise.then(() => failure ?? writer.off('error', ignore))
  }
  await caughtUp.promise
  if (failure) throw failure
  return value
}

let hidden = 0
let isTTY: PropertyDescriptor | undefined

/** Or console.log would write its colours into the file. */
function hideTerminal(): () => void {
  if (hidden++ === 0) {
    isTTY = Object.getOwnPropertyDescriptor(process.stdout, 'isTTY')
    Object.defineProperty(process.stdout, 'isTTY', { value: false, writable: true, configurable: true })
  }
  return () => {
    if (--hidden > 0) return
    if (isTTY) Object.defineProperty(process.stdout, 'isTTY', isTTY)
    else Reflect.deleteProperty(process.stdout, 'isTTY')
  }
}
