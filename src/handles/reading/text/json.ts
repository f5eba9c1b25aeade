import { OpenError } from '../../../errors.js'
import { attachCallSite, captureCallSite, type CallSite } from '../../../system/lifetime/call-site.js'
import type { Input } from '../input.js'
import type { ReadQueue } from '../read-queue.js'
import { DEFAULT_STYLE, type LineReader } from './line-reader.js'
import { readLine } from './read-text.js'

export function parseJson(json: string, name: string, site: CallSite): unknown {
  try {
    return JSON.parse(json)
  } catch (cause) {
    const problem = isBlank(json) ? 'it is empty' : (cause as Error).message
    const error = new OpenError('ERR_INVALID_JSON', `${name} is not valid JSON: ${problem}.`, { cause })
    throw attachCallSite(error, site)
  }
}

/** Parses each line that is not blank. This is written out, because a generator is slower than parsing a short line. */
export function parseJsonLines<Value>(input: Input, queue: ReadQueue): AsyncIterableIterator<Value> {
  const site = captureCallSite()

  async function readValue(first: string | undefined): Promise<IteratorResult<Value>> {
    let line = first ?? (await readLine(input, DEFAULT_STYLE))
    while (line !== null && isBlank(line)) line = await readLine(input, DEFAULT_STYLE)
    if (line === null) return { value: undefined, done: true }
    try {
      return { value: JSON.parse(line) as Value, done: false }
    } catch (cause) {
      throw invalidLineError(input.cursor.lines as LineReader, cause as Error)
    }
  }

  return {
    next() {
      const line = queue.ready ? input.cursor.lines?.poll(DEFAULT_STYLE) : undefined
      try {
        if (line) return Promise.resolve({ value: JSON.parse(line) as Value, done: false })
      } catch {
        // It is either blank or invalid, which the slow path sorts out.
      }
      return queue.enqueue(() => readValue(line), site)
    },
    [Symbol.asyncIterator]() {
      return this
    },
  }
}

function invalidLineError({ lineNumber, source }: LineReader, cause: Error): OpenError {
  const message = `${source.name} is not valid JSON at line ${lineNumber}: ${cause.message}.`
  return Object.assign(new OpenError('ERR_INVALID_JSON', message, { cause }), { lineNumber })
}

function isBlank(text: string): boolean {
  return text.trimStart() === ''
}
