import { codeOf } from '../../errors.js'
import type { Fs } from '../../system/files.js'
import { ignore } from '../../system/promises.js'
import { isPermissionDenied } from '../../system/runtime.js'
import { nextTurn, pollDelay, sleep } from '../../system/timers.js'
import { callFs } from './fs-helpers.js'

/** Node rejects a single write of 2 GiB or more. */
export const MAX_WRITE_SIZE = 2 ** 30

/** An open file descriptor. Closing waits for pending calls, because the number could be reused for another file. */
export class Descriptor {
  readonly fs: Fs
  readonly fd: number
  readonly path: string
  onClose = ignore
  readonly #signal: AbortSignal | undefined
  readonly #pendingCalls = new Set<Promise<unknown>>()
  #hasWritten = false
  #closing: Promise<void> | undefined

  constructor(fs: Fs, fd: number, path: string, signal: AbortSignal | undefined) {
    this.fs = fs
    this.fd = fd
    this.path = path
    this.#signal = signal
  }

  get closing(): boolean {
    return this.#closing !== undefined
  }

  /** Resolves to the number of bytes read, which is 0 at the end of the file. */
  read(buffer: Buffer, position: number | null): Promise<number> {
    return this.#retryUntilReady((done) => this.fs.read(this.fd, buffer, 0, buffer.length, position, done))
  }

  async write(chunk: Buffer): Promise<void> {
    this.#hasWritten = true
    let offset = 0
    while (offset < chunk.length && !this.#closing) {
      const length = Math.min(chunk.length - offset, MAX_WRITE_SIZE)
      offset += await this.#retryUntilReady((done) =>
        this.fs.write(this.fd, chunk, offset, length, null, done),
      )
    }
  }

  async sync(): Promise<void> {
    try {
      await this.#retryUntilReady((done) => this.fs.fsync(this.fd, (error) => done(error, 0)))
    } catch (error) {
      // Node's permission model does not allow fsync.
      if (!isPermissionDenied(error)) throw error
    }
  }

  close(): Promise<void> {
    this.#closing ??= this.#close()
    return this.#closing
  }

  async #close(): Promise<void> {
    this.onClose()
    if (this.#pendingCalls.size > 0) await Promise.allSettled(this.#pendingCalls)
    // Closing can only be slow after a write. Otherwise a synchronous close is cheaper than using the thread pool.
    if (this.#hasWritten) await callFs(this.path, (done) => this.fs.close(this.fd, done))
    else this.fs.closeSync(this.fd)
  }

  /** Repeats a call while it fails with EAGAIN. Resolves to 0 if the descriptor is closed first. */
  async #retryUntilReady(start: Parameters<typeof callFs<number>>[1]): Promise<number> {
    for (let attempts = 0; !this.#closing; attempts++) {
      const pending = callFs(this.path, start)
      this.#pendingCalls.add(pending)
      try {
        return await pending
      } catch (error) {
        if (codeOf(error) !== 'EAGAIN') throw error
      } finally {
        this.#pendingCalls.delete(pending)
      }
      const delayMs = pollDelay(attempts)
      await (delayMs > 0 ? sleep(delayMs, this.#signal) : nextTurn())
    }
    return 0
  }
}
