import { isatty } from 'node:tty'
import { codeOf, toError } from '../../errors.js'
import { withTimeout, type Caller } from '../../network/errors.js'
import { Retries } from '../../network/retries.js'
import type { OpenOptions } from '../../spec/options/options.js'
import type { UrlTarget } from '../../spec/values.js'
import { handled, RESOLVED, unlessAborted } from '../../system/promises.js'
import { sleep } from '../../system/timers.js'
import {
  CLOSE,
  OPEN,
  ProtocolError,
  RESPONSES,
  WRITE,
  type PacketField,
  type ResponseFormat,
} from './packets.js'
import { badResponseError, parseResponse } from './responses.js'
import { SftpSession } from './session.js'
import { sshCommand, type SshCommand } from './ssh.js'

// ssh's own flow control window is 2 MB, so any more data than this would only wait in buffers.
export const MAX_BYTES_IN_FLIGHT = 4 * 1024 * 1024

/** One open file's use of a shared session. It turns error statuses into errors, and reconnects if the connection drops. */
export class SftpClient implements Caller {
  readonly name: string
  readonly options: OpenOptions
  readonly command: SshCommand
  /** Called after each reconnect, to reopen the file. If it is not set, a dropped connection is an error. */
  onReconnect: (() => Promise<void>) | undefined
  readonly #retries: Retries
  readonly #released = new AbortController()
  #session: SftpSession
  #reconnecting: Promise<void> | undefined
  /** True from a reconnect until the first operation succeeds on the new session. */
  #recovering = false
  #firstOperation: Promise<void> | undefined

  constructor(target: UrlTarget, options: OpenOptions) {
    this.name = target.name
    this.options = options
    this.command = sshCommand(target, options)
    this.#retries = new Retries(options)
    this.#session = SftpSession.acquire(this.command, this.name)
  }

  get session(): SftpSession {
    return this.#session
  }

  async logIn(signal: AbortSignal | undefined): Promise<void> {
    // A user at a terminal may be typing a passphrase, so by default only ssh's own timeout applies there.
    const mayPrompt = isatty(0) && this.command.password === undefined
    const { connectTimeout = mayPrompt ? 0 : undefined } = this.options
    const caller = { name: this.name, options: { connectTimeout } }
    await withTimeout(unlessAborted(this.#session.ready, signal), 'connectTimeout', caller).catch((error) =>
      Promise.reject(this.#translateError(error)),
    )
  }

  /** Sends a request that has no result, without retrying. Only an OK status is success. */
  request(type: number, fields: PacketField[]): Promise<void> {
    return this.requestValue(type, fields, RESPONSES.ok)
  }

  /** Sends a request, without retrying. It throws unless the response has the expected format. */
  async requestValue<Value>(
    type: number,
    fields: PacketField[],
    format: ResponseFormat<Value>,
    session = this.#session,
  ): Promise<Value> {
    const response = await session.request(type, fields, () => this.#hasAbandoned(type))
    try {
      return parseResponse(response, format, type, this.name)
    } catch (error) {
      throw this.#translateError(error)
    }
  }

  /** Runs an operation, and repeats it on a new session if the connection drops. It must be safe to repeat. */
  async withRetries<Value>(operation: () => Promise<Value>): Promise<Value> {
    for (;;) {
      await this.#reconnecting
      const session = this.#session
      try {
        const value = await this.#schedule(operation)
        this.#retries.reset()
        return value
      } catch (error) {
        if (codeOf(error) !== 'ERR_CONNECTION' || !this.onReconnect || this.#released.signal.aborted) {
          throw error
        }
        // Another operation may have reconnected already.
        if (session !== this.#session) continue
        this.#reconnecting ??= this.#reconnect(error).then(() => {
          this.#reconnecting = undefined
        })
      }
    }
  }

  /**
   * Waits for `promise`, and fails if the server sends nothing for `idleTimeout`.
   * Any data on the session counts, because requests for other files may be ahead of this one.
   */
  async withIdleTimeout<Value>(promise: Promise<Value>): Promise<Value> {
    for (;;) {
      const session = this.#session
      const receivedBefore = session.bytesReceived
      try {
        return await withTimeout(unlessAborted(promise, this.#released.signal), 'idleTimeout', this)
      } catch (error) {
        if (codeOf(error) !== 'ERR_TIMEOUT') throw error
        // After a reconnect, the new session gets the full time.
        if (session !== this.#session || session.bytesReceived > receivedBefore) continue
        // A stalled session is useless to the other files too.
        session.destroy(error as Error)
        throw error
      }
    }
  }

  release(): void {
    if (this.#released.signal.aborted) return
    this.#released.abort()
    this.#session.release()
  }

  /** A reader that is closed normally does not wait for its last requests either, but those are no sign of trouble. */
  #hasAbandoned(requestType: number): boolean {
    if (this.options.signal?.aborted) return requestType !== CLOSE
    return this.#released.signal.aborted && (requestType === OPEN || requestType === WRITE)
  }

  /** After a reconnect, one operation runs before the others, so a link that fails under load still makes progress. */
  #schedule<Value>(operation: () => Promise<Value>): Promise<Value> {
    if (!this.#recovering) return operation()
    if (this.#firstOperation) return this.#firstOperation.then(operation)
    const result = operation()
    this.#firstOperation = handled(
      result.then(() => {
        this.#recovering = false
      }),
    )
    return result
  }

  async #reconnect(cause: unknown): Promise<void> {
    let lastError = cause
    while (codeOf(lastError) === 'ERR_CONNECTION' && this.#retries.take()) {
      await sleep(this.#retries.reconnectDelay, this.#released.signal)
      this.#recovering = true
      this.#firstOperation = undefined
      this.#session.release()
      this.#session = SftpSession.acquire(this.command, this.name)
      try {
        await this.logIn(this.#released.signal)
        return await this.onReconnect?.()
      } catch (error) {
        lastError = error
      }
    }
    throw lastError
  }

  #translateError(error: unknown): Error {
    return error instanceof ProtocolError ? badResponseError(this.name, error.message) : toError(error)
  }
}

/** An `onReconnect` for operations that need no open file. */
export function nothingToReopen(): Promise<void> {
  return RESOLVED
}
