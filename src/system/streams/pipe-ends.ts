// Streams on descriptors of pipes that do not block. Each takes its descriptor over, and closes it.
import { closeSync, readSync } from 'node:fs'
import { Socket, type SocketConstructorOpts } from 'node:net'
import { Readable, Writable } from 'node:stream'
import { codeOf, toError } from '../../errors.js'
import { writeSome } from '../files.js'
import { socketsTakeDescriptors } from '../runtime.js'
import { clearTimeout, pollDelay, setImmediate, setTimeout } from '../timers.js'
import type { Callback } from './chunks.js'
import { ReadBuffers } from './read-buffers.js'

export function pipeReader(fd: number): Readable {
  if (!socketsTakeDescriptors()) return polledReader(fd)
  const onread: ReadBuffers = new ReadBuffers(() => socket)
  const socket = new Socket({ fd, readable: true, writable: false, onread } as SocketConstructorOpts)
  return Object.assign(socket, { recycle: (chunk: Buffer) => onread.recycle(chunk) })
}

export function pipeWriter(fd: number): Writable {
  return socketsTakeDescriptors() ? new Socket({ fd, readable: false, writable: true }) : polledWriter(fd)
}

function polledReader(fd: number): Readable {
  const poller = new Poller(fd)
  const buffer = Buffer.allocUnsafe(64 * 1024)
  const stream = new Readable({
    read: () =>
      poller.whenReady(
        () => readSync(fd, buffer, 0, buffer.length, null),
        (length) => stream.push(length > 0 ? Buffer.from(buffer.subarray(0, length)) : null),
        (error) => stream.destroy(error),
      ),
    destroy: (error, done) => poller.close(error, done),
  })
  return Object.assign(stream, { ref: () => poller.hold(true), unref: () => poller.hold(false) })
}

function polledWriter(fd: number): Writable {
  const poller = new Poller(fd)
  const write = (chunk: Buffer, done: Callback): void =>
    poller.whenReady(
      () => writeSome(fd, chunk),
      (length) => (length < chunk.length ? write(chunk.subarray(length), done) : done()),
      done,
    )
  return new Writable({
    write: (chunk: Buffer, _, done) => write(chunk, done),
    destroy: (error, done) => poller.close(error, done),
  })
}

/** Repeats a call until its descriptor is ready: in every turn at first, and then ever more slowly. */
class Poller {
  readonly #fd: number
  #timer: NodeJS.Timeout | undefined
  #holds = true
  #closed = false

  constructor(fd: number) {
    this.#fd = fd
  }

  whenReady(call: () => number, onDone: (length: number) => void, onError: (error: Error) => void): void {
    const attempt = (misses: number): void => {
      if (this.#closed) return
      let length
      try {
        length = call()
      } catch (error) {
        if (codeOf(error) !== 'EAGAIN') return onError(toError(error))
        if (pollDelay(misses) === 0) return void setImmediate(attempt, misses + 1)
        this.#timer = setTimeout(attempt, pollDelay(misses), misses + 1)
        return this.hold(this.#holds)
      }
      onDone(length)
    }
    setImmediate(attempt, 0)
  }

  /** Whether waiting keeps the process alive. */
  hold(holds: boolean): void {
    this.#holds = holds
    this.#timer?.[holds ? 'ref' : 'unref']()
  }

  close(error: Error | null, done: Callback): void {
    this.#closed = true
    clearTimeout(this.#timer)
    closeSync(this.#fd)
    done(error)
  }
}
