// The methods on the promise that `open()` returns, as in `open(path).text()`. Each one waits for the handle,
// does one operation, and closes the handle.
import { writeSync } from 'node:fs'
import { withCallSite, withoutCallSite, type CallSite } from '../system/lifetime/call-site.js'
import { handled } from '../system/promises.js'
import { runBlock } from './block.js'
import type { Closing, LineOptions, ReadAll, WriteAll, Writing } from './types.js'

type AnyHandle = ReadAll & Writing & Closing & NodeJS.WritableStream

const STDERR_FD = 2

export function withShortcuts(
  handlePromise: Promise<AnyHandle>,
  site: CallSite,
): Promise<AnyHandle> & ReadAll & WriteAll {
  function withHandle<Value>(block: (handle: AnyHandle) => Promise<Value>): Promise<Value> {
    const result = handlePromise.then((handle) =>
      runBlock(handle, () => withoutCallSite(() => block(handle))),
    )
    return withCallSite(result, site)
  }
  const withWriter = (block: (handle: AnyHandle) => Promise<void>) => trackPendingWrite(withHandle(block))

  const shortcuts: ReadAll & WriteAll = {
    text: () => withHandle((reader) => reader.text()),
    bytes: (count) => withHandle((reader) => reader.bytes(count)),
    json: <Value>() => withHandle((reader) => reader.json<Value>()),
    readLines: (options) => withHandle((reader) => reader.readLines(options)),
    eachLine: (callback, options) => withHandle((reader) => reader.eachLine(callback, options)),
    lines: (options) => autoClosingLines(handled(handlePromise), options),
    print: (...texts) => withWriter((writer) => writer.print(...texts)),
    puts: (...lines) => withWriter((writer) => writer.puts(...lines)),
    write: (chunk) => withWriter((writer) => writeChunk(writer, chunk)),
  }
  return Object.assign(handlePromise, shortcuts)
}

function writeChunk(writer: AnyHandle, chunk: string | Uint8Array): Promise<void> {
  return new Promise((resolve, reject) => {
    writer.write(chunk, (error) => (error ? reject(error) : resolve()))
  })
}

let pendingWrites = 0

/**
 * A write that is not awaited still finishes, and its error becomes an unhandled rejection. It can only be lost
 * silently if the process exits first, so that case is reported.
 */
function trackPendingWrite(writing: Promise<void>): Promise<void> {
  if (pendingWrites === 0) process.on('exit', reportPendingWrites)
  pendingWrites++
  return writing.finally(() => {
    pendingWrites--
    if (pendingWrites === 0) process.off('exit', reportPendingWrites)
  })
}

function reportPendingWrites(): void {
  // process.emitWarning() is asynchronous, so it would print nothing during the `exit` event.
  writeSync(
    STDERR_FD,
    `anyopen: the script exited before a write finished, so data may be lost. Await open(…).print(), puts() and write().\n`,
  )
  process.exitCode ||= 1
}

/** A reader releases its source by itself at the end and after an error, so this mainly has to handle `break`. */
function autoClosingLines(
  handlePromise: Promise<ReadAll & Closing>,
  options?: LineOptions,
): AsyncIterableIterator<string> {
  let lines: AsyncIterator<string> | undefined
  const done = { value: undefined, done: true } as const

  async function readFirstLine(reader: ReadAll & Closing): Promise<IteratorResult<string>> {
    try {
      const isEditable = 'truncate' in reader
      lines ??= isEditable ? closeAfter(reader.lines(options), reader) : reader.lines(options)
    } catch (error) {
      await reader.abort()
      throw error
    }
    return lines.next()
  }

  return {
    next: () => lines?.next() ?? withCallSite(handlePromise.then(readFirstLine)),
    async return() {
      lines = { next: () => Promise.resolve(done) }
      const reader = await handlePromise
      await reader.close()
      return done
    },
    [Symbol.asyncIterator]() {
      return this
    },
  }
}

/** A file in a `+` mode does not close by itself when it is read to the end. */
async function* closeAfter(lines: AsyncIterable<string>, handle: Closing): AsyncGenerator<string> {
  try {
    yield* lines
  } finally {
    await handle.close()
  }
}
