// The methods on the promise that `open()` returns, as in `open(path).text()`. Each one waits for the source,
// does one operation, and closes it.
import { writeSync } from 'node:fs'
import { attachCallSite, withCallSite, withoutCallSite, type CallSite } from '../system/lifetime/call-site.js'
import { handled, ignore } from '../system/promises.js'
import { HandlePromise, type AnyHandle, type AnyReader } from './handle-promise.js'
import type { OpenContext } from './reading/open-reader.js'
import { transformText } from './reading/stream/through.js'
import type { ReadAll, WriteAll } from './types.js'

const STDERR_FD = 2

export function withShortcuts(
  opening: Promise<AnyReader>,
  context: OpenContext,
): Promise<AnyHandle> & ReadAll & WriteAll {
  const promise = HandlePromise.of(opening)

  function read<Value>(
    willRead: OpenContext['willRead'],
    operation: (reader: AnyReader) => Promise<Value>,
  ): Promise<Value> {
    context.willRead = willRead
    return useAndClose(promise.reader(), operation, context.site)
  }
  const write = (operation: (writer: AnyHandle) => Promise<void>) =>
    trackPendingWrite(useAndClose(promise, operation, context.site))

  const shortcuts: ReadAll & WriteAll = {
    text: () => read('all', (reader) => reader.text()),
    bytes: (count) => read(count === undefined ? 'all' : undefined, (reader) => reader.bytes(count)),
    json: <Value>() => read('all', (reader) => reader.json<Value>()),
    readLines: (options) => read('all', (reader) => reader.readLines(options)),
    eachLine: (callback, options) => read(undefined, (reader) => reader.eachLine(callback, options)),
    lastLines: (count, options) => read({ lastLines: count }, (reader) => reader.lastLines(count, options)),
    lines: (options) => iterateAndClose(promise.reader(), (reader) => reader.lines(options)),
    jsonLines: <Value>() => iterateAndClose(promise.reader(), (reader) => reader.jsonLines<Value>()),
    members() {
      context.willRead = 'members'
      return iterateAndClose(promise, (handle) => handle.members())
    },
    through(transform) {
      const source = promise.reader()
      try {
        return transformText(transform, source)
      } catch (error) {
        source.then((reader) => reader.abort()).catch(ignore)
        throw error
      }
    },
    print: (...texts) => write((writer) => writer.print(...texts)),
    puts: (...lines) => write((writer) => writer.puts(...lines)),
    write: (chunk) => write((writer) => writeChunk(writer, chunk)),
  }
  return Object.assign(promise, shortcuts)
}

async function useAndClose<Handle extends AnyReader, Value>(
  source: Promise<Handle>,
  operation: (handle: Handle) => Promise<Value>,
  site: CallSite | undefined,
): Promise<Value> {
  let handle: Handle | undefined
  try {
    const opened = await source
    handle = opened
    const value = await withoutCallSite(() => operation(opened))
    await withoutCallSite(() => opened.close())
    return value
  } catch (error) {
    await handle?.abort(error).catch(ignore)
    throw attachCallSite(error, site)
  }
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

/** Closes the reader when the iteration ends, fails, or is left by `break`. */
function iterateAndClose<Handle extends AnyReader, Value>(
  source: Promise<Handle>,
  iterate: (reader: Handle) => AsyncIterableIterator<Value>,
): AsyncIterableIterator<Value> {
  let iterator: AsyncIterator<Value> | undefined
  const done = { value: undefined, done: true } as const
  void handled(source)

  async function readFirst(reader: Handle): Promise<IteratorResult<Value>> {
    try {
      iterator ??= 'truncate' in reader ? closeAfter(iterate(reader), reader) : iterate(reader)
      return await iterator.next()
    } catch (error) {
      // An invalid call leaves a reader open, and `for await` does not call `return()` after an error.
      await reader.abort(error).catch(ignore)
      throw error
    }
  }

  return {
    next: () => iterator?.next() ?? withCallSite(source.then(readFirst)),
    async return() {
      iterator = { next: () => Promise.resolve(done) }
      const reader = await source
      await reader.close()
      return done
    },
    [Symbol.asyncIterator]() {
      return this
    },
  }
}

/** A reader releases its source by itself at the end and after an error, but a file in a `+` mode stays open. */
async function* closeAfter<Value>(values: AsyncIterable<Value>, handle: AnyReader): AsyncGenerator<Value> {
  try {
    yield* values
  } finally {
    await handle.close()
  }
}
