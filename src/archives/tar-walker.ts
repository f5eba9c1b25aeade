import tarStream, { type Header } from 'tar-stream'
import { ignore } from '../system/promises.js'
import { ChunkQueue } from '../system/streams/chunks.js'
import type { Source } from '../system/streams/source.js'
import { nextTurn } from '../system/timers.js'
import { damagedArchive } from './archive.js'

export type TarHeader = Header & { size: number; byteOffset: number; pax?: Record<string, string> | null }

/** Goes through a tar's entries in order. It reads its source only while it is asked for something. */
export class TarWalker {
  readonly #source: Pick<Source, 'read'>
  readonly #name: string
  readonly #parser = tarStream.extract({ allowUnknownFormat: true } as object)
  #waiting: { header: TarHeader; body: NodeJS.ReadableStream; next: () => void } | undefined
  #current: { body: ChunkQueue; next: () => void } | undefined
  #wantsInput = true
  #ended = false
  #failure: Error | undefined
  #wake = ignore

  constructor(source: Pick<Source, 'read'>, name: string) {
    const then =
      (action: (...args: never[]) => unknown) =>
      (...args: unknown[]) => (action(...(args as never[])), this.#wake())
    this.#source = source
    this.#name = name
    this.#parser
      .on(
        'entry',
        then(
          (header: TarHeader, body: NodeJS.ReadableStream, next: () => void) =>
            (this.#waiting = { header, body: body.on('error', ignore), next }),
        ),
      )
      .on(
        'drain',
        then(() => (this.#wantsInput = true)),
      )
      .on(
        'finish',
        then(() => (this.#ended = true)),
      )
      .on(
        'error',
        then(
          (error: Error) =>
            (this.#failure ??= damagedArchive(
              this.#name,
              'tar',
              error,
              /unexpected end/i.test(error.message),
            )),
        ),
      )
  }

  /** Passes over the rest of the current entry. `undefined` at the end. */
  async next(): Promise<TarHeader | undefined> {
    while (await this.read());
    this.#current?.next()
    this.#current = undefined
    await this.#until(() => this.#waiting !== undefined || this.#ended)
    if (!this.#waiting) return undefined
    const { header, body, next } = this.#waiting
    const queue = new ChunkQueue((flows) => body[flows ? 'resume' : 'pause']())
    body
      .on('data', (chunk: Buffer) => (queue.push(chunk), this.#wake()))
      .on('end', () => (queue.end(), this.#wake()))
    this.#waiting = undefined
    this.#current = { body: queue, next }
    return header
  }

  /** The next bytes of the current entry. */
  async read(): Promise<Buffer | null> {
    const body = this.#current?.body
    if (!body) return null
    await this.#until(() => !body.wouldBlock)
    return body.read()
  }

  async #until(condition: () => boolean): Promise<void> {
    while (!condition()) {
      if (this.#failure) throw this.#failure
      if (!this.#wantsInput) {
        await new Promise<void>((resolve) => (this.#wake = resolve))
        continue
      }
      // The parser works in microtasks. What it has must come out before it is told of a cut.
      await nextTurn()
      if (condition() || this.#failure) continue
      const chunk = await this.#source.read()
      this.#wantsInput = chunk ? this.#parser.write(chunk) : (this.#parser.end(null), false)
    }
  }
}
