import { constants } from 'node:buffer'
import { invalidArgument, toError } from '../../errors.js'
import { show } from '../../spec/describe.js'
import { charsetName } from '../../spec/options/charset-names.js'
import { boolean, validateOptions, isCount, text } from '../../spec/options/rules.js'
import { attachCallSite, captureCallSite, type CallSite } from '../../system/lifetime/call-site.js'
import { isPending, lazily } from '../../system/promises.js'
import { maxBufferOf } from '../opened.js'
import type { LineOptions, Reading } from '../types.js'
import type { Input } from './input.js'
import { ReadQueue } from './read-queue.js'
import { TEXT_PIECES, type TextPieces, type TextReader } from './stream/through.js'
import { parseJson, parseJsonLines } from './text/json.js'
import { DEFAULT_STYLE, type LineStyle } from './text/line-reader.js'
import { readAllLines, readAllText, readLine, readSomeText, takePlainText } from './text/read-text.js'

const loadLastLines = lazily(() => import('./text/last-lines.js'))

/** The read methods of a reader. They work without a Node stream, which the shortcuts make use of. */
export class ReadMethods implements Omit<Reading, 'members' | 'through'>, TextReader {
  readonly input: Input
  readonly queue: ReadQueue

  constructor(input: Input) {
    this.input = input
    this.queue = new ReadQueue(input)
  }

  get lineNumber(): number {
    return this.input.cursor.lines?.lineNumber ?? 0
  }

  get encoding(): string | undefined {
    const { decoder, cursor, opened } = this.input
    if (!decoder) return opened.options.encoding && charsetName(opened.options.encoding)
    return decoder.mayChange && !cursor.buffer.exhausted ? undefined : decoder.charset.name
  }

  get position(): number {
    return this.input.cursor.position - (this.queue.observer?.heldBytes ?? 0)
  }

  get size(): number | undefined {
    return this.input.resource.size
  }

  get seekable(): boolean {
    return this.input.seekable
  }

  async seek(offset: number): Promise<void> {
    if (!Number.isSafeInteger(offset)) {
      throw invalidArgument(`seek() takes an integer number of bytes, got ${show(offset)}.`)
    }
    await this.queue.enqueue(() => {
      this.queue.watchSignal()
      return this.input.seek(offset)
    })
  }

  async bytes(count?: number): Promise<Buffer> {
    if (count !== undefined) assertCount('bytes', count)
    const content = count === undefined ? this.#takeNow(takeContent) : undefined
    if (content) return content
    const { buffer } = this.input.cursor
    const maxLength = Math.min(maxBufferOf(this.input.opened), constants.MAX_LENGTH)
    // Taking buffered bytes cannot fail, so a loop of small reads does not have to capture each call site.
    const isBuffered = this.queue.ready && count !== undefined && count <= Math.min(buffer.length, maxLength)
    const site = isBuffered ? {} : captureCallSite()
    return this.queue.enqueue(() => this.input.cursor.readBytes(count ?? Infinity, maxLength), site)
  }

  async readAt(offset: number, length: number): Promise<Buffer> {
    assertCount('readAt', offset)
    assertCount('readAt', length)
    const { input, queue } = this
    const site = captureCallSite()
    const read = () => input.readAt(offset, length)
    // In a `+` mode it has to see the writes that were made before it, and no others.
    if (input.editable) return queue.enqueue(read, site)
    try {
      queue.throwIfStopped()
      await input.detectCompression()
      return await read()
    } catch (error) {
      throw attachCallSite(queue.errorFor(error), site)
    }
  }

  gets(options?: LineOptions): Promise<string | null> {
    try {
      const style = styleOf(options)
      const line = this.#poll(style)
      return line === undefined ? this.#readLine(style) : Promise.resolve(line)
    } catch (error) {
      return Promise.reject(toError(error))
    }
  }

  // This is written out, because a generator takes three times as long for each line.
  lines(options?: LineOptions): AsyncIterableIterator<string> {
    const style = styleOf(options)
    return {
      next: () => {
        const value = this.#poll(style)
        if (value !== undefined) return Promise.resolve({ value, done: false })
        return this.#readLine(style).then(toIteratorResult)
      },
      [Symbol.asyncIterator]() {
        return this
      },
    }
  }

  async eachLine(callback: (line: string) => unknown, options?: LineOptions): Promise<void> {
    if (typeof callback !== 'function') {
      throw invalidArgument(`eachLine() takes a function, got ${show(callback)}.`)
    }
    const style = styleOf(options)
    const site = captureCallSite()
    for (let line; (line = await this.#readLine(style, site)) !== null;) {
      let pending = this.#callWhileBuffered(callback, line, style)
      while (pending) {
        await pending
        pending = this.#callWhileBuffered(callback, this.#poll(style), style)
      }
    }
  }

  async readLines(options?: LineOptions): Promise<string[]> {
    const style = styleOf(options)
    return this.queue.enqueue(() => readAllLines(this.input, style))
  }

  async lastLines(count: number, options?: LineOptions): Promise<string[]> {
    assertCount('lastLines', count)
    const style = styleOf(options)
    return this.queue.enqueue(async () => (await loadLastLines()).readLastLines(this.input, count, style))
  }

  text(): Promise<string> {
    const text = this.#takeNow(takePlainText)
    return text === undefined ? this.queue.enqueue(() => readAllText(this.input)) : Promise.resolve(text)
  }

  // A syntax error does not destroy the reader.
  async json<Value>(): Promise<Value> {
    const site = captureCallSite()
    const json =
      this.#takeNow(takePlainText) ?? (await this.queue.enqueue(() => readAllText(this.input), site))
    return parseJson(json, this.input.opened.description.name, site) as Value
  }

  jsonLines<Value>(): AsyncIterableIterator<Value> {
    return parseJsonLines<Value>(this.input, this.queue)
  }

  [TEXT_PIECES](): TextPieces {
    const { input, queue } = this
    return {
      read: (site) => queue.enqueue(() => readSomeText(input), site),
      signal: input.opened.options.signal,
    }
  }

  close(): Promise<void> {
    return this.queue.release('close')
  }

  abort(reason?: unknown): Promise<void> {
    return this.queue.release('abort', reason === undefined ? undefined : toError(reason))
  }

  /** Taking content that is in memory cannot fail, so it needs no call site. That is most of the cost of a small read. */
  #takeNow<Value>(take: (input: Input) => Value | undefined): Value | undefined {
    const { input, queue } = this
    const mayHaveContent = 'content' in input.opened.channel && queue.pending === 0 && !queue.stopped
    return mayHaveContent ? queue.runNow(() => take(input)) : undefined
  }

  /** Returns the next line if that needs no waiting. */
  #poll(style: LineStyle): string | undefined {
    return this.queue.ready ? this.input.cursor.lines?.poll(style) : undefined
  }

  #readLine(style: LineStyle, site?: CallSite): Promise<string | null> {
    return this.queue.enqueue(() => readLine(this.input, style), site)
  }

  /** The hot loop of `eachLine`. It stops when no line is buffered, or returns the promise that the callback returned. */
  #callWhileBuffered(
    callback: (line: string) => unknown,
    first: string | undefined,
    style: LineStyle,
  ): PromiseLike<unknown> | undefined {
    for (let line = first; line !== undefined; line = this.#poll(style)) {
      let result = callback(line)
      if (!isPending(result) && style === DEFAULT_STYLE) {
        result = this.input.cursor.lines?.callForBatch(callback, this.queue)
      }
      if (isPending(result)) return result
    }
    return undefined
  }
}

function takeContent(input: Input): Buffer | undefined {
  const content = input.unreadContent()
  if (!content) return undefined
  input.cursor.skipAll(content.length)
  // The caller may change or keep the result.
  return Buffer.from(content)
}

function toIteratorResult(line: string | null): IteratorResult<string, undefined> {
  return line === null ? { value: undefined, done: true } : { value: line, done: false }
}

function styleOf(options: LineOptions | undefined): LineStyle {
  if (options === undefined) return DEFAULT_STYLE
  const { chomp = true, separator } = validateOptions<LineOptions>(
    { chomp: boolean, separator: text },
    options,
  )
  return { chomp, separator }
}

function assertCount(method: string, value: unknown): void {
  if (!isCount(value)) throw invalidArgument(`${method}() takes non-negative integers, got ${show(value)}.`)
}
