import { constants, type Stats } from 'node:fs'
import { basename, dirname, isAbsolute, sep } from 'node:path'
import { codeOf, OpenError } from '../../errors.js'
import { isReplaceable, renameOver, type Fs } from '../../system/files.js'
import { atExit, type ExitHook } from '../../system/lifetime/exit.js'
import { ignore } from '../../system/promises.js'
import { isDenied } from '../../system/runtime.js'
import type { AnyRequest } from '../transport.js'
import { call, fileError, fsOf } from './calls.js'
import { Descriptor } from './descriptor.js'

/** A temporary file beside a target, which takes the target's place in one step or is removed. */
export class Replacement {
  /** The file that is being replaced, if there is one. */
  readonly old: Stats | undefined
  readonly #fs: Fs
  readonly #path: string
  readonly #exclusive: boolean
  readonly #target: string
  readonly #temporary: string
  readonly #descriptor: Descriptor
  readonly #exitHook: ExitHook
  #discarded = false

  // Synchronous, so that no exit can come between making the file and arranging for its removal.
  constructor(path: string, { mode, options }: AnyRequest) {
    const fs = (this.#fs = fsOf(options))
    this.#path = path
    this.#exclusive = mode.endsWith('x')
    if (this.#exclusive && fs.lstatSync(path, { throwIfNoEntry: false })) throw fileError('EEXIST', path)
    this.old = replaceable(fs, path)
    this.#target = followLinks(fs, path)
    const unique = `${process.pid}-${Math.random().toString(36).slice(2, 10)}`
    this.#temporary = `${dirname(this.#target)}${sep}.${basename(this.#target).slice(0, 48)}.${unique}.tmp`
    this.#exitHook = atExit(() => this.#remove())
    try {
      this.#descriptor = new Descriptor(
        fs,
        fs.openSync(this.#temporary, 'ax', this.old ? 0o600 : 0o666),
        path,
        undefined,
      )
    } catch (error) {
      void this.#exitHook.release()
      throw this.#aboutTarget(error)
    }
  }

  get size(): number {
    return this.#fs.fstatSync(this.#descriptor.fd).size
  }

  write(chunk: Buffer): Promise<void> {
    return this.#descriptor.write(chunk)
  }

  /** Starts as a copy of `source`, by the system's fast copy. Discards itself if that fails. */
  async fillFrom(source: string): Promise<void> {
    try {
      await call(source, (done) =>
        this.#fs.copyFile(source, this.#temporary, constants.COPYFILE_FICLONE, done),
      )
    } catch (error) {
      await this.discard()
      throw this.#aboutTarget(error)
    }
  }

  async commit(): Promise<void> {
    try {
      if (this.old) this.#inherit(this.old)
      await this.#descriptor.sync()
      await this.#descriptor.close()
      if (this.#discarded) return
      await this.#moveIntoPlace()
    } catch (error) {
      throw this.#aboutTarget(error)
    } finally {
      await this.discard()
    }
    await this.#syncFolder().catch(ignore)
  }

  async discard(): Promise<void> {
    this.#discarded = true
    await this.#descriptor.close().catch(ignore)
    this.#remove()
    await this.#exitHook.release()
  }

  #inherit({ uid, gid, mode }: Stats): void {
    const { fd } = this.#descriptor
    // Only root may give a file away, and others only to a group of theirs.
    for (const owner of [uid, -1]) {
      try {
        this.#fs.fchownSync(fd, owner, gid)
        break
      } catch {
        continue
      }
    }
    try {
      this.#fs.fchmodSync(fd, mode & 0o7777)
    } catch (error) {
      // Node's permission model refuses it on a descriptor.
      if (!isDenied(error)) throw error
      this.#fs.chmodSync(this.#temporary, mode & 0o7777)
    }
  }

  async #moveIntoPlace(): Promise<void> {
    const fs = this.#fs
    try {
      // Unlike a rename, a link fails if the target has appeared meanwhile.
      if (this.#exclusive) return fs.linkSync(this.#temporary, this.#target)
    } catch (error) {
      if (codeOf(error) === 'EEXIST') throw fileError('EEXIST', this.#path)
      // A file system without links: claim the name first.
      fs.closeSync(fs.openSync(this.#target, 'wx'))
    }
    await renameOver(fs, this.#temporary, this.#target, () => this.#discarded)
  }

  /** Makes the rename last through a power cut. Not every system can sync a folder. */
  async #syncFolder(): Promise<void> {
    const folder = dirname(this.#target)
    const descriptor = new Descriptor(this.#fs, this.#fs.openSync(folder, 'r'), folder, undefined)
    await descriptor.sync().finally(() => descriptor.close())
  }

  #remove(): void {
    try {
      this.#fs.unlinkSync(this.#temporary)
    } catch {
      // It has been renamed or removed.
    }
  }

  #aboutTarget(error: unknown): unknown {
    const failure = error as NodeJS.ErrnoException
    if (failure.path === this.#temporary) failure.path = this.#path
    failure.message = failure.message.replace(this.#temporary, () => this.#path)
    return failure
  }
}

function replaceable(fs: Fs, path: string): Stats | undefined {
  const stats = fs.statSync(path, { throwIfNoEntry: false })
  if (stats?.isDirectory() || path.endsWith('/')) throw fileError('EISDIR', path)
  if (stats && (!stats.isFile() || !isReplaceable(path))) {
    throw new OpenError(
      'ERR_UNSUPPORTED_MODE',
      `Cannot replace ${path} atomically: it is not a regular file. Leave out atomic.`,
    )
  }
  // A rename needs only the folder's permission, and would replace a read-only file.
  if (stats) fs.accessSync(path, constants.W_OK)
  return stats
}

/** The absolute path at the end of any links, even if nothing is there. It is not normalized: `link/..` matters. */
function followLinks(fs: Fs, path: string): string {
  const within = (folder: string, name: string) => (isAbsolute(name) ? name : folder + sep + name)
  let current = within(process.cwd(), path)
  for (let hops = 0; fs.lstatSync(current, { throwIfNoEntry: false })?.isSymbolicLink(); hops++) {
    if (hops > 40) throw fileError('ELOOP', path)
    current = within(dirname(current), fs.readlinkSync(current))
  }
  return current
}
