import { changedError, codeOf } from '../../errors.js'
import { truncatedError } from '../../network/failures.js'
import { handled, ignore, unlessAborted } from '../../system/promises.js'
import { fileError } from '../file/calls.js'
import type { AnyChannel } from '../transport.js'
import { CLOSE, FSTAT, OPEN, READ, type Attributes } from './packets.js'
import { IN_FLIGHT, isFolder, type Remote } from './remote.js'
import { garbledError } from './session.js'

const FIRST_READ = 32 * 1024
const SAMPLE = 64
const FOR_READING = 1

/** A file on the server, which can be read from any offset for as long as it is the same. */
export class SftpFile {
  attributes: Attributes = { size: undefined, mode: undefined, modified: undefined }
  readonly #connect: () => Remote
  readonly #path: string
  #remote: Remote | undefined
  #handle: Buffer = Buffer.alloc(0)
  #users = 0
  #known = false
  /** The first and the last bytes that were read. A longer file that still has them has only grown. */
  readonly #samples: { offset: number; bytes: Buffer }[] = []

  constructor(connect: () => Remote, path: string) {
    this.#connect = connect
    this.#path = path
  }

  async channelAt(start: number, end: number, signal: AbortSignal | undefined): Promise<AnyChannel> {
    const remote = (this.#remote ??= this.#connect())
    let held = true
    const release = () => (held ? ((held = false), this.#release(remote)) : undefined)
    try {
      if (this.#users++ === 0) {
        await remote.logIn(signal).then(() => remote.wait(unlessAborted(this.#open(remote), signal)))
      }
    } catch (error) {
      release()
      throw error
    }
    remote.onReconnect = () => this.#open(remote)
    // A file that claims to be empty may be one that the server makes up as it is read.
    const size = this.attributes.size
    const offset = start < 0 ? Math.max(0, (size ?? 0) + start) : start
    const read = this.#reader(remote, offset, Math.min(end + 1, size || Infinity))
    const extent = {
      offset,
      size,
      readFrom: (from: number, range: { end: number; signal: AbortSignal }) =>
        this.channelAt(from, range.end, range.signal),
    }
    return { extent, read, close: release, abort: release }
  }

  /** Asks for one small piece at first, and for ever more at once as the reading goes on. */
  #reader(remote: Remote, start: number, limit: number): () => Promise<Buffer | null> {
    const asked: { offset: number; length: number; data: Promise<Buffer | undefined> }[] = []
    const ask = (offset: number, length: number) => ({
      offset,
      length,
      data: handled(remote.persist(() => this.#read(remote, offset, length))),
    })
    let [position, next, largest] = [start, start, remote.session.chunkSize]
    return async () => {
      const window = Math.min(Math.max(FIRST_READ, 2 * (position - start)), IN_FLIGHT)
      for (let length; next < limit && next - position < window; next += length) {
        asked.push(ask(next, (length = Math.min(largest, window, limit - next))))
      }
      const piece = asked.shift()
      const data = piece && (await remote.wait(piece.data))
      if (!piece || !data?.length) {
        await remote.wait(remote.persist(() => this.#assertSame(remote)))
        if (position >= limit || limit === Infinity || !this.attributes.size) return null
        throw truncatedError(
          remote.name,
          position - start,
          `the server gave its size as ${this.attributes.size}`,
        )
      }
      if (data.length > piece.length) {
        throw garbledError(remote.name, new Error('it sent more than was asked for'))
      }
      if (data.length < piece.length) {
        asked.unshift(ask(piece.offset + data.length, piece.length - data.length))
        largest = Math.min(largest, Math.max(data.length, 4096))
      }
      this.#samples[Math.min(this.#samples.length, 1)] = {
        offset: position,
        bytes: Buffer.from(data.subarray(0, SAMPLE)),
      }
      position += data.length
      return data
    }
  }

  #read(remote: Remote, offset: number, length: number): Promise<Buffer | undefined> {
    return remote.ask(READ, [this.#handle, BigInt(offset), length], (reply) => reply.bytes())
  }

  async #open(remote: Remote): Promise<void> {
    try {
      this.#handle = await remote.get(OPEN, [this.#path, FOR_READING, 0], (reply) =>
        Buffer.from(reply.bytes()),
      )
    } catch (error) {
      throw this.#known && codeOf(error) === 'ENOENT' ? changedError(remote.name) : error
    }
    await this.#assertSame(remote)
    if (isFolder(this.attributes)) throw fileError('EISDIR', remote.name)
  }

  async #assertSame(remote: Remote): Promise<void> {
    const now = await remote.get(FSTAT, [this.#handle], (reply) => reply.attributes())
    const before = this.#known ? this.attributes : (this.attributes = now)
    this.#known = true
    if (now.size === before.size && (now.modified === before.modified || !now.size)) return
    let grown = (now.size ?? 0) > (before.size ?? 0)
    for (const { offset, bytes } of this.#samples) {
      grown &&= (await this.#read(remote, offset, bytes.length))?.equals(bytes) ?? false
    }
    if (!grown) throw changedError(remote.name)
  }

  #release(remote: Remote): void {
    if (--this.#users > 0) return
    if (this.#handle.length > 0) remote.ask(CLOSE, [this.#handle]).catch(ignore)
    this.#handle = Buffer.alloc(0)
    this.#remote = undefined
    remote.release()
  }
}
