import { isatty } from 'node:tty'
import { ignore } from '../promises.js'
import { nextTick, nextTurn } from '../timers.js'

const STDIN_EVENTS = ['readable', 'end', 'error', 'close']

// The readers are stored on `process`, so that the ESM and CommonJS builds see each other's readers.
const READERS = Symbol.for('anyopen.stdinReaders')
const shared = process as { [READERS]?: Set<object> }

/** Marks standard input as in use by a reader, until the returned function is called. */
export function claimStdin(): () => void {
  const claim = {}
  const readers = shared[READERS] ?? new Set()
  readers.add(claim)
  Object.defineProperty(shared, READERS, { value: readers, configurable: true })
  return () => {
    const removed = readers.delete(claim)
    if (removed && readers.size === 0) delete shared[READERS]
  }
}

/** Whether a command that inherits standard input would consume bytes that are meant for one of our readers. */
export function stdinIsInUse(): boolean {
  return shared[READERS] !== undefined && !isatty(0)
}

/** Reads from `process.stdin`, and leaves the stream usable after closing. */
export class StdinReader {
  readonly #stdin = process.stdin
  readonly #releaseClaim = claimStdin()
  readonly #onEvent = () => this.#wakeReader()
  #wakeReader = ignore
  #listening = false
  #closed = false

  async read(): Promise<Buffer | null> {
    const stdin = this.#stdin
    if (!this.#listening) {
      for (const event of STDIN_EVENTS) stdin.on(event, this.#onEvent)
      this.#listening = true
    }
    while (!this.#closed) {
      // Reading an exact size keeps the stream from ending, so that unused bytes can still be put back.
      const size = Math.min(stdin.readableLength, stdin.readableHighWaterMark) || undefined
      const chunk = stdin.read(size) as Buffer | string | null
      if (chunk !== null) {
        return typeof chunk === 'string' ? Buffer.from(chunk, stdin.readableEncoding ?? undefined) : chunk
      }
      if (stdin.errored) throw stdin.errored
      if (stdin.readableEnded || stdin.destroyed) break
      await new Promise<void>((resolve) => (this.#wakeReader = resolve))
    }
    return null
  }

  unread(bytes: Buffer): void {
    if (bytes.length > 0 && !this.#stdin.readableEnded) this.#stdin.unshift(bytes)
  }

  async close(): Promise<void> {
    const stdin = this.#stdin
    this.#closed = true
    this.#releaseClaim()
    this.#wakeReader()
    if (!this.#listening) return
    for (const event of STDIN_EVENTS) stdin.off(event, this.#onEvent)
    await nextTurn()
    // Node stops reading on the 'pause' event, which lets the script exit. We do not call pause(), because a 'data'
    // listener that is added later would then not resume the stream.
    if (stdin.readableFlowing || stdin.listenerCount('readable') > 0) return
    stdin.emit('pause')
    // Node acts on that event in the next tick, and would then stop a reader that has started in the meantime.
    await new Promise<void>((resolve) => nextTick(resolve))
  }

  abort(): Promise<void> {
    return this.close()
  }
}
