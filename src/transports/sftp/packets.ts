// Version 3 of the SSH File Transfer Protocol, which is the one that servers speak.

export const [INIT, VERSION_REPLY, OPEN, CLOSE, READ, WRITE, LSTAT, FSTAT] = [1, 2, 3, 4, 5, 6, 7, 8] as const
export const [FSETSTAT, REMOVE, MKDIR, REALPATH, STAT, RENAME, EXTENDED] = [
  10, 13, 14, 16, 17, 18, 200,
] as const
export const STATUS = 101

/** OpenSSH's own packets end at 256 KiB. */
export const LARGEST_PACKET = 1024 * 1024

/** A number is 32 bits, a bigint 64, and text or bytes have their length before them. */
export type PacketField = number | bigint | string | Buffer

/** What a server sent is not SFTP. */
export class Garbled extends Error {}

/** The pieces of a packet. A last field of bytes is not copied. */
export function packet(type: number, ...fields: PacketField[]): Buffer[] {
  const pieces: Buffer[] = [Buffer.alloc(4), Buffer.of(type)]
  for (const field of fields) {
    const bytes = typeof field === 'string' ? Buffer.from(field) : field
    const number = Buffer.allocUnsafe(typeof bytes === 'bigint' ? 8 : 4)
    if (typeof bytes === 'bigint') number.writeBigUInt64BE(bytes)
    else number.writeUInt32BE(typeof bytes === 'number' ? bytes : bytes.length)
    pieces.push(number, ...(typeof bytes === 'object' ? [bytes] : []))
  }
  pieces[0]?.writeUInt32BE(pieces.reduce((sum, piece) => sum + piece.length, -4))
  return Buffer.isBuffer(fields.at(-1))
    ? [Buffer.concat(pieces.slice(0, -1)), ...pieces.slice(-1)]
    : [Buffer.concat(pieces)]
}

export interface Attributes {
  size: number | undefined
  mode: number | undefined
  /** In seconds. */
  modified: number | undefined
}

/** A packet that has come. Its fields are taken in order. */
export class Packet {
  readonly type: number
  readonly #bytes: Buffer
  #at = 1

  constructor(bytes: Buffer) {
    this.type = bytes[0] as number
    this.#bytes = bytes
  }

  get ended(): boolean {
    return this.#at >= this.#bytes.length
  }

  number(): number {
    return this.#take(4).readUInt32BE()
  }

  long(): number {
    return this.number() * 2 ** 32 + this.number()
  }

  bytes(): Buffer {
    return this.#take(this.number())
  }

  attributes(): Attributes {
    const flags = this.number()
    const size = flags & 1 ? this.long() : undefined
    if (flags & 2) this.#take(8)
    const mode = flags & 4 ? this.number() : undefined
    return { size, mode, modified: flags & 8 ? this.#take(8).readUInt32BE(4) : undefined }
  }

  #take(length: number): Buffer {
    if (length > this.#bytes.length - this.#at) throw new Garbled('a packet is shorter than its fields')
    return this.#bytes.subarray(this.#at, (this.#at += length))
  }
}

/** Cuts a stream of bytes into packets. */
export class PacketSplitter {
  #chunks: Buffer[] = []
  #held = 0
  /** Of the packet that is coming, once its first four bytes have. */
  #length: number | undefined;

  *split(chunk: Buffer): Generator<Packet> {
    this.#chunks.push(chunk)
    this.#held += chunk.length
    while (this.#held >= (this.#length ?? 4)) {
      const bytes = this.#take(this.#length ?? 4)
      if (this.#length !== undefined) {
        this.#length = undefined
        yield new Packet(bytes)
      } else if ((this.#length = bytes.readUInt32BE()) > LARGEST_PACKET || this.#length === 0) {
        throw new Garbled(
          `a packet starts with ${JSON.stringify(bytes.toString('latin1'))}. A login script that prints can be the cause`,
        )
      }
    }
  }

  #take(length: number): Buffer {
    const first = this.#chunks[0] as Buffer
    const last = this.#chunks.at(-1) as Buffer
    const bytes = first.length >= length ? first.subarray(0, length) : Buffer.concat(this.#chunks, length)
    // All that is left over came with the last chunk.
    this.#held -= length
    this.#chunks = this.#held > 0 ? [last.subarray(-this.#held)] : []
    return bytes
  }
}
