import type { Stats } from 'node:fs'
import { isAbsolute, sep } from 'node:path'
import { changedError, codeOf, toError } from '../../errors.js'
import { openFlags } from '../../system/files.js'
import type { AnyChannel } from '../transport.js'
import { callFs } from './calls.js'
import { Descriptor } from './descriptor.js'
import { FileReader } from './file-reader.js'

// When a file is reopened, this many of the last bytes read must be unchanged. That tells a file that was appended to
// from one that was rewritten with longer content.
const FINGERPRINT_SIZE = 64

/** A regular file or a block device. It can be read from any offset, and is reopened if it has been closed. */
export class SeekableFile {
  #descriptor: Descriptor
  #stats: Stats
  #refCount = 0
  #lastRead: { bytes: Buffer; offset: number } | undefined
  /** For a relative path, the working directory at the time it was opened. */
  readonly #pathPrefix: string

  constructor(descriptor: Descriptor, stats: Stats) {
    this.#descriptor = descriptor
    this.#stats = stats
    this.#pathPrefix = isAbsolute(descriptor.path) ? '' : process.cwd() + sep
  }

  /** Keeps the file open until the returned function is called. */
  #ref(): () => Promise<void> {
    const descriptor = this.#descriptor
    let isReferenced = true
    this.#refCount++
    return async () => {
      if (!isReferenced) return
      isReferenced = false
      this.#refCount--
      if (this.#refCount === 0) await descriptor.close()
    }
  }

  /** A negative `start` counts from the end of the file. `end` is inclusive. */
  channelAt(start: number, end: number): AnyChannel {
    const size = this.#stats.isFile() ? this.#stats.size : undefined
    const offset = start < 0 ? Math.max(0, (size ?? 0) + start) : start
    const reader = new FileReader(this.#descriptor, { size, offset, end })
    const release = this.#ref()
    let position = offset
    return {
      extent: { offset, size, readFrom: (from, range) => this.readFrom(from, range.end) },
      takesBack: reader,
      read: async () => {
        const chunk = await reader.read()
        if (!chunk) return null
        const bytes = Buffer.from(chunk.subarray(-FINGERPRINT_SIZE))
        position += chunk.length
        this.#lastRead = { bytes, offset: position - bytes.length }
        return chunk
      },
      close: release,
      abort: release,
    }
  }

  async readFrom(offset: number, end: number): Promise<AnyChannel> {
    if (this.#refCount === 0) await this.#reopen()
    else this.#stats = this.#descriptor.fs.fstatSync(this.#descriptor.fd)
    return this.channelAt(offset, end)
  }

  /** Throws unless the path still leads to the same file, and that file is unchanged or was only appended to. */
  async #reopen(): Promise<void> {
    const { fs, path } = this.#descriptor
    const opening = callFs<number>(path, (done) =>
      fs.open(this.#pathPrefix + path, openFlags(fs, 'r'), 0o666, done),
    )
    const fd = await opening.catch((error) =>
      Promise.reject(codeOf(error) === 'ENOENT' ? changedError(path, error) : toError(error)),
    )
    const descriptor = new Descriptor(fs, fd, path, undefined)
    try {
      const stats = fs.fstatSync(fd)
      if (!isUnchangedOrLonger(this.#stats, stats)) throw changedError(path)
      if (!(await this.#hasSameLastBytes(descriptor))) throw changedError(path)
      this.#descriptor = descriptor
      this.#stats = stats
    } catch (error) {
      await descriptor.close()
      throw error
    }
  }

  async #hasSameLastBytes(descriptor: Descriptor): Promise<boolean> {
    if (!this.#lastRead) return true
    const actual = Buffer.alloc(this.#lastRead.bytes.length)
    const bytesRead = await descriptor.read(actual, this.#lastRead.offset)
    return bytesRead === actual.length && actual.equals(this.#lastRead.bytes)
  }
}

function isUnchangedOrLonger(before: Stats, after: Stats): boolean {
  const isSameFile = after.ino === before.ino && after.dev === before.dev
  const isUnchanged = after.size === before.size && after.mtimeMs === before.mtimeMs
  return isSameFile && (isUnchanged || after.size > before.size)
}
