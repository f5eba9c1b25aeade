import type { Stats } from 'node:fs'
import { isAbsolute, sep } from 'node:path'
import { changedError, codeOf, toError } from '../../errors.js'
import { openFlags } from '../../system/files.js'
import { ignore } from '../../system/promises.js'
import { RefCount } from '../../system/ref-count.js'
import type { AnyChannel } from '../transport.js'
import { callFs } from './fs-helpers.js'
import { Descriptor } from './descriptor.js'
import { FileReader } from './file-reader.js'
import { FileVersion, isUnchangedOrLonger, SAMPLE_SIZE, stillHas, type Sample } from './file-version.js'

/** A regular file or a block device. It can be read from any offset, and is reopened if it has been closed. */
export class SeekableFile {
  #descriptor: Descriptor
  #stats: Stats
  readonly #users = new RefCount(() => this.#descriptor.close())
  #reopening: Promise<void> | undefined
  #lastRead: Sample | undefined
  /** The version that parallel reads must see. A seek, in contrast, follows any change to an open file. */
  readonly #version: FileVersion
  /** For a relative path, the working directory at the time it was opened. */
  readonly #pathPrefix: string

  constructor(descriptor: Descriptor, stats: Stats) {
    this.#descriptor = descriptor
    this.#stats = stats
    this.#version = new FileVersion(stats)
    this.#pathPrefix = isAbsolute(descriptor.path) ? '' : process.cwd() + sep
  }

  /** A negative `start` counts from the end of the file. `end` is inclusive. */
  channelAt(start: number, end: number): AnyChannel {
    const size = this.#stats.isFile() ? this.#stats.size : undefined
    const offset = start < 0 ? Math.max(0, (size ?? 0) + start) : start
    const reader = new FileReader(this.#descriptor, { size, offset, end })
    const release = this.#users.ref()
    let position = offset
    return {
      extent: { offset, size, readFrom: (from, range) => this.readFrom(from, range.end, range.parallel) },
      takesBack: reader,
      read: async () => {
        const chunk = await reader.read()
        if (!chunk) return null
        const bytes = Buffer.from(chunk.subarray(-SAMPLE_SIZE))
        position += chunk.length
        this.#lastRead = { bytes, offset: position - bytes.length }
        return chunk
      },
      close: release,
      abort: release,
    }
  }

  async readFrom(offset: number, end: number, parallel = false): Promise<AnyChannel> {
    // Calls that arrive while the file is being reopened wait for the same descriptor.
    if (!this.#users.inUse) this.#reopening = this.#reopen()
    const release = this.#users.ref()
    try {
      if (this.#reopening) await this.#reopening
      if (parallel) return await this.#parallelChannel(offset, end)
      this.#stats = this.#descriptor.fs.fstatSync(this.#descriptor.fd)
      return this.channelAt(offset, end)
    } finally {
      void release()?.catch(ignore)
    }
  }

  /** The version is checked after each read too, because the file may change while it is read. */
  async #parallelChannel(offset: number, end: number): Promise<AnyChannel> {
    const descriptor = this.#descriptor
    const assertUnchanged = async () => {
      if (this.#stats.isFile() && !descriptor.closing) {
        await this.#version.assertUnchanged(descriptor, this.#lastRead)
      }
    }
    await assertUnchanged()
    const reader = new FileReader(descriptor, {
      size: this.#stats.isFile() ? this.#stats.size : undefined,
      offset,
      end,
    })
    const release = this.#users.ref()
    const read = async () => {
      const chunk = await reader.read()
      await assertUnchanged()
      return chunk
    }
    return { extent: { offset }, read, close: release, abort: release }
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
      if (!(await stillHas(descriptor, this.#lastRead))) throw changedError(path)
      this.#descriptor = descriptor
      this.#stats = stats
      this.#reopening = undefined
    } catch (error) {
      await descriptor.close()
      throw error
    }
  }
}
