export type Direction = 'compress' | 'decompress'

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
