import { handled, ignore } from '../../system/promises.js'
import { RefCount } from '../../system/ref-count.js'
import type { SftpClient } from './client.js'
import { ATTRIBUTE_FLAGS, CLOSE, FSTAT, OPEN, OPEN_FLAGS, READ, type Attributes } from './packets.js'

/** A file that is open for reading on the server. Its channels share it, and the last one closes it. */
export class SharedHandle {
  readonly client: SftpClient
  /** Resolves when the file is open. */
  readonly ready: Promise<void>
  closed = false
  readonly #users = new RefCount(() => this.#close())
  #handle: Buffer = Buffer.alloc(0)

  /** `open` must call the method `open`. It runs after the login, and again after each reconnect. */
  constructor(client: SftpClient, open: (handle: SharedHandle) => Promise<void>) {
    this.client = client
    this.ready = handled(this.#start(() => open(this)))
  }

  /** Keeps the file open until the returned function is called. */
  ref(): () => void {
    return this.#users.ref()
  }

  async open(path: string): Promise<void> {
    const fields = [path, OPEN_FLAGS.read, ATTRIBUTE_FLAGS.none]
    this.#handle = await this.client.requestValue(OPEN, fields, (response) =>
      Buffer.from(response.readBytes()),
    )
    // The session outlives this file, so a handle that arrives too late would stay open on the server.
    if (this.closed) this.#closeOnServer()
  }

  async read(offset: number, length: number): Promise<Buffer | undefined> {
    this.#assertOpen()
    return this.client.request(READ, [this.#handle, BigInt(offset), length], (response) =>
      response.readBytes(),
    )
  }

  async stat(): Promise<Attributes> {
    this.#assertOpen()
    return this.client.requestValue(FSTAT, [this.#handle], (response) => response.readAttributes())
  }

  async #start(open: () => Promise<void>): Promise<void> {
    await this.client.logIn(undefined)
    this.#assertOpen()
    await this.client.withIdleTimeout(open())
    this.client.onReconnect = open
  }

  #assertOpen(): void {
    if (this.closed) throw new Error('the file was closed')
  }

  #close(): void {
    this.closed = true
    this.#closeOnServer()
    this.client.release()
  }

  #closeOnServer(): void {
    if (this.#handle.length > 0) this.client.request(CLOSE, [this.#handle]).catch(ignore)
    this.#handle = Buffer.alloc(0)
  }
}
