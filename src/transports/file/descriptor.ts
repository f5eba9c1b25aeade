import { codeOf } from '../../errors.js'
import type { Fs } from '../../system/files.js'
import { ignore } from '../../system/promises.js'
import { isPermissionDenied } from '../../system/runtime.js'
import { nextTurn, pollDelay, sleep } from '../../system/timers.js'
import { call } from './calls.js'

/** An open file. It never closes during a call, as its number could then name another file. */
export class Descriptor {
  readonly fs: Fs
  readonly fd: number
  readonly path: string
  onClose = ignore
  readonly #signal: AbortSignal | undefined
  readonly #calls = new Set<Promise<unknown>>()
  #written = false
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

  /** Resolves to the count of bytes read, which is 0 at the end. */
  read(buffer: Buffer, position: number | null): Promise<number> {
    return this.#whenReady((done) => this.fs.read(this.fd, buffer, 0, buffer.length, position, done))
  }

  async write(chunk: Buffer): Promise<void> {
    this.#written = true
    for (let offset = 0; offset < chunk.length && !this.#closing;) {
      const length = Math.min(chunk.length - offset, 2 ** 30)
      offset += await this.#whenReady((done) => this.fs.write(this.fd, chunk, offset, length, null, done))
    }
  }

  async sync(): Promise<void> {
    try {
      await this.#whenReady((done) => this.fs.fsync(this.fd, (error) => done(error, 0)))
    } catch (error) {
      // Node's permission model has no fsync.
      if (!isPermissionDenied(error)) throw error
    }
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#close())
  }

  async #close(): Promise<void> {
    this.onClose()
    if (this.#calls.size > 0) await Promise.allSettled(this.#calls)
    // Only after a write can closing have work to do. Otherwise a trip to the thread pool costs more than it.
    if (this.#written) await call(this.path, (done) => this.fs.close(this.fd, done))
    else this.fs.closeSync(this.fd)
  }

  async #whenReady(start: Parameters<typeof call<number>>[1]): Promise<number> {
    for (let misses = 0; !this.#closing; misses++) {
      const calling = call(this.path, start)
      this.#calls.add(calling)
      try {
        return await calling
      } catch (error) {
        if (codeOf(error) !== 'EAGAIN') throw error
      } finally {
        this.#calls.delete(calling)
      }
      await (pollDelay(misses) > 0 ? sleep(pollDelay(misses), this.#signal) : nextTurn())
    }
    return 0
  }
}
