import { misuse, toError } from '../../errors.js'
import { show } from '../../spec/describe.js'
import { boolean, checkAgainst, text } from '../../spec/options/rules.js'
import type { LineOptions, Reading } from '../types.js'
import type { LineStyle } from './line-splitter.js'
import type { ReadQueue } from './read-queue.js'
import { PLAIN_LINES } from './text-reader.js'

/** The text methods of a reader and a duplex. A line that has already come costs no wait but the caller's own. */
export class ReadMethods implements Reading {
  readonly #side: ReadQueue

  constructor(side: ReadQueue) {
    this.#side = side
  }

  get lineNumber(): number {
    return this.#side.text.lineNumber
  }

  gets(options?: LineOptions): Promise<string | null> {
    try {
      const style = styleOf(options)
      const line = this.#side.poll(style)
      return line === undefined ? this.#wait(style) : Promise.resolve(line)
    } catch (error) {
      return Promise.reject(toError(error))
    }
  }

  // Written out, as a generator takes three times as long for each line.
  lines(options?: LineOptions): AsyncIterableIterator<string> {
    const style = styleOf(options)
    const side = this.#side
    return {
      next: () => {
        const value = side.poll(style)
        return value === undefined
          ? this.#wait(style).then(toResult)
          : Promise.resolve({ value, done: false })
      },
      [Symbol.asyncIterator]() {
        return this
      },
    }
  }

  async eachLine(callback: (line: string) => unknown, options?: LineOptions): Promise<void> {
    if (typeof callback !== 'function') throw misuse(`eachLine takes a function, got ${show(callback)}.`)
    const style = styleOf(options)
    for (let line; (line = await this.#wait(style)) !== null;) {
      let pending = this.#runReady(callback, line, style)
      while (pending) {
        await pending
        pending = this.#runReady(callback, this.#side.poll(style), style)
      }
    }
  }

  async readLines(options?: LineOptions): Promise<string[]> {
    const style = styleOf(options)
    return this.#side.enqueue(() => this.#side.text.lines(style))
  }

  text(): Promise<string> {
    return this.#side.enqueue(() => this.#side.text.text())
  }

  async json<Value>(): Promise<Value> {
    return this.#side.text.parseJson(await this.text()) as Value
  }

  bytes(): Promise<Buffer> {
    return this.#side.enqueue(() => this.#side.text.bytes(), false)
  }

  #wait(style: LineStyle): Promise<string | null> {
    return this.#side.enqueue(() => this.#side.text.line(style))
  }

  /** The hot loop. It stops when no line is ready, or returns the promise that the callback gave. */
  #runReady(
    callback: (line: string) => unknown,
    first: string | undefined,
    style: LineStyle,
  ): PromiseLike<unknown> | undefined {
    const side = this.#side
    for (let line = first; line !== undefined; line = side.poll(style)) {
      const result = callback(line) as Partial<PromiseLike<unknown>> | null | undefined
      if (typeof result === 'object' && typeof result?.then === 'function') {
        return result as PromiseLike<unknown>
      }
    }
    return undefined
  }
}

function toResult(line: string | null): IteratorResult<string, undefined> {
  return line === null ? { value: undefined, done: true } : { value: line, done: false }
}

function styleOf(options: LineOptions | undefined): LineStyle {
  if (options === undefined) return PLAIN_LINES
  const { chomp = true, separator } = checkAgainst<LineOptions>({ chomp: boolean, separator: text }, options)
  return { chomp, separator }
}
