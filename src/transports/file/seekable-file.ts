import type { Stats } from 'node:fs'
import { isAbsolute, sep } from 'node:path'
import { changedError, codeOf, toError } from '../../errors.js'
import { openFlags } from '../../system/files.js'
import type { AnyChannel } from '../transport.js'
import { call } from './calls.js'
import { Descriptor } from './descriptor.js'
import { FileReader } from './file-reader.js'

// So many of the last bytes that were read must still be there, or a longer file is not the old one with more added.
const REMEMBERED = 64

/** A regular file or a disk, which can be read from any offset, also after it was closed. */
export class SeekableFile {
  #descriptor: Descriptor
  #stats: Stats
  #users = 0
  #last: { bytes: Buffer; offset: number } | undefined
  /** What a relative path was relative to. */
  readonly #folder: string

  constructor(descriptor: Descriptor, stats: Stats) {
    this.#descriptor = descriptor
    this.#stats = stats
    this.#folder = isAbsolute(descriptor.path) ? '' : process.cwd() + sep
  }

  /** Keeps the file open until the returned function is called. */
  hold(): () => Promise<void> {
    const descriptor = this.#descriptor
    let held = true
    this.#users++
    return async () => {
      if (!held) return
      held = false
      if (--this.#users === 0) await descriptor.close()
    }
  }

  channelAt(start: number, end: number): AnyChannel {
    const size = this.#stats.isFile() ? this.#stats.size : undefined
    const offset = start < 0 ? Math.max(0, (size ?? 0) + start) : start
    const reader = new FileReader(this.#descriptor, { size, offset, end })
    const release = this.hold()
    let position = offset
    return {
      extent: { offset, size, readFrom: (from, range) => this.readFrom(from, range.end) },
      takesBack: reader,
      read: async () => {
        const chunk = await reader.read()
        if (!chunk) return null
        const bytes = Buffer.from(chunk.subarray(-REMEMBERED))
        position += chunk.length
        this.#last = { bytes, offset: position - bytes.length }
        return chunk
      },
      close: release,
      abort: release,
    }
  }

  async readFrom(offset: number, end: number): Promise<AnyChannel> {
    if (this.#users === 0) await this.#takeUp()
    else this.#stats = this.#descriptor.fs.fstatSync(this.#descriptor.fd)
    return this.channelAt(offset, end)
  }

  /** Opens the path again. It must be the same file, and unchanged but for what was added to its end. */
  async #takeUp(): Promise<void> {
    const { fs, path } = this.#descriptor
    const opening = call<number>(path, (done) =>
      fs.open(this.#folder + path, openFlags(fs, 'r'), 0o666, done),
    )
    const fd = await opening.catch((error) =>
      Promise.reject(codeOf(error) === 'ENOENT' ? changedError(path, error) : toError(error)),
    )
    const descriptor = new Descriptor(fs, fd, path, undefined)
    try {
      const [before, stats] = [this.#stats, fs.fstatSync(fd)]
      const untouched = stats.size === before.size && stats.mtimeMs === before.mtimeMs
      const sameFile =
        stats.ino === before.ino && stats.dev === before.dev && (untouched || stats.size > before.size)
      if (!sameFile || !(await this.#holdsLastBytes(descriptor))) throw changedError(path)
      this.#descriptor = descriptor
      this.#stats = stats
    } catch (error) {
      await descriptor.close()
      throw error
    }
  }

  async #holdsLastBytes(descriptor: Descriptor): Promise<boolean> {
    if (!this.#last) return true
    const found = Buffer.alloc(this.#last.bytes.length)
    return (
      (await descriptor.read(found, this.#last.offset)) === found.length && found.equals(this.#last.bytes)
    )
  }
}
