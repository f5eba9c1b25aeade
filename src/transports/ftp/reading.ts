import { codeOf } from '../../errors.js'
import { urlMetadata } from '../../network/url-metadata.js'
import type { AnyChannel, ReadFromRequest } from '../transport.js'
import type { Download } from './download.js'
import { fromCrlf } from './line-endings.js'
import { Logins } from './logins.js'
import type { RemoteFile } from './remote-file.js'
import { SequentialDownload } from './sequential-download.js'

/**
 * A file on the server that can be read from any offset. Servers limit the logins of a client, so parallel reads take
 * turns on one extra session. If the server refuses even that, they borrow the session of the sequential download.
 */
export class FtpFile {
  readonly #file: RemoteFile
  readonly #logins: Logins
  #sequential: SequentialDownload | undefined
  #allowsSecondLogin = true

  constructor(file: RemoteFile) {
    this.#file = file
    this.#logins = new Logins(file)
  }

  /** A negative `start` counts from the end of the file. */
  async openChannel(start: number, signal: AbortSignal | undefined): Promise<AnyChannel> {
    const unref = this.#logins.ref()
    let endTurn
    try {
      endTurn = await this.#logins.takeTurn(signal)
      await this.#sequential?.releaseSession()
      return this.#sequentialChannel(await this.#logins.startDownload(start, signal), unref)
    } catch (error) {
      unref()
      throw error
    } finally {
      endTurn?.()
    }
  }

  #sequentialChannel(download: Download, unref: () => void): AnyChannel {
    const { url, type } = this.#file
    const { size, lastModified } = download.version
    const sequential = new SequentialDownload(this.#logins, download)
    this.#sequential = sequential
    const readFrom = (offset: number, request: ReadFromRequest) =>
      request.parallel ? this.#openParallelChannel(offset, request) : this.openChannel(offset, request.signal)
    const read = () => sequential.read()
    const close = () => {
      sequential.destroy()
      unref()
    }
    return {
      extent: { offset: download.position, size, readFrom: type === 'binary' ? readFrom : undefined },
      facts: urlMetadata(url, { lastModified }),
      read: type === 'binary' ? read : fromCrlf(read),
      close,
      abort: close,
    }
  }

  /** The channel keeps its turn until it is closed. */
  async #openParallelChannel(offset: number, request: ReadFromRequest): Promise<AnyChannel> {
    const unref = this.#logins.ref()
    let endTurn: (() => void) | undefined
    const release = () => {
      unref()
      endTurn?.()
    }
    try {
      endTurn = await this.#logins.takeTurn(request.signal)
      const download = await this.#startParallelDownload(offset, request)
      return {
        extent: { offset: download.position },
        read: () => download.read(),
        close: () => this.#logins.endDownload(download).finally(release),
        abort() {
          download.destroy()
          release()
        },
      }
    } catch (error) {
      release()
      throw error
    }
  }

  async #startParallelDownload(offset: number, { signal, optional }: ReadFromRequest): Promise<Download> {
    if (this.#allowsSecondLogin) {
      try {
        return await this.#logins.startDownload(offset, signal)
      } catch (error) {
        // A server may refuse with 421 or 530, close the connection, or not answer.
        if (signal.aborted || codeOf(error) === 'ERR_CHANGED') throw error
        this.#allowsSecondLogin = false
      }
    }
    if (optional) throw new Error('the server allows only one login')
    await this.#sequential?.suspend(signal)
    return this.#logins.startDownload(offset, signal)
  }
}
