import type { Source } from '../../system/streams/source.js'

/** A response body that can be dropped while it is unread. It is requested again if it is read after all. */
export class DroppableBody implements Source {
  readonly #requestAgain: (signal: AbortSignal) => Promise<Source>
  #body: Source | undefined
  #started = false
  #requesting: AbortController | undefined

  constructor(body: Source, requestAgain: (signal: AbortSignal) => Promise<Source>) {
    this.#body = body
    this.#requestAgain = requestAgain
  }

  async dropIfUnread(): Promise<void> {
    if (this.#started) return
    const body = this.#body
    this.#body = undefined
    await body?.abort(undefined)
  }

  read(): Promise<Buffer | null> {
    this.#started = true
    return this.#body ? this.#body.read() : this.#readAgain()
  }

  async close(): Promise<void> {
    this.#requesting?.abort()
    await this.#body?.close()
  }

  async abort(reason: unknown): Promise<void> {
    this.#requesting?.abort(reason)
    await this.#body?.abort(reason)
  }

  async #readAgain(): Promise<Buffer | null> {
    this.#requesting = new AbortController()
    const { signal } = this.#requesting
    this.#body = await this.#requestAgain(signal)
    if (signal.aborted) await this.#body.abort(signal.reason)
    return this.#body.read()
  }
}
