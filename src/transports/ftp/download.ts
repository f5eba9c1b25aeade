import { changedError, codeOf, OpenError, toError } from '../../errors.js'
import { truncatedError } from '../../network/errors.js'
import { Retries } from '../../network/retries.js'
import { StreamReader } from '../../system/streams/chunks.js'
import { settlesWithin, sleep } from '../../system/timers.js'
import type { RemoteFile } from './remote-file.js'
import { SERVICE_CLOSING, Session } from './session.js'

/** The size and modification time that the server reports. Together they identify a version of the file. */
export interface FileVersion {
  size: number | undefined
  lastModified: Date | undefined
}

interface ActiveTransfer {
  reader: StreamReader
  finalReply: Promise<unknown>
}

// How long to wait for the final reply after the client has aborted a transfer.
const ABORT_REPLY_TIMEOUT_MS = 1000
// How long to wait for a reply that explains why the data connection failed.
const ERROR_REPLY_TIMEOUT_MS = 200

/** Reads a remote file, and resumes after a dropped connection if the file is unchanged. */
export class Download {
  readonly #file: RemoteFile
  readonly #retries: Retries
  readonly #controller = new AbortController()
  #session: Session
  #version: FileVersion = { size: undefined, lastModified: undefined }
  #transfer: ActiveTransfer | undefined
  #startOffset = 0
  #position = 0
  /** Set once the download has been resumed. It is thrown if the server turns out not to have resumed correctly. */
  #resumeError: Error | undefined

  constructor(file: RemoteFile) {
    this.#file = file
    this.#retries = new Retries(file.options)
    this.#session = new Session(file)
  }

  get version(): FileVersion {
    return this.#version
  }

  /** The offset of the next byte that `read` returns. It starts at 0 if the server cannot skip bytes. */
  get position(): number {
    return this.#position
  }

  /** `expected` is the version that an earlier download has seen. `session` is one that it has released. */
  async start(start: number, expected?: FileVersion, session?: Session): Promise<void> {
    this.#version = await this.#connectAndStat(session).catch((error: unknown) => {
      if (!session || !isRetryable(error)) throw error
      // The server may have closed the session while it was idle.
      session.destroy()
      this.#session = new Session(this.#file)
      return this.#connectAndStat()
    })
    if (expected && !this.#isSameVersion(expected)) throw changedError(this.#file.name)
    const offset = await this.#retrieve(resolveStart(start, this.#version.size))
    this.#startOffset = offset
    this.#position = offset
  }

  destroy(): void {
    this.#controller.abort()
    this.#session.destroy()
    this.#transfer?.reader.stop()
  }

  /** Ends the transfer, and returns the session if another download can reuse it. */
  async releaseSession(): Promise<Session | undefined> {
    if (this.#controller.signal.aborted || !this.#transfer) return undefined
    const session = this.#session
    this.#controller.abort()
    this.#transfer.reader.stop()
    const hasReplied = await settlesWithin(this.#transfer.finalReply, ABORT_REPLY_TIMEOUT_MS)
    if (!hasReplied || session.client.closed) {
      this.destroy()
      return undefined
    }
    // An unconnected session takes its place, so that destroying this download leaves the released one open.
    this.#session = new Session(this.#file)
    return session
  }

  #isSameVersion({ size, lastModified }: FileVersion): boolean {
    return size === this.#version.size && lastModified?.getTime() === this.#version.lastModified?.getTime()
  }

  /** Logs in, unless there is a session to reuse, and asks the server for the version of the file. */
  async #connectAndStat(reusedSession?: Session): Promise<FileVersion> {
    if (reusedSession) this.#session = reusedSession
    const session = this.#session
    if (this.#controller.signal.aborted) session.destroy()
    if (!reusedSession) await session.logIn()
    const { path, type } = this.#file
    const { client } = session
    // In ASCII mode, the size of the file differs from the number of bytes transferred.
    const size = type === 'binary' ? await session.waitForOptional(client.size(path)) : undefined
    const lastModified = type === 'listing' ? undefined : await session.waitForOptional(client.lastMod(path))
    return { size, lastModified }
  }

  /** Starts the transfer. Resolves to the offset where the data starts: `offset`, or 0 if the server rejects REST. */
  async #retrieve(offset: number): Promise<number> {
    const session = this.#session
    const { path, type } = this.#file
    const startTransfer = await session.openDataConnection()
    const restAccepted = offset > 0 && (await session.waitForOptional(session.client.send(`REST ${offset}`)))
    const command = type === 'listing' ? `NLST ${path}`.trim() : `RETR ${path}`
    let reader: StreamReader | undefined
    const { socket, finalReply } = await startTransfer(command, (dataSocket) => {
      // The server sends its final reply when it sees the data connection close.
      dataSocket.once('end', () => dataSocket.end())
      reader = new StreamReader(dataSocket.resume())
    })
    this.#transfer = { reader: reader as StreamReader, finalReply }
    // After an error reply, the server may leave the data connection open. Data that is in flight is still read.
    finalReply.catch((error) => {
      const code = codeOf(error)
      if (typeof code === 'number' && code !== SERVICE_CLOSING) socket.end()
    })
    return restAccepted ? offset : 0
  }

  async read(): Promise<Buffer | null> {
    for (;;) {
      const { size } = this.#version
      let cause: unknown
      try {
        const chunk = await this.#readChunk()
        if (chunk) {
          this.#retries.reset()
          this.#position += chunk.length
        }
        // A server that accepts REST but starts from the beginning can be detected, because it sends too much.
        if (this.#resumeError && this.#position > (size ?? Infinity)) break
        if (this.#startOffset > 0 && this.#position >= (size ?? Infinity) + this.#startOffset) {
          throw new OpenError(
            'ERR_BAD_RESPONSE',
            `The FTP server for ${this.#file.name} agreed to skip ${this.#startOffset} bytes, but sent as many bytes as the whole file has. Read it from the start instead.`,
          )
        }
        if (chunk || size === undefined || this.#position >= size) return chunk
      } catch (error) {
        if (!isRetryable(error) || this.#controller.signal.aborted) throw error
        // The control connection was lost, but the size proves that the data is complete.
        if (this.#position === size && this.#transfer?.reader.complete && !isErrorReply(error)) return null
        cause = error
      }
      await this.#resume(cause)
    }
    throw this.#resumeError
  }

  async #readChunk(): Promise<Buffer | null> {
    const { reader, finalReply } = this.#transfer as ActiveTransfer
    const chunk = await this.#session.waitFor(reader.read()).catch(async (error: unknown) => {
      // If an error reply arrives soon, it is thrown instead, because it explains the failure.
      if (isRetryable(error) && (await settlesWithin(finalReply, ERROR_REPLY_TIMEOUT_MS))) {
        await this.#session.waitFor(finalReply)
      }
      throw error
    })
    // An aborted transfer ends just like a complete one. Only the final reply tells them apart.
    if (!chunk) await this.#session.waitFor(finalReply)
    return chunk
  }

  async #resume(cause: unknown): Promise<void> {
    // The session may belong to another download by now.
    this.#controller.signal.throwIfAborted()
    const { size, lastModified } = this.#version
    const failure = (detail: string) =>
      isErrorReply(cause)
        ? toError(cause)
        : truncatedError(this.#file.name, this.#position - this.#startOffset, detail, cause)
    if (size === undefined || !lastModified) {
      throw failure('it cannot be resumed because the server does not report its size and modification time')
    }
    this.#resumeError = failure('the server does not support resuming')
    for (;;) {
      if (!this.#retries.take()) throw failure(`no retries are left (its size is ${size} bytes)`)
      this.#session.destroy()
      await sleep(this.#retries.reconnectDelay, this.#controller.signal)
      this.#session = new Session(this.#file)
      try {
        const version = await this.#connectAndStat()
        if (!this.#isSameVersion(version)) throw failure('it has changed since then')
        const offset = await this.#retrieve(this.#position)
        if (offset !== this.#position) throw this.#resumeError
        return
      } catch (error) {
        if (error === cause || !isRetryable(error)) throw error
      }
    }
  }
}

/** Converts the `start` option to an offset in the file. A negative value counts from the end. */
function resolveStart(start: number, size: number | undefined): number {
  if (size === undefined) return 0
  return start < 0 ? Math.max(0, size + start) : Math.min(start, size)
}

/** Whether the server rejected the transfer. A 421 reply does not count, as it only announces a disconnect. */
function isErrorReply(error: unknown): boolean {
  return codeOf(error) === 'ERR_FTP' && codeOf((error as Error).cause) !== SERVICE_CLOSING
}

/** Network errors are retryable, and so are FTP replies below 500, which the protocol defines as temporary. */
function isRetryable(error: unknown): boolean {
  if (codeOf(error) === 'ERR_CONNECTION') return true
  return codeOf(error) === 'ERR_FTP' && Number(codeOf((error as Error).cause)) < 500
}
