// Node's zlib cannot inflate Deflate64, so this uses the decoder of zip.js, which the package does not export.
import { WritableStream } from 'node:stream/web'
import { DecompressionStream } from '../../../node_modules/@zip.js/zip.js/lib/core/streams/zlib-js/zlib-streams.min.js'
import { OpenError } from '../../errors.js'
import { handled } from '../../system/promises.js'
import { withRead, type Source } from '../../system/streams/source.js'
import { createYielder, nextTurn } from '../../system/timers.js'

// The decoder produces all output for one write at once, and that can be 30,000 times as large as the input.
const WRITE_SIZE = 1024

export function inflate64(compressed: Source, name: string): Source {
  const chunks = inflate(compressed, name)
  return withRead(compressed, async () => (await chunks.next()).value ?? null)
}

async function* inflate(compressed: Source, name: string): AsyncGenerator<Buffer, undefined> {
  const { readable, writable } = new DecompressionStream('deflate64-raw')
  const output: Buffer[] = []
  const collector = new WritableStream<Uint8Array>({
    write: ({ buffer, byteOffset, length }) => void output.push(Buffer.from(buffer, byteOffset, length)),
  })
  const collecting = handled(readable.pipeTo(collector))
  const writer = writable.getWriter()
  const yieldToEventLoop = createYielder()
  const fail = (cause: unknown) => {
    const message = `The Deflate64 data of ${name} is corrupt. Get an intact copy.`
    throw new OpenError('ERR_COMPRESSION', message, { cause })
  }

  try {
    for (let chunk; (chunk = await compressed.read());) {
      for (let offset = 0; offset < chunk.length; offset += WRITE_SIZE) {
        await writer.write(chunk.subarray(offset, offset + WRITE_SIZE)).catch(fail)
        yield* output.splice(0)
        await yieldToEventLoop()
      }
    }
    await Promise.all([writer.close(), collecting]).catch(fail)
  } catch (error) {
    // The output of the last write may still be on its way, and is delivered before the error.
    await nextTurn()
    yield* output
    throw error
  }
  yield* output
}
