import { toError } from '../../errors.js'
import { handled, ignore } from '../../system/promises.js'
import { ChunkQueue } from '../../system/streams/chunks.js'
import { readAll, withRead, type Source } from '../../system/streams/source.js'
import { settlesWithin } from '../../system/timers.js'

/** The first range after a seek. It may be all that is wanted. */
export const FIRST_WINDOW = 16 * 1024
// The rest of a range is waited for up to this size and time, which keeps its connection for the next request.
const WORTH_FINISHING = 256 * 1024
const FINISHING_WAIT = 500
// Only a read that has come this far is taken to be a long one.
const LONG_READ = 1024 * 1024

/** How a long read widens. */
export interface WindowGrowth {
  /** How many ranges may be on their way at once. */
  concurrency: number
  largest: number
}

/** One range of a resource. A server that ignores ranges gives one that starts earlier and goes to the end. */
export interface RangeWindow {
  first: number
  /** `Infinity` if it is not known. */
  last: number
  body: Source & { readonly remaining: number }
}

export type OpenWindow = (first: number, last: number, signal: AbortSignal) => Promise<RangeWindow>

/** Reads on through a resource in ranges that grow, so that it fetches at most about twice what is read. */
export class WindowedBody implements Source {
  readonly #open: OpenWindow
  readonly #widening: WindowGrowth
  /** The last byte that may be wanted. */
  readonly #end: number
  readonly #closed = new AbortController()
  readonly #ahead: Promise<Source>[] = []
  #current: Source & { readonly remaining?: number }
  #next: number
  #size: number
  #given = 0
  #reading = false
  #closing: Promise<void> | undefined

  constructor(first: RangeWindow, end: number, open: OpenWindow, widening: WindowGrowth) {
    this.#current = first.body
    this.#next = first.last + 1
    this.#size = Math.max(first.last + 1 - first.first, FIRST_WINDOW)
    this.#end = end
    this.#open = open
    this.#widening = widening
  }

  async read(): Promise<Buffer | null> {
    this.#reading = true
    for (;;) {
      const chunk = await this.#current.read()
      if (chunk) {
        this.#given += chunk.length
        this.#reading = false
        if (this.#given >= LONG_READ) this.#askAhead(this.#widening.concurrency - 1)
        return chunk
      }
      await this.#current.close()
      this.#askAhead(1)
      const next = this.#ahead.shift()
      if (!next) return null
      this.#current = await next
      if (this.#closed.signal.aborted) await this.#current.abort(undefined)
    }
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#finishWindow().then(() => this.abort()))
  }

  async abort(): Promise<void> {
    this.#closed.abort()
    for (const window of this.#ahead.splice(0)) window.then((source) => source.abort(undefined)).catch(ignore)
    await this.#current.abort(undefined)
  }

  async #finishWindow(): Promise<void> {
    const { remaining = Infinity } = this.#current
    if (!this.#reading && remaining > 0 && remaining <= WORTH_FINISHING) {
      await settlesWithin(readAll(this.#current), FINISHING_WAIT)
    }
  }

  #askAhead(count: number): void {
    const { largest, concurrency } = this.#widening
    while (
      this.#ahead.length < count &&
      this.#next <= this.#end &&
      this.#next < Infinity &&
      !this.#closed.signal.aborted
    ) {
      const first = this.#next
      this.#size = Math.min(this.#size * (this.#size < LONG_READ && concurrency === 1 ? 2 : 4), largest)
      this.#next = Math.min(first + this.#size, this.#end + 1)
      this.#ahead.push(handled(this.#take(first, this.#next - 1)))
    }
  }

  async #take(first: number, last: number): Promise<Source> {
    const window = await this.#open(first, last, this.#closed.signal)
    // With no range asked for beyond it, the next one starts wherever the server ends this one.
    if (this.#widening.concurrency === 1) this.#next = (last = window.last) + 1
    const source =
      window.first === first && window.last === last
        ? window.body
        : sliced(window.body, first - window.first, last + 1 - first)
    return this.#widening.concurrency > 1 ? readAhead(source) : source
  }
}

function sliced(source: Source, skip: number, length: number): Source {
  return withRead(source, async () => {
    for (let chunk; length > 0 && (chunk = await source.read());) {
      const wanted = chunk.subarray(skip, skip + length)
      skip = Math.max(0, skip - chunk.length)
      length -= wanted.length
      if (wanted.length > 0) return wanted
    }
    return null
  })
}

/** Takes a whole range into memory as fast as it comes, as ranges would else come one after another. */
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
