import { spawn, type ChildProcessWithoutNullStreams } from 'node:child_process'
import type { Socket } from 'node:net'
import { OpenError, toError } from '../../errors.js'
import { connectionError } from '../../network/failures.js'
import { findProgram } from '../../system/processes/programs.js'
import { deferred, handled, ignore, type Deferred } from '../../system/promises.js'
import { setChildRef } from '../../system/runtime.js'
import { clearTimeout, setTimeout, settlesWithin } from '../../system/timers.js'
import {
  EXTENDED,
  Garbled,
  INIT,
  LARGEST_PACKET,
  packet,
  PacketSplitter,
  STATUS,
  VERSION_REPLY,
  type Packet,
  type PacketField,
} from './packets.js'
import { sshEnvironment, sshFailure, type SshCall } from './ssh.js'

// How long, in milliseconds, a session is kept for the next file.
const KEPT_FOR = 5000
// Every server takes this much in one request.
const SAFE_CHUNK = 32 * 1024

const sessions = new Map<string, SftpSession>()

/** One ssh and the requests that are on their way through it. Files that are open at once share it. */
export class SftpSession {
  readonly extensions = new Set<string>()
  /** The most bytes to read or write in one request. */
  chunkSize = SAFE_CHUNK
  /** How many bytes have come. */
  received = 0
  /** Resolves when it has logged in. */
  readonly ready: Promise<void>
  readonly #key: string
  readonly #name: string
  readonly #ssh: ChildProcessWithoutNullStreams
  readonly #pending = new Map<number, Deferred<Packet>>()
  readonly #splitter = new PacketSplitter()
  #lastId = 0
  #users = 0
  #complaint = ''
  #failure: Error | undefined
  #timer: NodeJS.Timeout | undefined

  /** The caller must `release` it. */
  static take(call: SshCall, name: string): SftpSession {
    const key = JSON.stringify([call, process.env.PATH, process.env.HOME, process.env.SSH_AUTH_SOCK])
    const session = sessions.get(key) ?? new SftpSession(call, key, name)
    sessions.set(key, session)
    session.#users++
    clearTimeout(session.#timer)
    if (session.#pending.size > 0) session.#hold(true)
    return session
  }

  private constructor(call: SshCall, key: string, name: string) {
    if (!findProgram('ssh')) {
      throw new OpenError(
        'ERR_MISSING_TOOL',
        `Cannot open ${name}: SFTP needs the ssh program. Install OpenSSH's client.`,
      )
    }
    const [env, cleanUp] = sshEnvironment(call)
    const ssh = (this.#ssh = spawn('ssh', call.args, { env }))
    const greeting = deferred<Packet>()
    this.#key = key
    // Its errors may reach those who have opened other paths.
    this.#name = name.replace(/(?<=\/\/[^/]*)\/.*/, '')
    this.#pending.set(0, greeting)
    this.ready = handled(this.#greet(greeting.promise).finally(cleanUp))
    ssh.on('error', (error) => this.end(connectionError(name, error)))
    if (ssh.pid === undefined) return
    // Its last words may come after its exit. A ControlMaster that it has left behind would hold the pipes for ever.
    const closed = new Promise((resolve) => ssh.once('close', resolve))
    ssh.once(
      'exit',
      () => void settlesWithin(closed, 100).then(() => this.end(sshFailure(this.#name, this.#complaint))),
    )
    ssh.stderr.on(
      'data',
      (chunk: Buffer) => (this.#complaint = (this.#complaint + chunk.toString()).slice(-4000)),
    )
    ssh.stdout.on('data', (chunk: Buffer) => this.#receive(chunk))
    ssh.stdin.on('error', ignore).write(Buffer.concat(packet(INIT, 3)))
  }

  get ended(): boolean {
    return this.#failure !== undefined
  }

  /** Resolves to the reply, also if that is a status of failure. Rejects only if the session ends. */
  request(type: number, ...fields: PacketField[]): Promise<Packet> {
    if (this.#failure) return Promise.reject(this.#failure)
    const id = (this.#lastId = (this.#lastId % 0xffffffff) + 1)
    const reply = deferred<Packet>()
    const { stdin } = this.#ssh
    if (this.#pending.size === 0) this.#hold(true)
    this.#pending.set(id, reply)
    stdin.cork()
    for (const piece of packet(type, id, ...fields)) stdin.write(piece)
    stdin.uncork()
    return reply.promise
  }

  release(): void {
    if (--this.#users > 0 || this.#failure) return
    // With nobody left to wait for them, neither a login nor a request may keep the script alive.
    if (this.#pending.has(0)) return this.end(new Error('the session was given up'))
    this.#hold(false)
    this.#timer = setTimeout(() => this.end(new Error('the session was idle')), KEPT_FOR).unref()
  }

  end(failure: Error): void {
    if (this.#failure) return
    this.#failure = failure
    sessions.delete(this.#key)
    clearTimeout(this.#timer)
    for (const reply of this.#pending.values()) reply.reject(failure)
    this.#pending.clear()
    this.#ssh.kill()
    for (const stream of this.#ssh.stdio ?? []) stream?.destroy()
  }

  async #greet(greeting: Promise<Packet>): Promise<void> {
    const version = await greeting
    for (version.number(); !version.ended; version.bytes()) this.extensions.add(version.bytes().toString())
    if (!this.extensions.has('limits@openssh.com')) return
    const limits = await this.request(EXTENDED, 'limits@openssh.com')
    if (limits.type === STATUS) return
    const [, read, write] = [limits.long(), limits.long(), limits.long()]
    this.chunkSize = Math.min(read || SAFE_CHUNK, write || SAFE_CHUNK, LARGEST_PACKET / 4)
  }

  #receive(chunk: Buffer): void {
    this.received += chunk.length
    try {
      for (const reply of this.#splitter.split(chunk)) {
        const id = reply.type === VERSION_REPLY ? 0 : reply.number()
        const waiting = this.#pending.get(id)
        if (!waiting) throw new Garbled('a packet answers no request')
        this.#pending.delete(id)
        waiting.resolve(reply)
      }
      if (this.#pending.size === 0) this.#hold(false)
    } catch (error) {
      this.end(garbledError(this.#name, toError(error)))
    }
  }

  #hold(holds: boolean): void {
    setChildRef(this.#ssh, holds)
    for (const stream of this.#ssh.stdio) (stream as Partial<Socket> | null)?.[holds ? 'ref' : 'unref']?.()
  }
}

export function garbledError(name: string, { message }: Error): OpenError {
  return new OpenError('ERR_BAD_RESPONSE', `The server of ${name} does not speak SFTP: ${message}.`)
}
