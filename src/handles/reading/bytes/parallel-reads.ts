import { handled, ignore, onAbort, unlessAborted } from '../../../system/promises.js'
import { Queue } from '../../../system/queue.js'
import { ByteQueue } from '../../../system/streams/byte-queue.js'
import type { FirstBytes } from '../../../text/detection/first-bytes.js'
import type { ChannelReader, Range } from './channel-reader.js'

// Further reads wait, so that a thousand calls do not open a thousand connections.
const MAX_CHANNELS = 8

type Connect = (signal: AbortSignal) => Promise<ChannelReader>

/** Reads ranges of a resource at the same time, each through a channel of its own. */
export class ParallelReads {
  readonly #firstBytes: FirstBytes
  readonly #signal: AbortSignal | undefined
  readonly #aborted = new AbortController()
  readonly #reads = new Set<Promise<unknown>>()
  readonly #waiting = new Queue<() => void>()

  constructor(firstBytes: FirstBytes, signal: AbortSignal | undefined) {
    this.#firstBytes = firstBytes
    this.#signal = signal
  }

  async read(range: Range, connect: Connect): Promise<Buffer> {
    const removeListener = onAbort(this.#signal, (reason) => this.#aborted.abort(reason))
    const mustWait = this.#reads.size >= MAX_CHANNELS
    const reading = mustWait
      ? new Promise<void>((resolve) => this.#waiting.push(resolve)).then(() => this.#read(range, connect))
      : this.#read(range, connect)
    this.#reads.add(reading)
    try {
      return await reading
    } finally {
      removeListener()
      this.#reads.delete(reading)
      this.#waiting.shift()?.()
    }
  }

  /** Resolves when every channel is released. */
  async abort(reason: unknown): Promise<void> {
    this.#aborted.abort(reason)
    await Promise.allSettled(this.#reads)
  }

  async #read({ start, limit }: Range, connect: Connect): Promise<Buffer> {
    const { signal } = this.#aborted
    signal.throwIfAborted()
    const connecting = handled(connect(signal))
    const reader = await unlessAborted(connecting, signal).catch((error: unknown) => {
      connecting.then((late) => late.closer.abort(error)).catch(ignore)
      throw error
    })
    const bytes = new ByteQueue()
    try {
      while (start + bytes.length < limit) {
        const chunk = await unlessAborted(reader.read(start + bytes.length, limit, this.#firstBytes), signal)
        if (!chunk) break
        bytes.push(chunk)
      }
      await reader.closer.close()
      return bytes.take()
    } catch (error) {
      await reader.closer.abort(error).catch(ignore)
      throw error
    }
  }
}
