import { handled, ignore } from '../system/promises.js'
import type { Closing, LineOptions, ReadAll } from './types.js'

/** Closes the handle after the block, or aborts it if the block throws. */
export async function runBlock<Handle extends Closing, Value>(
  handle: Handle,
  block: (handle: Handle) => Value,
): Promise<Awaited<Value>> {
  let value
  try {
    value = await block(handle)
  } catch (error) {
    await handle.abort(error).catch(ignore)
    throw error
  }
  await handle.close()
  return value
}

/** Gives the promise of a reader the methods that open, read and close. */
export function withShortcuts<Handle extends ReadAll & Closing>(
  opening: Promise<Handle>,
): Promise<Handle> & ReadAll {
  const use = <Value>(block: (reader: Handle) => Promise<Value>) =>
    opening.then((reader) => runBlock(reader, block))
  const shortcuts: ReadAll = {
    text: () => use((reader) => reader.text()),
    bytes: (count) => use((reader) => reader.bytes(count)),
    json: <Value>() => use((reader) => reader.json<Value>()),
    readLines: (options) => use((reader) => reader.readLines(options)),
    eachLine: (callback, options) => use((reader) => reader.eachLine(callback, options)),
    lines: (options) => closingLines(handled(opening), options),
  }
  return Object.assign(opening, shortcuts)
}

// A reader releases its source by itself at the end and on failure, which leaves only `break` to handle.
function closingLines(
  opening: Promise<ReadAll & Closing>,
  options?: LineOptions,
): AsyncIterableIterator<string> {
  let lines: AsyncIterator<string> | undefined
  const done = { value: undefined, done: true } as const
  const begin = async (reader: ReadAll & Closing) => {
    try {
      lines ??= reader.lines(options)
    } catch (error) {
      await reader.abort()
      throw error
    }
    return lines.next()
  }
  return {
    next: () => lines?.next() ?? opening.then(begin),
    async return() {
      lines = { next: () => Promise.resolve(done) }
      await (await opening).close()
      return done
    },
    [Symbol.asyncIterator]() {
      return this
    },
  }
}
