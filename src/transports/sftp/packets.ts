// Encodes and parses packets of SFTP version 3, the version that servers implement in practice.

export const PROTOCOL_VERSION = 3

// Packet types. The specification names them SSH_FXP_INIT and so on.
export const INIT = 1
export const VERSION = 2
export const OPEN = 3
export const CLOSE = 4
export const READ = 5
export const WRITE = 6
export const LSTAT = 7
export const FSTAT = 8
export const SETSTAT = 9
export const FSETSTAT = 10
export const REMOVE = 13
export const MKDIR = 14
export const REALPATH = 16
export const STAT = 17
export const RENAME = 18
export const READLINK = 19
export const STATUS = 101
const HANDLE = 102
const DATA = 103
const NAME = 104
const ATTRS = 105
export const EXTENDED = 200
export const EXTENDED_REPLY = 201

export const OPEN_FLAGS = { read: 1, write: 2, append: 4, create: 8, truncate: 16, exclusive: 32 } as const

/** The first field of an attributes structure says which other fields follow. */
export const ATTRIBUTE_FLAGS = { none: 0, size: 1, owner: 2, permissions: 4, times: 8 } as const

/** OpenSSH's own limit is 256 KiB. */
export const MAX_PACKET_SIZE = 1024 * 1024

const LENGTH_PREFIX_SIZE = 4

/**
 * A number is sent as 32 bits and a bigint as 64 bits. A string or a buffer is prefixed with its length.
 * A string has one character for each byte (latin1), because a path on the server need not be UTF-8.
 */
export type PacketField = number | bigint | string | Buffer

/** The server sent something that is not valid SFTP. */
export class ProtocolError extends Error {}

/** Returns the buffers to write for one packet. If the last field is a buffer, it is not copied. */
export function encodePacket(type: number, ...fields: PacketField[]): Buffer[] {
  const lengthPrefix = Buffer.alloc(LENGTH_PREFIX_SIZE)
  const buffers: Buffer[] = [lengthPrefix, Buffer.of(type)]
  for (const field of fields) {
    if (typeof field === 'number') {
      buffers.push(uint32(field))
    } else if (typeof field === 'bigint') {
      buffers.push(uint64(field))
    } else {
      const bytes = typeof field === 'string' ? Buffer.from(field, 'latin1') : field
      buffers.push(uint32(bytes.length), bytes)
    }
  }
  const totalSize = buffers.reduce((sum, buffer) => sum + buffer.length, 0)
  lengthPrefix.writeUInt32BE(totalSize - LENGTH_PREFIX_SIZE)
  const lastField = fields.at(-1)
  return Buffer.isBuffer(lastField)
    ? [Buffer.concat(buffers.slice(0, -1)), lastField]
    : [Buffer.concat(buffers)]
}

function uint32(value: number): Buffer {
  const buffer = Buffer.allocUnsafe(4)
  buffer.writeUInt32BE(value)
  return buffer
}

function uint64(value: bigint): Buffer {
  const buffer = Buffer.allocUnsafe(8)
  buffer.writeBigUInt64BE(value)
  return buffer
}

export interface Attributes {
  size: number | undefined
  owner: { uid: number; gid: number } | undefined
  mode: number | undefined
  /** The modification time, in seconds since the Unix epoch. */
  mtime: number | undefined
}

/** The type of packet that answers a request if it succeeds, and how to get its value. */
export interface ResponseFormat<Value> {
  type: number
  parse(response: Packet): Value
}

export const RESPONSES = {
  ok: { type: STATUS, parse: (): void => undefined },
  // The handle is copied, so that it does not keep a large chunk of input in memory.
  handle: { type: HANDLE, parse: (response: Packet): Buffer => Buffer.from(response.readBytes()) },
  data: { type: DATA, parse: (response: Packet) => response.readBytes() },
  attributes: { type: ATTRS, parse: (response: Packet) => response.readAttributes() },
  path: {
    type: NAME,
    parse(response: Packet): string {
      response.readUint32() // The number of names, which is always 1.
      return response.readBytes().toString('latin1')
    },
  },
}

/** A received packet. Each `read…()` method consumes the next field. */
export class Packet {
  readonly type: number
  readonly #bytes: Buffer
  #offset = 1

  constructor(bytes: Buffer) {
    this.type = bytes[0] as number
    this.#bytes = bytes
  }

  get ended(): boolean {
    return this.#offset >= this.#bytes.length
  }

  readUint32(): number {
    return this.#consume(4).readUInt32BE()
  }

  readUint64(): number {
    return this.readUint32() * 2 ** 32 + this.readUint32()
  }

  readBytes(): Buffer {
    return this.#consume(this.readUint32())
  }

  readAttributes(): Attributes {
    const flags = this.readUint32()
    const size = flags & ATTRIBUTE_FLAGS.size ? this.readUint64() : undefined
    const owner =
      flags & ATTRIBUTE_FLAGS.owner ? { uid: this.readUint32(), gid: this.readUint32() } : undefined
    const mode = flags & ATTRIBUTE_FLAGS.permissions ? this.readUint32() : undefined
    // The access time comes first, then the modification time.
    const mtime = flags & ATTRIBUTE_FLAGS.times ? this.#consume(8).readUInt32BE(4) : undefined
    return { size, owner, mode, mtime }
  }

  #consume(length: number): Buffer {
    const start = this.#offset
    if (length > this.#bytes.length - start) throw new ProtocolError('a packet is shorter than its fields')
    this.#offset += length
    return this.#bytes.subarray(start, this.#offset)
  }
}

/** Splits a byte stream into packets. */
export class PacketSplitter {
  #chunks: Buffer[] = []
  #bufferedBytes = 0
  /** The length of the next packet, once its length prefix has arrived. */
  #packetLength: number | undefined;

  *split(chunk: Buffer): Generator<Packet> {
    this.#chunks.push(chunk)
    this.#bufferedBytes += chunk.length
    while (this.#bufferedBytes >= (this.#packetLength ?? LENGTH_PREFIX_SIZE)) {
      if (this.#packetLength === undefined) {
        this.#readLengthPrefix()
      } else {
        const bytes = this.#consume(this.#packetLength)
        this.#packetLength = undefined
        yield new Packet(bytes)
      }
    }
  }

  #readLengthPrefix(): void {
    const prefix = this.#consume(LENGTH_PREFIX_SIZE)
    this.#packetLength = prefix.readUInt32BE()
    if (this.#packetLength === 0 || this.#packetLength > MAX_PACKET_SIZE) {
      throw new ProtocolError(
        `a packet starts with ${JSON.stringify(prefix.toString('latin1'))}. Check whether a login script on the server prints output`,
      )
    }
  }

  #consume(length: number): Buffer {
    const first = this.#chunks[0] as Buffer
    const last = this.#chunks.at(-1) as Buffer
    const bytes = first.length >= length ? first.subarray(0, length) : Buffer.concat(this.#chunks, length)
    this.#bufferedBytes -= length
    // Bytes are consumed as soon as there are enough, so any that remain are in the last chunk.
    this.#chunks = this.#bufferedBytes > 0 ? [last.subarray(-this.#bufferedBytes)] : []
    return bytes
  }
}
