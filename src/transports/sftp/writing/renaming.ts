import { codeOf, OpenError } from '../../../errors.js'
import { fileError } from '../../file/fs-helpers.js'
import type { SftpClient } from '../client.js'
import { attributesOf, explainOpenError, inspect, stat, typeOf } from '../lookup.js'
import { EXTENDED, LSTAT, REMOVE, RENAME } from '../packets.js'
import { attempt, isForbidden, STATUS_CODES, statusOf } from '../responses.js'
import { requestSync } from '../ssh.js'
import { cannotReplaceError, type Target } from './target.js'
import { displayName, temporaryPathFor } from './temporary-file.js'

const POSIX_RENAME = 'posix-rename@openssh.com'

export interface RenameSupport {
  /** Whether an existing file must not be replaced. */
  exclusive: boolean
  /** Whether to use the extension that replaces a file in one step. */
  posix: boolean
  /** The server's answer, if the account may not rename at all. */
  refusal?: Error | undefined
}

/** Moves a complete temporary file to its target. */
export class Renaming {
  readonly #client: SftpClient
  readonly #from: string
  readonly #target: Target
  readonly #exclusive: boolean
  readonly #posix: boolean
  readonly #backupPath: string
  #hasStarted = false
  #isAborted = false
  /** Whether the old file may be at the backup path. */
  #hasBackup = false

  constructor(client: SftpClient, from: string, target: Target, { exclusive, posix }: RenameSupport) {
    this.#client = client
    this.#from = from
    this.#target = target
    this.#exclusive = exclusive
    this.#posix = posix
    this.#backupPath = `${from}.old`
  }

  /** It is safe to call this again after a dropped connection. `size` is that of the temporary file. */
  async run(size: number): Promise<void> {
    // An earlier rename may have succeeded even though its response was lost.
    const isDone = this.#hasStarted && (await this.#wasRenamed(size))
    this.#hasStarted = true
    if (!isDone) await this.#move()
  }

  /** Returns the path of the old file if it has been moved aside. After this call, it is never put back. */
  takeBackup(): string | undefined {
    const path = this.#hasBackup ? this.#backupPath : undefined
    this.#hasBackup = false
    return path
  }

  /** Puts the old file back if it has been moved aside, and never moves it again. */
  async rollBack(): Promise<void> {
    this.#isAborted = true
    if (this.#hasBackup && !(await this.#rename(this.#backupPath, this.#target.path))) this.#hasBackup = false
  }

  /** For an exit handler: puts the old file back if it has been moved aside, and removes the temporary file. */
  discardSync(): void {
    const requests: Parameters<typeof requestSync>[1] = [[REMOVE, this.#from]]
    if (this.#hasBackup) requests.push([RENAME, this.#backupPath, this.#target.path])
    requestSync(this.#client.command, requests)
  }

  /** Adds to the error of a failed `run` where the old file is, if it may have been moved aside. */
  explain(error: Error): Error {
    if (!this.#hasBackup) return error
    const code = error instanceof OpenError ? error.code : 'ERR_SFTP'
    const location = `the old file is in the same directory as ${displayName(this.#backupPath)}`
    // This is a new error, because all files on a session share the error of its connection.
    return new OpenError(code, `${error.message} If ${this.#client.name} is now missing, ${location}.`, {
      cause: error,
    })
  }

  async #wasRenamed(size: number): Promise<boolean> {
    if ((await inspect(this.#client, this.#from)) !== 'missing') return false
    const current = attributesOf(await inspect(this.#client, this.#target.path))
    const original = attributesOf(this.#target.found)
    // The server may have discarded the temporary file, and the old file may have the same size.
    const mayBeOriginal = original?.size === size && original.mtime === current?.mtime
    return current?.size === size && !mayBeOriginal
  }

  async #move(): Promise<void> {
    const client = this.#client
    const { path, found } = this.#target
    // A file that the server does not describe is not replaced, because it could be private, read-only or a device.
    const mayReplace = !this.#exclusive && found !== 'unknown'
    if (mayReplace && this.#posix) {
      const { refusal } = await attempt(client.request(EXTENDED, [POSIX_RENAME, this.#from, path]))
      if (!refusal) return
      // The server may forbid overwriting. Two renames would get around that.
      if (codeOf(refusal) === 'EACCES') throw await this.#renameError(refusal)
    }
    // A plain rename should fail if the target exists, but some servers overwrite it.
    if (this.#exclusive && attributesOf(await stat(client, path, LSTAT))) {
      throw fileError('EEXIST', client.name)
    }
    const refusal = await this.#rename(this.#from, path)
    if (!refusal) return
    if (codeOf(refusal) === 'ENOENT') {
      throw await cannotReplaceError(client, path, 'the temporary file is no longer on the server')
    }
    const reason = await explainOpenError(client, path, refusal, this.#exclusive)
    if (reason !== refusal) throw reason
    if (!mayReplace || typeOf(await inspect(client, path)) !== 'file') throw await this.#renameError(refusal)
    await this.#replaceInTwoSteps()
  }

  /** Keeps the old file as a backup until the new one is in place. */
  async #replaceInTwoSteps(): Promise<void> {
    const { path } = this.#target
    if (this.#isAborted) throw new Error('the upload was aborted')
    this.#hasBackup = true
    const backupRefusal = await this.#rename(path, this.#backupPath)
    this.#hasBackup = !backupRefusal
    const refusal = backupRefusal ?? (await this.#rename(this.#from, path))
    if (!refusal) return
    await this.rollBack()
    throw await this.#renameError(refusal)
  }

  /** Resolves to the error if the server refuses. */
  async #rename(from: string, to: string): Promise<Error | undefined> {
    return (await attempt(this.#client.request(RENAME, [from, to]))).refusal
  }

  async #renameError(cause: Error): Promise<Error> {
    const { path, found } = this.#target
    // The name itself is invalid, so writing in place would not help.
    if (found === 'unknown' && statusOf(cause) === STATUS_CODES.badMessage) return cause
    const problem =
      found === 'unknown' && !isForbidden(cause)
        ? 'the file seems to exist, and the server does not tell its type and permissions'
        : 'the server did not rename the temporary file'
    return cannotReplaceError(this.#client, path, problem, cause)
  }
}

/**
 * Finds out how the account may rename files next to `path`, so that nothing is uploaded that cannot be moved into
 * place. It asks about names that do not exist: a server that allows the request answers that there is no such file.
 */
export async function checkRenaming(
  client: SftpClient,
  path: string,
  exclusive: boolean,
): Promise<RenameSupport> {
  const paths = [temporaryPathFor(path), temporaryPathFor(path)]
  if (!exclusive && client.session.extensions.has(POSIX_RENAME)) {
    const { refusal } = await attempt(client.request(EXTENDED, [POSIX_RENAME, ...paths]))
    if (!isForbidden(refusal)) return { exclusive, posix: true }
  }
  const { refusal } = await attempt(client.request(RENAME, paths))
  return { exclusive, posix: false, refusal: isForbidden(refusal) ? refusal : undefined }
}
