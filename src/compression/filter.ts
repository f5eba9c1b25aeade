export type Direction = 'compress' | 'decompress'

/** A running compressor or decompressor: either zlib or an external program. */
export interface Filter {
  /** Resolves to the part of `chunk` that was not consumed because the compressed stream had ended. */
  write(chunk: Buffer): Promise<Buffer>
  end(): void
  /** Resolves to `null` only if the filter finished without an error. */
  read(): Promise<Buffer | null>
  /** Produces the output for all input so far, and resolves to the total number of output bytes. */
  flush?(): Promise<number>
  stop(): Promise<void>
  /** Whether the filter ignored bytes after the compressed data. Valid once the output has ended. */
  readonly hasTrailingBytes?: boolean
}

export type StartFilter = () => Filter
