// The methods on the promise of a handle. Each opens, does its one thing, and closes.
import { writeSync } from 'node:fs'
import { withCallSite, withoutCallSite, type CallSite } from '../system/lifetime/call-site.js'
import { handled } from '../system/promises.js'
import { runBlock } from './block.js'
import type { Closing, LineOptions, ReadAll, WriteAll, Writing } from './types.js'

type AnyHandle = ReadAll & Writing & Closing & NodeJS.WritableStream

export function withShortcuts(
  opening: Promise<AnyHandle>,
  site: CallSite,
): Promise<AnyHandle> & ReadAll & WriteAll {
  const use = <Value>(block: (handle: AnyHandle) => Promise<Value>) =>
    withCallSite(
      opening.then((handle) => runBlock(handle, () => withoutCallSite(() => block(handle)))),
      site,
    )
  const write = (block: (handle: AnyHandle) => Promise<void>) => untilExit(use(block))
  const shortcuts: ReadAll & WriteAll = {
    text: () => use((reader) => reader.text()),
    bytes: (count) => use((reader) => reader.bytes(count)),
    json: <Value>() => use((reader) => reader.json<Value>()),
    readLines: (options) => use((reader) => reader.readLines(options)),
    eachLine: (callback, options) => use((reader) => reader.eachLine(callback, options)),
    lines: (options) => closingLines(handled(opening), options),
    print: (...texts) => write((out) => out.print(...texts)),
    puts: (...lines) => write((out) => out.puts(...lines)),
    write: (chunk) =>
      write(
        (out) =>
          new Promise((resolve, reject) => out.write(chunk, (error) => (error ? reject(error) : resolve()))),
      ),
  }
  return Object.assign(opening, shortcuts)
}

let unfinished = 0

/** One that is not awaited still runs to its end, and its failure is an unhandled rejection. Only an exit could cut it off unseen. */
function untilExit(writing: Promise<void>): Promise<void> {
  if (unfinished++ === 0) process.on('exit', reportUnfinished)
  return writing.finally(() => --unfinished === 0 && process.off('exit', reportUnfinished))
}

function reportUnfinished(): void {
  // A process warning would come too late.
  writeSync(
    2,
    `anyopen: the script exited before a write was done, and its data may be lost. Await open(…).print(), puts() and write().\n`,
  )
  process.exitCode ||= 1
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
      lines ??= 'truncate' in reader ? thenClosed(reader.lines(options), reader) : reader.lines(options)
    } catch (error) {
      await reader.abort()
      throw error
    }
    return lines.next()
  }
  return {
    next: () => lines?.next() ?? withCallSite(opening.then(begin)),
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

/** A file in a `+` mode stays open at its end. */
async function* thenClosed(lines: AsyncIterable<string>, handle: Closing): AsyncGenerator<string> {
  try {
    yield* lines
  } finally {
    await handle.close()
  }
}
