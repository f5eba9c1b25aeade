/** Bytes to pull. The contract of each method is that of a transport's `Channel`. */
export interface Source {
  read(): Promise<Buffer | null>
  recycle?(chunk: Buffer): void
  close(): Promise<void>
  abort(reason: unknown): Promise<void>
}

/** Bytes to push. `write` returns nothing if it is done at once. */
export interface Sink {
  write(chunk: Buffer): Promise<void> | void
  /** Hands on what the sink itself holds back. */
  flush(): Promise<void>
  close(): Promise<void>
  abort(reason: unknown): Promise<void>
}

/** `source` with another `read`. */
export function withRead(source: Source, read: Source['read']): Source {
  return {
    read,
    recycle: (chunk) => source.recycle?.(chunk),
    close: () => source.close(),
    abort: (reason) => source.abort(reason),
  }
}

/**
 * Looks at the first bytes of a source, reading on while `wantsMore`. The source that is returned gives
 * them again, and after them any error that cut the look short.
 */
export async function peek(
  source: Source,
  wantsMore: (opening: Buffer) => boolean,
): Promise<[Buffer, Source]> {
  let opening: Buffer = Buffer.alloc(0)
  let readOn = () => source.read()
  do {
    const reading = source.read()
    const chunk = await reading.catch(() => null)
    if (chunk === null) {
      readOn = () => reading
      break
    }
    opening = opening.length > 0 ? Buffer.concat([opening, chunk]) : chunk
  } while (opening.length === 0 || wantsMore(opening))

  let again = opening.length > 0 ? opening : undefined
  const read = () => {
    const chunk = again
    again = undefined
    return chunk ? Promise.resolve(chunk) : readOn()
  }
  return [opening, withRead(source, read)]
}

export async function readAll(source: Pick<Source, 'read'>): Promise<Buffer> {
  const chunks = []
  for (let chunk; (chunk = await source.read());) chunks.push(chunk)
  return Buffer.concat(chunks)
}

export const NO_BYTES: Source = {
  read: () => Promise.resolve(null),
  close: () => Promise.resolve(),
  abort: () => Promise.resolve(),
}
