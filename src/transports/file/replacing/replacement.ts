import { constants, type Stats } from 'node:fs'
import { tmpdir } from 'node:os'
import { basename, dirname, join, sep } from 'node:path'
import { codeOf } from '../../../errors.js'
import { renameOver, type Fs } from '../../../system/files.js'
import { atExit, type ExitHook } from '../../../system/lifetime/exit.js'
import { ignore } from '../../../system/promises.js'
import { isPermissionDenied } from '../../../system/runtime.js'
import type { AnyRequest } from '../../transport.js'
import { callFs, fileError, fsOf, withMessage, withPath } from '../fs-helpers.js'
import { Descriptor } from '../descriptor.js'
import { followLinks, statReplaceable } from './targets.js'

// Leaves room for the suffix within the file system's limit on the length of a name.
const MAX_BASENAME_LENGTH = 48
const COPY_BUFFER_SIZE = 1024 * 1024
const OWNER_ONLY_PERMISSIONS = 0o600
const DEFAULT_PERMISSIONS = 0o666
const PERMISSION_BITS = 0o7777
const KEEP_OWNER = -1
// These occur if the file is a mount point, or is in a read-only or sticky directory.
const CANNOT_REPLACE_CODES = ['EACCES', 'EPERM', 'EROFS', 'EBUSY', 'EXDEV']

/** A temporary file next to the target. `commit` renames it over the target atomically, and `discard` removes it. */
export class Replacement {
  /** The stats of the file that is being replaced, if there is one. */
  readonly originalStats: Stats | undefined
  readonly #fs: Fs
  /** The target as the caller named it, for error messages. */
  readonly #path: string
  readonly #exclusive: boolean
  /** The target after following symbolic links. */
  readonly #resolvedPath: string
  /** Whether a target that cannot be replaced may be overwritten in place, after all the data has arrived. */
  readonly #mayOverwrite: boolean
  #tempPath: string
  /** Whether the temporary file had to be created in the system's temp directory. */
  #isInTempDirectory = false
  readonly #descriptor: Descriptor
  readonly #exitHook: ExitHook
  #discarded = false

  // This is synchronous, so that the process cannot exit between creating the file and registering its removal.
  constructor(path: string, { mode, options }: AnyRequest) {
    const fs = fsOf(options)
    this.#fs = fs
    this.#path = path
    this.#exclusive = mode.endsWith('x')
    if (this.#exclusive && fs.lstatSync(path, { throwIfNoEntry: false })) throw fileError('EEXIST', path)
    this.originalStats = statReplaceable(fs, path)
    this.#resolvedPath = followLinks(fs, path)
    const suffix = `${process.pid}-${Math.random().toString(36).slice(2, 10)}`
    const name = `.${basename(this.#resolvedPath).slice(0, MAX_BASENAME_LENGTH)}.${suffix}.tmp`
    this.#mayOverwrite = this.originalStats !== undefined && options.atomic !== true
    this.#tempPath = dirname(this.#resolvedPath) + sep + name
    this.#exitHook = atExit(() => this.#removeTempFile())
    // An existing file's permissions are applied on commit. Until then, only the owner can read the new data.
    const permissions = this.originalStats
      ? OWNER_ONLY_PERMISSIONS
      : (options.permissions ?? DEFAULT_PERMISSIONS)
    try {
      const fd = this.#createTempFile(name, permissions)
      this.#descriptor = new Descriptor(fs, fd, path, undefined)
    } catch (error) {
      void this.#exitHook.release()
      throw this.#withTargetPath(error)
    }
  }

  get size(): number {
    return this.#fs.fstatSync(this.#descriptor.fd).size
  }

  write(chunk: Buffer): Promise<void> {
    return this.#descriptor.write(chunk)
  }

  /** Fills the temporary file with a copy of `source`, using `fs.copyFile`. Discards the file if that fails. */
  async copyFrom(source: string): Promise<void> {
    try {
      await callFs(source, (done) =>
        this.#fs.copyFile(source, this.#tempPath, constants.COPYFILE_FICLONE, done),
      )
    } catch (error) {
      await this.discard()
      throw this.#withTargetPath(error)
    }
  }

  async commit(): Promise<void> {
    try {
      if (this.#isInTempDirectory) return this.#overwriteInPlace()
      if (this.originalStats) this.#copyOwnerAndMode(this.originalStats)
      await this.#descriptor.sync()
      await this.#descriptor.close()
      if (this.#discarded) return
      await this.#moveIntoPlace()
    } catch (error) {
      throw this.#withTargetPath(error)
    } finally {
      await this.discard()
    }
    await this.#syncDirectory().catch(ignore)
  }

  async discard(): Promise<void> {
    this.#discarded = true
    await this.#descriptor.close().catch(ignore)
    this.#removeTempFile()
    await this.#exitHook.release()
  }

  #copyOwnerAndMode({ uid, gid, mode }: Stats): void {
    const { fd } = this.#descriptor
    // Only root can change the owner. Other users can still change the group to one that they belong to.
    for (const owner of [uid, KEEP_OWNER]) {
      try {
        this.#fs.fchownSync(fd, owner, gid)
        break
      } catch {
        continue
      }
    }
    try {
      this.#fs.fchmodSync(fd, mode & PERMISSION_BITS)
    } catch (error) {
      // Node's permission model does not allow fchmod, but it does allow chmod.
      if (!isPermissionDenied(error)) throw error
      this.#fs.chmodSync(this.#tempPath, mode & PERMISSION_BITS)
    }
  }

  async #moveIntoPlace(): Promise<void> {
    const fs = this.#fs
    try {
      // Unlike a rename, a hard link fails if the target has been created in the meantime.
      if (this.#exclusive) return fs.linkSync(this.#tempPath, this.#resolvedPath)
    } catch (error) {
      if (codeOf(error) === 'EEXIST') throw fileError('EEXIST', this.#path)
      // The file system has no hard links, so the name is reserved with an exclusive open before the rename.
      fs.closeSync(fs.openSync(this.#resolvedPath, 'wx'))
    }
    try {
      await renameOver(fs, this.#tempPath, this.#resolvedPath, () => this.#discarded)
    } catch (error) {
      if (!this.#shouldOverwriteInstead(error)) throw error
      this.#overwriteInPlace()
    }
  }

  /** Creates the file next to the target, or in the system's temp directory if that is not permitted. */
  #createTempFile(name: string, permissions: number): number {
    const create = () => this.#fs.openSync(this.#tempPath, 'ax', permissions)
    try {
      return create()
    } catch (error) {
      if (!this.#shouldOverwriteInstead(error)) throw error
      this.#isInTempDirectory = true
      this.#tempPath = join(tmpdir(), name)
      this.#fs.mkdirSync(tmpdir(), { recursive: true })
      return create()
    }
  }

  #shouldOverwriteInstead(error: unknown): boolean {
    if (!this.#mayOverwrite) return false
    return isPermissionDenied(error) || CANNOT_REPLACE_CODES.includes(codeOf(error) as string)
  }

  /** This is synchronous, so that a signal handler cannot end the script while the target is half written. */
  #overwriteInPlace(): void {
    if (this.#discarded) return
    const fs = this.#fs
    const buffer = Buffer.allocUnsafe(COPY_BUFFER_SIZE)
    const sourceFd = fs.openSync(this.#tempPath, 'r')
    let targetFd
    try {
      targetFd = fs.openSync(this.#resolvedPath, constants.O_WRONLY | constants.O_TRUNC)
      for (let length; (length = fs.readSync(sourceFd, buffer, 0, buffer.length, null)) > 0;) {
        fs.writeFileSync(targetFd, buffer.subarray(0, length), { flag: 'a' })
      }
    } catch (error) {
      throw withPath(error as Error, this.#path)
    } finally {
      fs.closeSync(sourceFd)
      if (targetFd !== undefined) fs.closeSync(targetFd)
    }
  }

  /** Makes the rename survive a power failure. Not every system can sync a directory. */
  async #syncDirectory(): Promise<void> {
    const directory = dirname(this.#resolvedPath)
    const fd = this.#fs.openSync(directory, 'r')
    const descriptor = new Descriptor(this.#fs, fd, directory, undefined)
    await descriptor.sync().finally(() => descriptor.close())
  }

  #removeTempFile(): void {
    try {
      this.#fs.unlinkSync(this.#tempPath)
    } catch {
      // The file has already been renamed or removed.
    }
  }

  /** Makes an error name the caller's path instead of the temporary file. */
  #withTargetPath(error: unknown): unknown {
    const failure = error as NodeJS.ErrnoException
    if (failure.path === this.#tempPath) failure.path = this.#path
    const message = failure.message.replace(this.#tempPath, () => this.#path)
    return withMessage(failure, message)
  }
}
