import { posix } from 'node:path'
import { randomUUID } from 'node:crypto'
import { OpenError } from '../../errors.js'
import { handled } from '../../system/promises.js'
import { CLOSE, OPEN, WRITE } from './packets.js'
import { IN_FLIGHT, type Remote } from './remote.js'

export const [FOR_WRITING, APPENDING, CREATING, EXCLUSIVE] = [2, 4, 8, 32]
export const HAS_MODE = 4
/** How long, in milliseconds, an abort waits for the server. */
export const ABORT_WAIT = 5000

/** Writes to one open file on the server, with many requests on their way. */
export class Writes {
  handle: Buffer = Buffer.alloc(0)
  position = 0
  readonly #remote: Remote
  readonly #unconfirmed: { length: number; done: Promise<unknown> }[] = []
  #inFlight = 0
  /** The end of the furthest write that the server has confirmed. */
  #reached = 0

  constructor(remote: Remote) {
    this.#remote = remote
  }

  async open(path: string, flags: number, mode: number | undefined): Promise<void> {
    const attributes = mode === undefined ? [0] : [HAS_MODE, mode]
    this.handle = await this.#remote.get(OPEN, [path, FOR_WRITING | flags, ...attributes], (reply) =>
      Buffer.from(reply.bytes()),
    )
  }

  /** After a cut. Some servers empty any file that is opened for writing. */
  async reopen(path: string): Promise<void> {
    await this.open(path, 0, undefined)
    if (((await this.#remote.stat(path))?.size ?? 0) >= this.#reached) return
    throw new OpenError(
      'ERR_SFTP',
      `The upload of ${this.#remote.name} was cut, and the server has not kept its start. Write it again.`,
    )
  }

  async close(): Promise<void> {
    await this.confirm()
    await this.#remote.wait(this.#remote.ask(CLOSE, [this.handle]))
  }

  async write(chunk: Buffer): Promise<void> {
    const remote = this.#remote
    const { chunkSize } = remote.session
    for (let at = 0; at < chunk.length; at += chunkSize) {
      // A copy, as it may have to be sent again after the chunk's owner was told to go on.
      const [offset, bytes] = [BigInt(this.position), Buffer.from(chunk.subarray(at, at + chunkSize))]
      this.#unconfirmed.push({
        length: bytes.length,
        done: handled(
          remote
            .persist(() => remote.ask(WRITE, [this.handle, offset, bytes]))
            .then(() => (this.#reached = Math.max(this.#reached, Number(offset) + bytes.length))),
        ),
      })
      this.position += bytes.length
      this.#inFlight += bytes.length
      await this.confirm(IN_FLIGHT)
    }
  }

  /** Waits until at most so many bytes are on their way. */
  async confirm(most = 0): Promise<void> {
    for (
      let oldest;
      this.#inFlight > most && (oldest = this.#unconfirmed.shift());
      this.#inFlight -= oldest.length
    ) {
      await this.#remote.wait(oldest.done)
    }
  }
}

export function temporaryBeside(path: string): string {
  const name = posix.basename(path)
  return `${path.slice(0, -name.length)}.${name.slice(0, 48)}.${randomUUID().slice(0, 13)}.tmp`
}
