import { isatty } from 'node:tty'
import { ignore } from '../promises.js'
import { nextTurn } from '../timers.js'

// On the process, so that the ESM and CommonJS builds see each other's readers.
const READERS = Symbol.for('anyopen.stdinReaders')
const holder = process as { [READERS]?: Set<object> }

/** Notes that a reader has standard input, until the returned function is called. */
export function claimStdin(): () => void {
  const claim = {}
  const readers = holder[READERS] ?? new Set()
  Object.defineProperty(holder, READERS, { value: readers.add(claim), configurable: true })
  return () => void (readers.delete(claim) && readers.size === 0 && delete holder[READERS])
}

/** Whether a command that inherited standard input would take bytes from under a reader. */
export function stdinIsTaken(): boolean {
  return holder[READERS] !== undefined && !isatty(0)
}

/** Reads `process.stdin`, and leaves it usable. */
export class StdinReader {
  readonly #stdin = process.stdin
  readonly #release = claimStdin()
  readonly #onEvent = () => this.#wake()
  #wake = ignore
  #listening = false
  #closed = false

  async read(): Promise<Buffer | null> {
    const stdin = this.#stdin
    if (!this.#listening) for (const event of EVENTS) stdin.on(event, this.#onEvent)
    this.#listening = true
    while (!this.#closed) {
      // Asking for an exact size keeps the stream from ending, so that unused bytes can go back.
      const size = Math.min(stdin.readableLength, stdin.readableHighWaterMark) || undefined
      const chunk = stdin.read(size) as Buffer | string | null
      if (chunk !== null) {
        return typeof chunk === 'string' ? Buffer.from(chunk, stdin.readableEncoding ?? undefined) : chunk
      }
      if (stdin.errored) throw stdin.errored
      if (stdin.readableEnded || stdin.destroyed) break
      await new Promise<void>((resolve) => (this.#wake = resolve))
    }
    return null
  }

  unread(bytes: Buffer): void {
    if (bytes.length > 0 && !this.#stdin.readableEnded) this.#stdin.unshift(bytes)
  }

  async close(): Promise<void> {
    const stdin = this.#stdin
    this.#closed = true
    this.#release()
    this.#wake()
    if (!this.#listening) return
    for (const event of EVENTS) stdin.off(event, this.#onEvent)
    await nextTurn()
    // On this event Node stops reading, which lets the script exit. pause() would keep later listeners from resuming.
    if (!stdin.readableFlowing && stdin.listenerCount('readable') === 0) stdin.emit('pause')
  }

  abort(): Promise<void> {
    return this.close()
  }
}

const EVENTS = ['readable', 'end', 'error', 'close']
