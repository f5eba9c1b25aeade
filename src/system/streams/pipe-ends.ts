// Node streams for the file descriptors of non-blocking pipes. Each stream owns its descriptor and closes it.
import { closeSync, readSync } from 'node:fs'
import { Socket, type SocketConstructorOpts } from 'node:net'
import { Readable, Writable } from 'node:stream'
import { codeOf, toError } from '../../errors.js'
import { writeSome } from '../files.js'
import { canWrapFdInSocket } from '../runtime.js'
import { clearTimeout, pollDelay, setImmediate, setTimeout } from '../timers.js'
import type { Callback } from './chunks.js'
import { ReadBuffers } from './read-buffers.js'

const READ_SIZE = 64 * 1024

export function pipeReader(fd: number): Readable {
  if (!canWrapFdInSocket()) return pollingReader(fd)
  const onread: ReadBuffers = new ReadBuffers(() => socket)
  const socket = new Socket({ fd, readable: true, writable: false, onread } as SocketConstructorOpts)
  return Object.assign(socket, { recycle: (chunk: Buffer) => onread.recycle(chunk) })
}

export function pipeWriter(fd: number): Writable {
  return canWrapFdInSocket() ? new Socket({ fd, readable: false, writable: true }) : pollingWriter(fd)
}

function pollingReader(fd: number): Readable {
  const poller = new Poller(fd)
  const buffer = Buffer.allocUnsafe(READ_SIZE)
  const stream = new Readable({
    read: () =>
      poller.whenReady(
        () => readSync(fd, buffer, 0, buffer.length, null),
        (length) => stream.push(length > 0 ? Buffer.from(buffer.subarray(0, length)) : null),
        (error) => stream.destroy(error),
      ),
    destroy: (error, callback) => poller.close(error, callback),
  })
  return Object.assign(stream, { ref: () => poller.setRef(true), unref: () => poller.setRef(false) })
}

function pollingWriter(fd: number): Writable {
  const poller = new Poller(fd)
  const write = (chunk: Buffer, callback: Callback): void =>
    poller.whenReady(
      () => writeSome(fd, chunk),
      (length) => (length < chunk.length ? write(chunk.subarray(length), callback) : callback()),
      callback,
    )
  return new Writable({
    write: (chunk: Buffer, _, callback) => write(chunk, callback),
    destroy: (error, callback) => poller.close(error, callback),
  })
}

/** Retries a read or write until the descriptor is ready: at first in every event loop turn, then with growing delays. */
class Poller {
  readonly #fd: number
  #timer: NodeJS.Timeout | undefined
  #hasRef = true
  #closed = false

  constructor(fd: number) {
    this.#fd = fd
  }

  whenReady(
    operation: () => number,
    onDone: (length: number) => void,
    onError: (error: Error) => void,
  ): void {
    const attempt = (retries: number): void => {
      if (this.#closed) return
      let length
      try {
        length = operation()
      } catch (error) {
        if (codeOf(error) === 'EAGAIN') this.#scheduleRetry(attempt, retries)
        else onError(toError(error))
        return
      }
      onDone(length)
    }
    setImmediate(attempt, 0)
  }

  /** Sets whether polling keeps the process alive. */
  setRef(ref: boolean): void {
    this.#hasRef = ref
    if (ref) this.#timer?.ref()
    else this.#timer?.unref()
  }

  close(error: Error | null, callback: Callback): void {
    this.#closed = true
    clearTimeout(this.#timer)
    closeSync(this.#fd)
    callback(error)
  }

  #scheduleRetry(attempt: (retries: number) => void, retries: number): void {
    const delay = pollDelay(retries)
    if (delay === 0) {
      setImmediate(attempt, retries + 1)
    } else {
      this.#timer = setTimeout(attempt, delay, retries + 1)
      this.setRef(this.#hasRef)
    }
  }
}
