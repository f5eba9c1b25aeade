import { constants, type Stats } from 'node:fs'
import { tmpdir } from 'node:os'
import { basename, dirname, join, sep } from 'node:path'
import { codeOf } from '../../../errors.js'
import { renameOver, type Fs } from '../../../system/files.js'
import { atExit, type ExitHook } from '../../../system/lifetime/exit.js'
import { ignore } from '../../../system/promises.js'
import { isPermissionDenied } from '../../../system/runtime.js'
import type { AnyRequest } from '../../transport.js'
import { call, fileError, fsOf, withMessage, withPath } from '../calls.js'
import { Descriptor } from '../descriptor.js'
import { followLinks, replaceable } from './targets.js'

/** A temporary file beside a target, which takes the target's place in one step or is removed. */
export class Replacement {
  /** The file that is being replaced, if there is one. */
  readonly old: Stats | undefined
  readonly #fs: Fs
  readonly #path: string
  readonly #exclusive: boolean
  readonly #target: string
  /** Whether the target may be written in place, once all has come, if it cannot be replaced. */
  readonly #mayOverwrite: boolean
  #temporary: string
  #elsewhere = false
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
    const name = `.${basename(this.#target).slice(0, 48)}.${unique}.tmp`
    this.#mayOverwrite = this.old !== undefined && options.atomic !== true
    this.#temporary = dirname(this.#target) + sep + name
    this.#exitHook = atExit(() => this.#remove())
    const create = () => fs.openSync(this.#temporary, 'ax', this.old ? 0o600 : (options.permissions ?? 0o666))
    try {
      this.#descriptor = new Descriptor(fs, this.#createAnywhere(create, name), path, undefined)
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
      if (this.#elsewhere) return this.#overwrite()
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
      if (!isPermissionDenied(error)) throw error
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
    try {
      await renameOver(fs, this.#temporary, this.#target, () => this.#discarded)
    } catch (error) {
      if (!this.#refusesReplacing(error)) throw error
      this.#overwrite()
    }
  }

  #createAnywhere(create: () => number, name: string): number {
    try {
      return create()
    } catch (error) {
      if (!this.#refusesReplacing(error)) throw error
      this.#elsewhere = true
      this.#temporary = join(tmpdir(), name)
      this.#fs.mkdirSync(tmpdir(), { recursive: true })
      return create()
    }
  }

  /** As for a file that is mounted by itself, or one in a folder that is read-only or sticky. */
  #refusesReplacing(error: unknown): boolean {
    return (
      this.#mayOverwrite &&
      (isPermissionDenied(error) ||
        ['EACCES', 'EPERM', 'EROFS', 'EBUSY', 'EXDEV'].includes(codeOf(error) as string))
    )
  }

  /** Synchronous, so that no signal handler can end the script halfway. */
  #overwrite(): void {
    if (this.#discarded) return
    const fs = this.#fs
    const buffer = Buffer.allocUnsafe(1024 * 1024)
    const from = fs.openSync(this.#temporary, 'r')
    let to
    try {
      to = fs.openSync(this.#target, constants.O_WRONLY | constants.O_TRUNC)
      for (let length; (length = fs.readSync(from, buffer, 0, buffer.length, null)) > 0;) {
        fs.writeFileSync(to, buffer.subarray(0, length), { flag: 'a' })
      }
    } catch (error) {
      throw withPath(error as Error, this.#path)
    } finally {
      for (const fd of [from, to]) if (fd !== undefined) fs.closeSync(fd)
    }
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
    return withMessage(
      failure,
      failure.message.replace(this.#temporary, () => this.#path),
    )
  }
}
