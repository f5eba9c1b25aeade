/** A source of bytes. Each method has the same contract as in a transport's `Channel`. */
export interface Source {
  read(): Promise<Buffer | null>
  recycle?(chunk: Buffer): void
  close(): Promise<void>
  abort(reason: unknown): Promise<void>
}

/** A destination for bytes. `write` returns nothing if it completes synchronously. */
export interface Sink {
  write(chunk: Buffer): Promise<void> | void
  /** Writes out any data that the sink has buffered. */
  flush(): Promise<void>
  close(): Promise<void>
  abort(reason: unknown): Promise<void>
}

/** Wraps `source`, replacing only its `read` method. */
export function withRead(source: Source, read: Source['read']): Source {
  return {
    read,
    recycle: (chunk) => source.recycle?.(chunk),
    close: () => source.close(),
    abort: (reason) => source.abort(reason),
  }
}

/**
 * Reads the first bytes of a source, for as long as `needsMore` returns `true`. Resolves to those bytes and to a
 * source that starts from the beginning again. If a read fails, the new source throws that error after those bytes.
 */
export async function peek(
  source: Source,
  needsMore: (firstBytes: Buffer) => boolean,
): Promise<[Buffer, Source]> {
  let firstBytes: Buffer = Buffer.alloc(0)
  const append = createAppender()
  let readRest = () => source.read()
  do {
    const reading = source.read()
    const chunk = await reading.catch(() => null)
    if (chunk === null) {
      // The new source repeats this result, whether it was the end or an error.
      readRest = () => reading
      break
    }
    firstBytes = append(chunk)
  } while (firstBytes.length === 0 || needsMore(firstBytes))

  let unread = firstBytes.length > 0 ? firstBytes : undefined
  const read = () => {
    const chunk = unread
    unread = undefined
    return chunk ? Promise.resolve(chunk) : readRest()
  }
  return [firstBytes, withRead(source, read)]
}

/** The returned function adds a chunk and returns all bytes so far. Its storage doubles, so copying takes linear time. */
function createAppender(): (chunk: Buffer) => Buffer {
  let storage: Buffer
  let length = 0
  return (chunk) => {
    const start = length
    length += chunk.length
    if (start === 0) {
      storage = chunk
      return chunk
    }
    if (length > storage.length) storage = Buffer.concat([storage], Math.max(length, 2 * storage.length))
    chunk.copy(storage, start)
    return storage.subarray(0, length)
  }
}

export async function readAll(source: Pick<Source, 'read'>): Promise<Buffer> {
  const chunks = []
  for (let chunk; (chunk = await source.read());) chunks.push(chunk)
  return Buffer.concat(chunks)
}

export const EMPTY_SOURCE: Source = {
  read: () => Promise.resolve(null),
  close: () => Promise.resolve(),
  abort: () => Promise.resolve(),
}
