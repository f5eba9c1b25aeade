import tarStream, { type Header } from 'tar-stream'
import { ignore } from '../system/promises.js'
import { ChunkQueue } from '../system/streams/chunks.js'
import type { Source } from '../system/streams/source.js'
import { nextTurn } from '../system/timers.js'
import { invalidArchiveError } from './archive.js'

export type TarHeader = Header & { size: number; byteOffset: number; pax?: Record<string, string> | null }

/** Iterates over the entries of a tar archive. It reads its source only during a call to `next()` or `read()`. */
export class TarWalker {
  readonly #source: Pick<Source, 'read'>
  readonly #parser = tarStream.extract({ allowUnknownFormat: true } as object)
  /** An entry that the parser has emitted, but that `next()` has not returned yet. */
  #pendingEntry: { header: TarHeader; body: NodeJS.ReadableStream; next: () => void } | undefined
  #currentEntry: { body: ChunkQueue; next: () => void } | undefined
  #needsInput = true
  #ended = false
  #error: Error | undefined
  #wake = ignore

  constructor(source: Pick<Source, 'read'>, archiveName: string) {
    this.#source = source
    this.#parser.on('entry', (header, body, next) => {
      body.on('error', ignore)
      this.#pendingEntry = {
        header: header as TarHeader,
        body: body as unknown as NodeJS.ReadableStream,
        next,
      }
      this.#wake()
    })
    this.#parser.on('drain', () => {
      this.#needsInput = true
      this.#wake()
    })
    this.#parser.on('finish', () => {
      this.#ended = true
      this.#wake()
    })
    this.#parser.on('error', (error: Error) => {
      const problem = /unexpected end/i.test(error.message) ? 'truncated' : 'corrupt'
      this.#error ??= invalidArchiveError(archiveName, 'tar', problem, error)
      this.#wake()
    })
  }

  /** Skips the rest of the current entry and returns the next header, or `undefined` at the end of the archive. */
  async next(): Promise<TarHeader | undefined> {
    while (await this.read());
    this.#currentEntry?.next()
    this.#currentEntry = undefined
    await this.#parseUntil(() => this.#pendingEntry !== undefined || this.#ended)
    if (!this.#pendingEntry) return undefined
    const { header, body, next } = this.#pendingEntry
    const queue = new ChunkQueue((flowing) => (flowing ? body.resume() : body.pause()))
    body.on('data', (chunk: Buffer) => {
      queue.push(chunk)
      this.#wake()
    })
    body.on('end', () => {
      queue.end()
      this.#wake()
    })
    this.#pendingEntry = undefined
    this.#currentEntry = { body: queue, next }
    return header
  }

  /** Returns the next chunk of the current entry, or `null` at its end. */
  async read(): Promise<Buffer | null> {
    const body = this.#currentEntry?.body
    if (!body) return null
    await this.#parseUntil(() => !body.wouldBlock)
    return body.read()
  }

  async #parseUntil(condition: () => boolean): Promise<void> {
    while (!condition()) {
      if (this.#error) throw this.#error
      if (!this.#needsInput) {
        await new Promise<void>((resolve) => (this.#wake = resolve))
        continue
      }
      // The parser works in microtasks. Let it emit the data that it has before it learns that the input is truncated.
      await nextTurn()
      if (condition() || this.#error) continue
      const chunk = await this.#source.read()
      if (chunk) {
        this.#needsInput = this.#parser.write(chunk)
      } else {
        this.#parser.end(null)
        this.#needsInput = false
      }
    }
  }
}
