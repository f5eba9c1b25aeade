import type { SftpClient } from './client.js'
import {
  ATTRIBUTE_FLAGS,
  CLOSE,
  EXTENDED,
  FSETSTAT,
  FSTAT,
  OPEN,
  READ,
  RESPONSES,
  STAT,
  WRITE,
  type Attributes,
  type PacketField,
  type ResponseFormat,
} from './packets.js'
import { attempt, badResponseError, STATUS_CODES, statusOf } from './responses.js'
import type { SftpSession } from './session.js'

/**
 * A file that is open on the server. Servers reuse the IDs of handles, so an ID is never sent after its close or on
 * another session. There, it could stand for another file.
 */
export class RemoteHandle {
  readonly path: string
  readonly #client: SftpClient
  readonly #session: SftpSession
  readonly #id: Buffer
  #closed = false

  /** `mode` is for a file that this creates. */
  static async open(client: SftpClient, path: string, flags: number, mode?: number): Promise<RemoteHandle> {
    const { session } = client
    const attributes = mode === undefined ? [ATTRIBUTE_FLAGS.none] : [ATTRIBUTE_FLAGS.permissions, mode]
    const id = await client.requestValue(OPEN, [path, flags, ...attributes], RESPONSES.handle)
    return new RemoteHandle(client, session, path, id)
  }

  private constructor(client: SftpClient, session: SftpSession, path: string, id: Buffer) {
    this.path = path
    this.#client = client
    this.#session = session
    this.#id = id
  }

  /** Resolves to at least one byte, or to `undefined` at the end of the file. */
  async read(offset: number, length: number): Promise<Buffer | undefined> {
    const request = () => this.#request(READ, [this.#id, BigInt(offset), length], RESPONSES.data)
    try {
      let data = await request()
      // An empty response does not mean that the file has ended.
      if (data.length === 0) data = await request()
      if (data.length > 0 && data.length <= length) return data
      throw badResponseError(this.#client.name, `it has ${data.length} bytes of data for a read of ${length}`)
    } catch (error) {
      if (statusOf(error) === STATUS_CODES.endOfFile) return undefined
      throw error
    }
  }

  write(offset: number, bytes: Buffer): Promise<void> {
    return this.#request(WRITE, [this.#id, BigInt(offset), bytes], RESPONSES.ok)
  }

  /** Resolves to `undefined` if the server describes the file neither by its handle nor by its path. */
  async stat(): Promise<Attributes | undefined> {
    const { value } = await attempt(this.#request(FSTAT, [this.#id], RESPONSES.attributes))
    return value ?? (await attempt(this.#request(STAT, [this.path], RESPONSES.attributes))).value
  }

  setAttributes(attributes: PacketField[]): Promise<void> {
    return this.#request(FSETSTAT, [this.#id, ...attributes], RESPONSES.ok)
  }

  sync(): Promise<void> {
    return this.#request(EXTENDED, ['fsync@openssh.com', this.#id], RESPONSES.ok)
  }

  async close(): Promise<void> {
    const closing = this.#request(CLOSE, [this.#id], RESPONSES.ok)
    this.#closed = true
    await closing
  }

  #request<Value>(type: number, fields: PacketField[], format: ResponseFormat<Value>): Promise<Value> {
    if (this.#closed) return Promise.reject(new Error('the file was closed'))
    return this.#client.requestValue(type, fields, format, this.#session)
  }
}
