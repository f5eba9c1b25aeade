import { Duplex, Readable } from 'node:stream'
import { invalidArgument, toError } from '../../../errors.js'
import { show } from '../../../spec/describe.js'
import { hasMethods } from '../../../spec/options/rules.js'
import { captureCallSite, type CallSite } from '../../../system/lifetime/call-site.js'
import { handled, ignore } from '../../../system/promises.js'
import type { Callback } from '../../../system/streams/chunks.js'
import { nextTurn } from '../../../system/timers.js'

/** The key of the method that returns the next piece of a reader's text, or `null` at the end. */
export const READ_TEXT = Symbol('read text')

export interface TextReader {
  [READ_TEXT](site: CallSite): Promise<string | null>
  close(): Promise<void>
  abort(reason?: unknown): Promise<void>
}

/** Implements `through()`. The reader is closed when the result ends, fails or is destroyed. */
export function transformText(transform: unknown, reader: Promise<TextReader>): Readable {
  return new TransformOutput(toDuplex(transform), handled(reader))
}

function toDuplex(transform: unknown): Duplex {
  if (hasMethods(transform, 'on', 'read', 'write', 'end', 'destroy')) return transform as Duplex
  const { readable, writable } = (transform ?? {}) as Partial<TransformStream>
  if (hasMethods(readable, 'getReader') && hasMethods(writable, 'getWriter')) {
    return Duplex.fromWeb({ readable, writable } as never, { objectMode: true })
  }
  throw invalidArgument(`through() takes a Node or web transform stream, got ${show(transform)}.`)
}

/** The output of a transform. Unlike the transform itself, it delivers all its data before it reports an error. */
class TransformOutput extends Readable {
  readonly #transform: Duplex
  readonly #reader: Promise<TextReader>
  readonly #site = captureCallSite()
  #started = false
  #wanted = false
  #failure: Error | undefined

  constructor(transform: Duplex, reader: Promise<TextReader>) {
    const { readableObjectMode: objectMode, readableEncoding } = transform
    // It holds nothing itself, because an error would discard that.
    super({ objectMode, encoding: readableEncoding ?? undefined, highWaterMark: 0 })
    this.#transform = transform
    this.#reader = reader
    transform.on('error', (error) => this.#fail(error))
  }

  override _read(): void {
    this.#wanted = true
    if (!this.#started) this.#start()
    this.#deliver()
  }

  override _destroy(error: Error | null, callback: Callback): void {
    const isUnfinished = !this.#transform.readableEnded || !this.#transform.writableFinished
    if (isUnfinished) this.#transform.destroy()
    this.#reader
      .then((reader) => (error && error.name !== 'AbortError' ? reader.abort(error) : reader.close()), ignore)
      .then(
        () => callback(error),
        (closeError: unknown) => callback(error ?? toError(closeError)),
      )
  }

  #start(): void {
    this.#started = true
    const transform = this.#transform
    const onClose = () => {
      if (transform.readableEnded) this.#deliver()
      else {
        this.#fail(
          transform.errored ??
            invalidArgument('The stream passed to through() was destroyed before it ended.'),
        )
      }
    }
    transform
      .on('readable', () => this.#deliver())
      .on('end', () => this.#deliver())
      .on('close', onClose)
    if (transform.destroyed) onClose()
    this.#feed().catch(async (error: unknown) => {
      // The output of the last write may still be on its way.
      await nextTurn()
      this.#fail(toError(error))
    })
  }

  async #feed(): Promise<void> {
    const transform = this.#transform
    const reader = await this.#reader
    for (let text; (text = await reader[READ_TEXT](this.#site)) !== null;) {
      // A transform can stop early, as a parser with a row limit does.
      if (!transform.writable) return
      const error = await new Promise((resolve) => transform.write(text, resolve))
      if (error) return
    }
    if (transform.writable) transform.end()
  }

  #fail(error: Error): void {
    this.#failure ??= error
    this.#deliver()
  }

  #deliver(): void {
    if (!this.#wanted || this.destroyed) return
    const chunk: unknown = this.#transform.read()
    if (chunk !== null) {
      this.#wanted = false
      this.push(chunk, this.readableEncoding ?? undefined)
    } else if (this.#transform.readableEnded) {
      this.#wanted = false
      this.push(null)
    } else if (this.#failure) this.destroy(this.#failure)
  }
}
