import { OpenError, toError } from '../errors.js'
import { ignore } from '../system/promises.js'
import type { Sink } from '../system/streams/source.js'
import type { Filter, StartFilter } from './filter.js'

interface Member {
  filter: Filter
  /** Resolves when the sink has all of the member, or will never have it. */
  delivered: Promise<void>
  deliveredBytes: number
}

/** Packs what is written, on its way to a sink. */
export class Compressor implements Sink {
  readonly #sink: Sink
  readonly #start: StartFilter
  readonly #name: string
  readonly #endOnAbort: boolean
  #member: Member | undefined
  #empty = true
  #failure: Error | undefined
  #onDelivery = ignore

  /** With `endOnAbort`, an abort still ends the member, so that a file stays readable. */
  constructor(sink: Sink, start: StartFilter, { name, endOnAbort }: { name: string; endOnAbort: boolean }) {
    this.#sink = sink
    this.#start = start
    this.#name = name
    this.#endOnAbort = endOnAbort
  }

  async write(chunk: Buffer): Promise<void> {
    this.#assertSound()
    const { filter, delivered } = this.#begin()
    await filter.write(chunk).catch(() => delivered)
    this.#assertSound()
  }

  async flush(): Promise<void> {
    const member = this.#member
    // A tool cannot be told to flush, but it can end its member.
    const packedBytes = await (member?.filter.flush?.() ?? this.#endMember())
    while (member && member.deliveredBytes < (packedBytes ?? 0) && !this.#failure) {
      await new Promise<void>((resolve) => (this.#onDelivery = resolve))
    }
    this.#assertSound()
    await this.#sink.flush()
  }

  async close(): Promise<void> {
    await this.#finish()
    await this.#sink.close()
  }

  async abort(reason: unknown): Promise<void> {
    try {
      if (this.#endOnAbort && !this.#failure) await this.#finish()
    } finally {
      this.#failure ??= toError(reason)
      await Promise.all([this.#sink.abort(reason), this.#member?.filter.stop()])
    }
  }

  /** Even no data needs a member, or the result is no valid file. */
  #finish(): Promise<void> {
    if (this.#empty) this.#begin()
    return this.#endMember()
  }

  #begin(): Member {
    if (this.#member) return this.#member
    const member = { filter: this.#start(), delivered: Promise.resolve(), deliveredBytes: 0 }
    member.delivered = this.#deliver(member)
    this.#empty = false
    return (this.#member = member)
  }

  async #endMember(): Promise<void> {
    this.#member?.filter.end()
    await this.#member?.delivered
    this.#member = undefined
    this.#assertSound()
  }

  async #deliver(member: Member): Promise<void> {
    const read = () =>
      member.filter.read().catch((cause: Error) => {
        throw new OpenError('ERR_COMPRESSION', `Could not pack ${this.#name}: ${cause.message}`, { cause })
      })
    try {
      for (let chunk; (chunk = await read()) && !this.#failure; this.#onDelivery()) {
        await this.#sink.write(chunk)
        member.deliveredBytes += chunk.length
      }
    } catch (error) {
      this.#failure ??= toError(error)
    }
    await member.filter.stop()
    this.#onDelivery()
  }

  #assertSound(): void {
    if (this.#failure) throw this.#failure
  }
}
