// Reads a resource as a series of range requests. Each requested range is called a window.
import { toError } from '../../errors.js'
import { handled, ignore } from '../../system/promises.js'
import { ChunkQueue } from '../../system/streams/chunks.js'
import { readAll, withRead, type Source } from '../../system/streams/source.js'
import { settlesWithin } from '../../system/timers.js'

/** The size of the first window after a seek. It is small because the reader may need no more. */
export const FIRST_WINDOW_SIZE = 16 * 1024
// On close, the rest of a window is drained within these limits, which keeps its connection reusable.
export const MAX_DRAIN_SIZE = 256 * 1024
const DRAIN_TIMEOUT_MS = 500
// After this many bytes, the reader is assumed to want much more.
const LONG_READ_THRESHOLD = 1024 * 1024

/** Limits how the windows of a long read grow. */
export interface WindowGrowth {
  /** The maximum number of windows in flight. */
  concurrency: number
  /** The maximum size of a window, in bytes. */
  maxSize: number
}

/** One range of a resource. If the server ignores Range, the window starts earlier and extends to the end. */
export interface RangeWindow {
  first: number
  /** `Infinity` if unknown. */
  last: number
  /** Whether the server sent a range, and not the whole resource. */
  isPartial: boolean
  body: Source & { readonly remaining: number }
}

export type OpenWindow = (first: number, last: number, signal: AbortSignal) => Promise<RangeWindow>

/** Reads a resource in growing windows, so that it downloads at most about twice as much as the reader consumes. */
export class WindowedBody implements Source {
  readonly #openWindow: OpenWindow
  readonly #growth: WindowGrowth
  /** The offset of the last byte that the reader may need. */
  readonly #end: number
  readonly #controller = new AbortController()
  /** The windows that have been requested and come after the current one. */
  readonly #pending: Promise<Source>[] = []
  #current: Source & { readonly remaining?: number }
  /** The offset of the first byte that has not been requested. */
  #nextOffset: number
  #windowSize: number
  #bytesRead = 0
  #isReading = false
  #closing: Promise<void> | undefined

  constructor(firstWindow: RangeWindow, end: number, openWindow: OpenWindow, growth: WindowGrowth) {
    this.#current = firstWindow.body
    this.#nextOffset = firstWindow.last + 1
    this.#windowSize = Math.max(firstWindow.last + 1 - firstWindow.first, FIRST_WINDOW_SIZE)
    this.#end = end
    this.#openWindow = openWindow
    this.#growth = growth
  }

  async read(): Promise<Buffer | null> {
    this.#isReading = true
    for (;;) {
      const chunk = await this.#current.read()
      if (chunk) {
        this.#bytesRead += chunk.length
        this.#isReading = false
        if (this.#bytesRead >= LONG_READ_THRESHOLD) this.#prefetch(this.#growth.concurrency - 1)
        return chunk
      }
      await this.#current.close()
      this.#prefetch(1)
      const next = this.#pending.shift()
      if (!next) return null
      this.#current = await next
      if (this.#controller.signal.aborted) await this.#current.abort(undefined)
    }
  }

  close(): Promise<void> {
    this.#closing ??= this.#drainWindow().then(() => this.abort())
    return this.#closing
  }

  async abort(): Promise<void> {
    this.#controller.abort()
    for (const window of this.#pending.splice(0)) {
      window.then((source) => source.abort(undefined)).catch(ignore)
    }
    await this.#current.abort(undefined)
  }

  async #drainWindow(): Promise<void> {
    const { remaining = Infinity } = this.#current
    // Even if no bytes remain, the end of a chunked response may not have arrived yet.
    if (!this.#isReading && remaining <= MAX_DRAIN_SIZE) {
      await settlesWithin(readAll(this.#current), DRAIN_TIMEOUT_MS)
    }
  }

  /** Requests windows until `count` of them are pending, or nothing is left to request. */
  #prefetch(count: number): void {
    const { maxSize, concurrency } = this.#growth
    while (
      this.#pending.length < count &&
      this.#nextOffset <= this.#end &&
      this.#nextOffset < Infinity &&
      !this.#controller.signal.aborted
    ) {
      const first = this.#nextOffset
      const growthFactor = this.#windowSize < LONG_READ_THRESHOLD && concurrency === 1 ? 2 : 4
      this.#windowSize = Math.min(this.#windowSize * growthFactor, maxSize)
      this.#nextOffset = Math.min(first + this.#windowSize, this.#end + 1)
      this.#pending.push(handled(this.#fetchWindow(first, this.#nextOffset - 1)))
    }
  }

  async #fetchWindow(first: number, last: number): Promise<Source> {
    const window = await this.#openWindow(first, last, this.#controller.signal)
    if (this.#growth.concurrency === 1) {
      // No later window has been requested, so the next one can start wherever the server ends this one.
      last = window.last
      this.#nextOffset = last + 1
    }
    const isExact = window.first === first && window.last === last
    const source = isExact ? window.body : slice(window.body, first - window.first, last + 1 - first)
    return this.#growth.concurrency > 1 ? readAhead(source) : source
  }
}

/** Skips `skip` bytes of `source`, and then delivers at most `length` bytes. */
export function slice(source: Source, skip: number, length: number): Source {
  return withRead(source, async () => {
    while (length > 0) {
      const chunk = await source.read()
      if (!chunk) break
      const wanted = chunk.subarray(skip, skip + length)
      skip = Math.max(0, skip - chunk.length)
      length -= wanted.length
      if (wanted.length > 0) return wanted
    }
    return null
  })
}

/** Buffers a whole window as fast as it arrives. Otherwise, backpressure would make windows download one at a time. */
function readAhead(source: Source): Source {
  const queue = new ChunkQueue(ignore)
  const pump = async () => {
    for (let chunk; (chunk = await source.read());) queue.push(chunk)
  }
  pump().then(
    () => queue.end(),
    (error) => queue.fail(toError(error)),
  )
  return withRead(source, () => queue.read())
}
