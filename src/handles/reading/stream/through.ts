import { Duplex, Readable } from 'node:stream'
import { invalidArgument, toError } from '../../../errors.js'
import { show } from '../../../spec/describe.js'
import { hasMethods } from '../../../spec/options/rules.js'
import { captureCallSite, type CallSite } from '../../../system/lifetime/call-site.js'
import { handled, ignore, onAbort } from '../../../system/promises.js'
import type { Callback } from '../../../system/streams/chunks.js'
import { nextTurn } from '../../../system/timers.js'

/** The key of the method through which a reader provides its text. */
export const TEXT_PIECES = Symbol('text pieces')

export interface TextPieces {
  /** Returns the next piece of the text, or `null` at the end. */
  read(site: CallSite): Promise<string | null>
  signal: AbortSignal | undefined
}

export interface TextReader {
  [TEXT_PIECES](): TextPieces
  close(): Promise<void>
  abort(reason?: unknown): Promise<void>
}

/** Implements `through()`. The reader is closed when the result ends, fails or is destroyed. */
export function transformText(transform: unknown, reader: Promise<TextReader>): Readable {
  return new TransformOutput(toDuplex(transform), handled(reader))
}

function toDuplex(transform: unknown): Duplex {
  const { readable, writable } = (transform ?? {}) as Partial<TransformStream>
  if (hasMethods(readable, 'getReader') && hasMethods(writable, 'getWriter')) {
    return fromWeb(transform as TransformStream<string, unknown>)
  }
  if (!hasMethods(transform, 'on', 'read', 'write', 'end', 'destroy')) {
    throw invalidArgument(`through() takes a Node or web transform stream, got ${show(transform)}.`)
  }
  if (writable) return transform as Duplex
  throw invalidArgument('The stream passed to through() has ended already. Create a new one for each source.')
}

/** Unlike `Duplex.fromWeb()`, this does not take `terminate()` for an error, or a `null` chunk for the end. */
function fromWeb({ readable, writable }: TransformStream<string, unknown>): Duplex {
  const reader = readable.getReader()
  const writer = writable.getWriter()
  // A failure of the writable side shows on the readable side too.
  return new Duplex({
    objectMode: true,
    read() {
      const push = ({ done, value }: { done: boolean; value?: unknown }) => {
        if (!done && value === null) {
          throw invalidArgument(
            'The stream passed to through() produced null, which a Node stream cannot deliver.',
          )
        }
        this.push(done ? null : value)
      }
      reader
        .read()
        .then(push)
        .catch((error: unknown) => this.destroy(toError(error)))
    },
    write: (text: string, _, callback) => void writer.write(text).then(() => callback(), ignore),
    final: (callback) => void writer.close().then(() => callback(), ignore),
    destroy(error, callback) {
      reader.cancel(error).catch(ignore)
      writer.abort(error).catch(ignore)
      callback(error)
    },
  })
}

/** The output of a transform. Unlike the transform itself, it delivers all its data before it reports an error. */
class TransformOutput extends Readable {
  readonly #transform: Duplex
  readonly #reader: Promise<TextReader>
  readonly #site = captureCallSite()
  #started = false
  #wanted = false
  #failure: Error | undefined
  #removeAbortListener = ignore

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
    this.#removeAbortListener()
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
    const pieces = (await this.#reader)[TEXT_PIECES]()
    if (this.destroyed) return
    // The reader would only notice the signal at its next read, which a busy transform can delay forever.
    this.#removeAbortListener = onAbort(pieces.signal, (reason) => this.destroy(toError(reason)))
    for (let text; (text = await pieces.read(this.#site)) !== null;) {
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
