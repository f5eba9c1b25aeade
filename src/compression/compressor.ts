import { OpenError, toError } from '../errors.js'
import { ignore } from '../system/promises.js'
import type { Sink } from '../system/streams/source.js'
import type { Filter, StartFilter } from './filter.js'

/** One complete compressed stream. A file can hold several members, one after another. */
interface Member {
  filter: Filter
  /** Resolves when the whole member has been written to the sink, or when writing it has failed. */
  finished: Promise<void>
  bytesWritten: number
}

/** Compresses data and writes the result to another sink. */
export class Compressor implements Sink {
  readonly #sink: Sink
  readonly #startFilter: StartFilter
  readonly #name: string
  readonly #endOnAbort: boolean
  #member: Member | undefined
  #isEmpty = true
  #error: Error | undefined
  #onProgress = ignore

  /** With `endOnAbort`, an abort still finishes the current member, so that the file stays readable. */
  constructor(
    sink: Sink,
    startFilter: StartFilter,
    { name, endOnAbort }: { name: string; endOnAbort: boolean },
  ) {
    this.#sink = sink
    this.#startFilter = startFilter
    this.#name = name
    this.#endOnAbort = endOnAbort
  }

  async write(chunk: Buffer): Promise<void> {
    this.#throwIfFailed()
    const { filter, finished } = this.#member ?? this.#startMember()
    // If the filter fails, `#pipeToSink` records the cause.
    await filter.write(chunk).catch(() => finished)
    this.#throwIfFailed()
  }

  async flush(): Promise<void> {
    const member = this.#member
    // An external program cannot be told to flush, so its member is ended instead.
    const compressedSize = await (member?.filter.flush?.() ?? this.#endMember())
    while (member && member.bytesWritten < (compressedSize ?? 0) && !this.#error) {
      await new Promise<void>((resolve) => (this.#onProgress = resolve))
    }
    this.#throwIfFailed()
    await this.#sink.flush()
  }

  async close(): Promise<void> {
    await this.#finish()
    await this.#sink.close()
  }

  async abort(reason: unknown): Promise<void> {
    try {
      if (this.#endOnAbort && !this.#error) await this.#finish()
    } finally {
      this.#error ??= toError(reason)
      await Promise.all([this.#sink.abort(reason), this.#member?.filter.stop()])
    }
  }

  #finish(): Promise<void> {
    // A valid file needs at least one member, even if it holds no data.
    if (this.#isEmpty) this.#startMember()
    return this.#endMember()
  }

  #startMember(): Member {
    const member = { filter: this.#startFilter(), finished: Promise.resolve(), bytesWritten: 0 }
    member.finished = this.#pipeToSink(member)
    this.#isEmpty = false
    this.#member = member
    return member
  }

  async #endMember(): Promise<void> {
    this.#member?.filter.end()
    await this.#member?.finished
    this.#member = undefined
    this.#throwIfFailed()
  }

  async #pipeToSink(member: Member): Promise<void> {
    const read = () =>
      member.filter.read().catch((cause: Error) => {
        throw new OpenError('ERR_COMPRESSION', `Could not compress ${this.#name}: ${cause.message}`, {
          cause,
        })
      })
    try {
      for (let chunk; (chunk = await read());) {
        if (this.#error) break
        await this.#sink.write(chunk)
        member.bytesWritten += chunk.length
        this.#onProgress()
      }
    } catch (error) {
      this.#error ??= toError(error)
    }
    await member.filter.stop()
    this.#onProgress()
  }

  #throwIfFailed(): void {
    if (this.#error) throw this.#error
  }
}
