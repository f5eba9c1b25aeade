import { ignore, RESOLVED } from '../../system/promises.js'
import type { Download } from './download.js'
import type { Logins } from './logins.js'
import { destroyOnFailure } from './session.js'

// A download that is this close to its end is finished instead of suspended. The file may then change, as a log does.
const MAX_BUFFERED_REST = 1024 * 1024

/** A download that can lend its session to a parallel read, and continues where it was when it is read again. */
export class SequentialDownload {
  readonly #logins: Logins
  readonly #closed = new AbortController()
  /** Chunks that were read ahead before the session was lent. `null` is the end of the file. */
  readonly #buffered: (Buffer | null)[] = []
  #download: Download | undefined
  #isSuspended = false
  #position: number
  #reading: Promise<unknown> = RESOLVED

  constructor(logins: Logins, download: Download) {
    this.#logins = logins
    this.#download = download
    this.#position = download.position
  }

  async read(): Promise<Buffer | null> {
    if (this.#download && !this.#isSuspended) {
      const reading = this.#readChunk(this.#download)
      this.#reading = reading
      return reading
    }
    const { signal } = this.#closed
    const endTurn = await this.#logins.takeTurn(signal)
    try {
      const chunk = this.#buffered.shift()
      if (chunk !== undefined) return chunk
      this.#download = await this.#logins.startDownload(this.#position, signal)
      this.#isSuspended = false
      if (signal.aborted) this.#download.destroy()
      return await this.#readChunk(this.#download)
    } finally {
      endTurn()
    }
  }

  /** Lets a pending read finish, and then releases the session. The caller must have the turn. */
  async suspend(signal: AbortSignal): Promise<void> {
    const download = this.#download
    if (!download) return
    this.#isSuspended = true
    await destroyOnFailure(download, signal, async () => {
      await this.#reading.catch(ignore)
      // After an error, the next read continues from the same position, and reports it if it happens again.
      await this.#bufferShortRest(download).catch(ignore)
    })
    await this.releaseSession()
  }

  /** Releases the session at once, which interrupts a pending read. The caller must have the turn. */
  async releaseSession(): Promise<void> {
    const download = this.#download
    if (!download) return
    this.#isSuspended = true
    await this.#logins.endDownload(download)
    this.#download = undefined
  }

  destroy(): void {
    this.#closed.abort()
    this.#download?.destroy()
  }

  async #bufferShortRest(download: Download): Promise<void> {
    const { size = Infinity } = download.version
    if (size - download.position > MAX_BUFFERED_REST) return
    for (let chunk; (chunk = await this.#readChunk(download));) this.#buffered.push(chunk)
    this.#buffered.push(null)
  }

  /** Skips what was read before the download was suspended, in case the server starts from the beginning again. */
  async #readChunk(download: Download): Promise<Buffer | null> {
    for (let chunk; (chunk = await download.read());) {
      const newLength = download.position - this.#position
      if (newLength <= 0) continue
      this.#position = download.position
      return chunk.subarray(-newLength)
    }
    return null
  }
}
