import { RESOLVED } from '../system/promises.js'
import { ReaderHandle } from './reader.js'
import { ReadMethods } from './reading/read-methods.js'
import type { TextReader } from './reading/stream/through.js'
import type { ReadAll, Writing } from './types.js'

/** A handle, or only the read methods of one. */
export type AnyReader = Omit<ReadAll, 'members' | 'through'> & TextReader
export type AnyHandle = AnyReader & Pick<ReadAll, 'members'> & Writing & NodeJS.WritableStream

/**
 * The promise that `open()` returns. If a shortcut takes over a reader and nobody waits for the promise itself, the
 * Node stream is never built.
 */
export class HandlePromise extends Promise<AnyHandle> {
  static override readonly [Symbol.species] = Promise

  #opening!: Promise<AnyReader>
  #settle!: () => void
  #state: 'unused' | 'shortcut only' | 'awaited' = 'unused'

  static of(opening: Promise<AnyReader>): HandlePromise {
    let settle!: () => void
    const promise = new HandlePromise((resolve, reject) => {
      settle = () => void opening.then(toHandle).then(resolve, reject)
    })
    promise.#opening = opening
    promise.#settle = settle
    // Shortcuts are normally called in the same expression as open(), and so before this.
    void RESOLVED.then(() => promise.#state === 'unused' && promise.#requireHandle())
    return promise
  }

  override then<Fulfilled = AnyHandle, Rejected = never>(
    onFulfilled?: ((handle: AnyHandle) => Fulfilled | PromiseLike<Fulfilled>) | null,
    onRejected?: ((error: unknown) => Rejected | PromiseLike<Rejected>) | null,
  ): Promise<Fulfilled | Rejected> {
    this.#requireHandle()
    return super.then(onFulfilled, onRejected)
  }

  /** What a read shortcut works on. */
  reader(): Promise<AnyReader> {
    if (this.#state === 'awaited') return this
    this.#state = 'shortcut only'
    return this.#opening.then((reader) => {
      if (this.#state === 'awaited') return this
      if (reader instanceof ReadMethods) reader.queue.watchSignal()
      return reader
    })
  }

  #requireHandle(): void {
    if (this.#state === 'awaited') return
    this.#state = 'awaited'
    this.#settle()
  }
}

function toHandle(reader: AnyReader): AnyHandle {
  return (reader instanceof ReadMethods ? new ReaderHandle(reader) : reader) as unknown as AnyHandle
}
