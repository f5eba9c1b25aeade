import { deferred, RESOLVED, unlessAborted } from '../../system/promises.js'
import { RefCount } from '../../system/ref-count.js'
import { Download, type FileVersion } from './download.js'
import type { RemoteFile } from './remote-file.js'
import { destroyOnFailure, type Session } from './session.js'

/** The sessions through which one version of a file is read. A session is reused by one download after another. */
export class Logins {
  readonly #file: RemoteFile
  readonly #idle: Session[] = []
  readonly #users = new RefCount(() => this.#closeIdleSessions())
  #version: FileVersion | undefined
  #lastTurn: Promise<unknown> = RESOLVED

  constructor(file: RemoteFile) {
    this.#file = file
  }

  /** Keeps idle sessions open until the returned function is called. */
  ref(): () => void {
    return this.#users.ref()
  }

  /** Waits until all earlier turns have ended, and resolves to the function that ends this one. */
  async takeTurn(signal: AbortSignal | undefined): Promise<() => void> {
    const previous = this.#lastTurn
    const turn = deferred()
    this.#lastTurn = previous.then(() => turn.promise)
    try {
      await unlessAborted(previous, signal)
    } catch (error) {
      turn.resolve()
      throw error
    }
    return turn.resolve
  }

  /** Starts a download on an idle session, or else logs in. */
  async startDownload(offset: number, signal: AbortSignal | undefined): Promise<Download> {
    const download = new Download(this.#file)
    await destroyOnFailure(download, signal, () => download.start(offset, this.#version, this.#idle.pop()))
    this.#version ??= download.version
    return download
  }

  /** Ends a download, and keeps its session for the next one. */
  async endDownload(download: Download): Promise<void> {
    const session = await download.releaseSession()
    if (session) this.#idle.push(session)
    if (!this.#users.inUse) this.#closeIdleSessions()
  }

  #closeIdleSessions(): void {
    for (const session of this.#idle.splice(0)) session.destroy()
  }
}
