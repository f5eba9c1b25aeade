import { isDeepStrictEqual } from 'node:util'
import { handled, ignore } from '../../system/promises.js'
import { RefCount } from '../../system/ref-count.js'
import { nothingToReopen, type SftpClient } from './client.js'
import { attributesOf, inspect } from './lookup.js'
import { OPEN_FLAGS, type Attributes } from './packets.js'
import { RemoteHandle } from './remote-handle.js'

/** The latest attributes of each file that this process has open for reading, on any server. */
const openFiles = new Map<SharedHandle, Attributes>()

/**
 * Whether this process seems to be reading the file at `path`. A file has many URLs and SFTP has no inode numbers, so
 * this compares the size, the time, the permissions and the owner.
 */
export async function isBeingRead(client: SftpClient, path: string): Promise<boolean> {
  if (openFiles.size === 0) return false
  const target = attributesOf(await inspect(client, path))
  if (!target?.size) return false
  return [...openFiles.values()].some((attributes) => isDeepStrictEqual(attributes, target))
}

/** A file that is open for reading on the server. Its channels share it, and the last one closes it. */
export class SharedHandle {
  readonly client: SftpClient
  /** Resolves when the file is open. */
  readonly ready: Promise<void>
  closed = false
  readonly #users = new RefCount(() => this.#close())
  #handle: RemoteHandle | undefined

  /** `open` must call the method `open`. It runs after the login, and again after each reconnect. */
  constructor(client: SftpClient, open: (handle: SharedHandle, isResuming: boolean) => Promise<void>) {
    this.client = client
    this.ready = handled(this.#start((isResuming) => open(this, isResuming)))
  }

  /** Keeps the file open until the returned function is called. */
  ref(): () => void {
    return this.#users.ref()
  }

  async open(path: string): Promise<void> {
    this.#handle = await RemoteHandle.open(this.client, path, OPEN_FLAGS.read)
    // The session outlives this file, so a handle that arrives too late would stay open on the server.
    if (this.closed) this.#closeOnServer()
  }

  /** Resolves to `undefined` at the end of the file. */
  async read(offset: number, length: number): Promise<Buffer | undefined> {
    this.#assertOpen()
    return (this.#handle as RemoteHandle).read(offset, length)
  }

  /** Resolves to `undefined` if the server does not tell. */
  async stat(): Promise<Attributes | undefined> {
    this.#assertOpen()
    const attributes = await (this.#handle as RemoteHandle).stat()
    if (attributes && !this.closed) openFiles.set(this, attributes)
    return attributes
  }

  async #start(open: (isResuming: boolean) => Promise<void>): Promise<void> {
    await this.client.logIn(undefined)
    this.#assertOpen()
    this.client.onReconnect = nothingToReopen
    await this.client.withIdleTimeout(this.client.withRetries(() => open(false)))
    this.client.onReconnect = () => open(true)
  }

  #assertOpen(): void {
    if (this.closed) throw new Error('the file was closed')
  }

  #close(): void {
    this.closed = true
    openFiles.delete(this)
    this.#closeOnServer()
    this.client.release()
  }

  #closeOnServer(): void {
    this.#handle?.close().catch(ignore)
  }
}
