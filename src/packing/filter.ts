import type { Coding } from './formats.js'

export type Direction = 'pack' | 'unpack'

/** A running packer or unpacker. */
export interface Filter {
  /** Resolves to the bytes that were left over because the packed stream had ended. */
  write(chunk: Buffer): Promise<Buffer>
  end(): void
  /** Gives `null` only if all went well. */
  read(): Promise<Buffer | null>
  /** Makes the output catch up with the input, and resolves to the count of bytes put out so far. */
  flush?(): Promise<number>
  stop(): Promise<void>
  /** After its end: whether it passed over bytes that followed the packed data. */
  readonly metTrailing?: boolean
}

export type StartFilter = () => Filter

/** Throws `ERR_MISSING_TOOL` before anything has been read or overwritten. */
export async function loadFilter(coding: Coding, direction: Direction, name: string): Promise<StartFilter> {
  const { zlibFilter } = await import('./zlib-filter.js')
  return (
    zlibFilter(coding, direction) ?? (await import('./tool-filter.js')).toolFilter(coding, direction, name)
  )
}
