import { isatty } from 'node:tty'
import { codeOf, OpenError, toError } from '../../errors.js'
import { withTimeout, type Caller } from '../../network/failures.js'
import { Retries } from '../../network/retries.js'
import { show } from '../../spec/describe.js'
import type { OpenOptions } from '../../spec/options/options.js'
import type { UrlTarget } from '../../spec/values.js'
import { handled, unlessAborted } from '../../system/promises.js'
import { sleep } from '../../system/timers.js'
import { fileError } from '../file/calls.js'
import { Garbled, STAT, STATUS, type Attributes, type Packet, type PacketField } from './packets.js'
import { garbledError, SftpSession } from './session.js'
import { sshCall, type SshCall } from './ssh.js'

const [SUCCESS, END_OF_FILE, NO_SUCH_FILE, NO_RIGHT] = [0, 1, 2, 3]

/** One file's hold on a server. It turns statuses into errors, and logs in again after a cut. */
export class Remote implements Caller {
  readonly name: string
  readonly options: OpenOptions
  readonly call: SshCall
  /** Run on each new session, to open the file again. Unset, a cut is an error. */
  onReconnect: (() => Promise<void>) | undefined
  readonly #retries: Retries
  readonly #released = new AbortController()
  #session: SftpSession
  #reconnecting: Promise<void> | undefined
  #wasCut = false
  #scout: Promise<void> | undefined

  constructor(target: UrlTarget, options: OpenOptions) {
    this.name = target.name
    this.options = options
    this.call = sshCall(target, options)
    this.#retries = new Retries(options)
    this.#session = SftpSession.take(this.call, this.name)
  }

  get session(): SftpSession {
    return this.#session
  }

  /** Someone at a terminal may be typing a passphrase, so by default only ssh's own limit holds there. */
  async logIn(signal: AbortSignal | undefined): Promise<void> {
    const { connectTimeout = isatty(0) && this.call.password === undefined ? 0 : undefined } = this.options
    const caller = { name: this.name, options: { connectTimeout } }
    await withTimeout(unlessAborted(this.#session.ready, signal), 'connectTimeout', caller).catch((error) =>
      Promise.reject(this.#explained(error)),
    )
  }

  /** Sends a request on the session as it is. A success or the end of the file gives `undefined`. */
  async ask<Value = undefined>(
    type: number,
    fields: PacketField[],
    parse?: (reply: Packet) => Value,
  ): Promise<Value | undefined> {
    const reply = await this.#session.request(type, ...fields)
    try {
      if (reply.type !== STATUS) return parse?.(reply)
      const status = reply.number()
      if (status === SUCCESS || status === END_OF_FILE) return undefined
      if (status === NO_SUCH_FILE || status === NO_RIGHT) {
        throw fileError(status === NO_RIGHT ? 'EACCES' : 'ENOENT', this.name)
      }
      const words = reply.ended ? `status ${status}` : reply.bytes().toString()
      throw new OpenError(
        'ERR_SFTP',
        `The server of ${this.name} answered ${show(words)}. Check the path, the account's rights and the free space.`,
      )
    } catch (error) {
      throw this.#explained(error)
    }
  }

  /** For a reply that must have a value. */
  async get<Value>(type: number, fields: PacketField[], parse: (reply: Packet) => Value): Promise<Value> {
    const value = await this.ask(type, fields, parse)
    if (value === undefined) throw garbledError(this.name, new Error('a reply is empty'))
    return value
  }

  /** `undefined` if nothing is there. */
  stat(path: string, type: number = STAT): Promise<Attributes | undefined> {
    return this.get(type, [path], (reply) => reply.attributes()).catch((error) =>
      codeOf(error) === 'ENOENT' ? undefined : Promise.reject(toError(error)),
    )
  }

  /** Runs a step that may be repeated, and runs it again on a new session after a cut. */
  async persist<Value>(step: () => Promise<Value>): Promise<Value> {
    for (;;) {
      await this.#reconnecting
      const session = this.#session
      try {
        const value = await this.#inOrder(step)
        this.#retries.reset()
        return value
      } catch (error) {
        if (codeOf(error) !== 'ERR_CONNECTION' || !this.onReconnect || this.#released.signal.aborted) {
          throw error
        }
        if (session === this.#session) {
          this.#reconnecting ??= this.#reconnect(error).then(() => void (this.#reconnecting = undefined))
        }
      }
    }
  }

  /** Waits until the server has been silent for `idleTimeout`. Other files' requests may be ahead of this one. */
  async wait<Value>(waiting: Promise<Value>): Promise<Value> {
    for (;;) {
      const session = this.#session
      const { received } = session
      try {
        return await withTimeout(unlessAborted(waiting, this.#released.signal), 'idleTimeout', this)
      } catch (error) {
        if (codeOf(error) !== 'ERR_TIMEOUT') throw error
        if (session.received > received) continue
        // A session that has stalled is of no use to anyone.
        this.#session.end(error as Error)
        throw error
      }
    }
  }

  release(): void {
    if (this.#released.signal.aborted) return
    this.#released.abort()
    this.#session.release()
  }

  /** After a cut, one step goes ahead of the rest. A link that fails under load then still gets somewhere. */
  #inOrder<Value>(step: () => Promise<Value>): Promise<Value> {
    if (!this.#wasCut) return step()
    if (this.#scout) return this.#scout.then(step)
    const scouting = step()
    this.#scout = handled(scouting.then(() => void (this.#wasCut = false)))
    return scouting
  }

  async #reconnect(cause: unknown): Promise<void> {
    for (let failure = cause; ;) {
      if (codeOf(failure) !== 'ERR_CONNECTION' || !this.#retries.take()) throw failure
      await sleep(this.#retries.backOff / 4, this.#released.signal)
      this.#wasCut = true
      this.#scout = undefined
      this.#session.release()
      this.#session = SftpSession.take(this.call, this.name)
      try {
        await this.logIn(this.#released.signal)
        return await this.onReconnect?.()
      } catch (error) {
        failure = error
      }
    }
  }

  #explained(error: unknown): Error {
    return error instanceof Garbled ? garbledError(this.name, error) : toError(error)
  }
}

// ssh's own window is 2 MB, so more than this only waits in buffers.
export const IN_FLIGHT = 4 * 1024 * 1024

export function isFolder({ mode = 0 }: Attributes): boolean {
  return (mode & 0o170000) === 0o040000
}
