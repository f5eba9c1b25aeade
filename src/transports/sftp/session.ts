import { spawn, type ChildProcessWithoutNullStreams } from 'node:child_process'
import type { Socket } from 'node:net'
import { OpenError, toError } from '../../errors.js'
import { connectionError } from '../../network/errors.js'
import { deferred, handled, ignore, type Deferred } from '../../system/promises.js'
import { setChildRef } from '../../system/runtime.js'
import { clearTimeout, setTimeout, settlesWithin } from '../../system/timers.js'
import {
  encodePacket,
  EXTENDED,
  EXTENDED_REPLY,
  INIT,
  MAX_PACKET_SIZE,
  PacketSplitter,
  PROTOCOL_VERSION,
  ProtocolError,
  VERSION,
  type Packet,
  type PacketField,
} from './packets.js'
import { badResponseError } from './responses.js'
import { findSsh, sshEnvironment, sshExitError, type SshCommand } from './ssh.js'

// How long an unused session stays open for the next file.
const KEEP_ALIVE_MS = 5000
// How long to wait for the rest of stderr after ssh has exited.
const STDERR_TIMEOUT_MS = 100
const MAX_STDERR_LENGTH = 4000
// Every server accepts this many bytes in one request.
const DEFAULT_CHUNK_SIZE = 32 * 1024
const MAX_CHUNK_SIZE = MAX_PACKET_SIZE / 4
// Room for the fields that come before the data in a packet.
const MAX_HEADER_SIZE = 1024
// The INIT and VERSION packets have no request ID, so they use one that no other request gets.
const HANDSHAKE_ID = 0
const MAX_REQUEST_ID = 0xffffffff

interface PendingRequest {
  response: Deferred<Packet>
  /** Whether the caller has stopped waiting for a response that may never come. */
  isAbandoned?: (() => boolean) | undefined
}

const sessions = new Map<string, SftpSession>()

/** One `ssh` process and its pending requests. Files that are open on the same server share a session. */
export class SftpSession {
  readonly extensions = new Set<string>()
  /** The maximum number of bytes to read or write in one request. */
  chunkSize = DEFAULT_CHUNK_SIZE
  bytesReceived = 0
  /** Resolves after the login and the SFTP handshake. */
  readonly ready: Promise<void>
  readonly #key: string
  readonly #serverName: string
  readonly #ssh: ChildProcessWithoutNullStreams
  readonly #pending = new Map<number, PendingRequest>()
  readonly #splitter = new PacketSplitter()
  #lastId = 0
  #refCount = 0
  #stderr = ''
  #error: Error | undefined
  #idleTimer: NodeJS.Timeout | undefined

  /** Returns the open session for this command, or starts one. The caller must `release()` it. */
  static acquire(command: SshCommand, name: string): SftpSession {
    const key = JSON.stringify([command, process.env.PATH, process.env.HOME, process.env.SSH_AUTH_SOCK])
    const existing = sessions.get(key)
    const session = existing && !existing.#mayBeStuck() ? existing : new SftpSession(command, key, name)
    sessions.set(key, session)
    session.#refCount++
    clearTimeout(session.#idleTimer)
    if (session.#pending.size > 0) session.#setRef(true)
    return session
  }

  private constructor(command: SshCommand, key: string, name: string) {
    const program = findSsh()
    if (!program) {
      throw new OpenError(
        'ERR_MISSING_TOOL',
        `Cannot open ${name}: SFTP needs the ssh program. Install the OpenSSH client.`,
      )
    }
    const { env, cleanUp } = sshEnvironment(command)
    const ssh = spawn(program, command.args, { env })
    const versionPacket = deferred<Packet>()
    this.#ssh = ssh
    this.#key = key
    // The path is removed, because session errors also reach callers that opened other paths.
    this.#serverName = name.replace(/^([^/]*\/\/[^/]*)\/.*/, '$1')
    this.#pending.set(HANDSHAKE_ID, { response: versionPacket })
    this.ready = handled(this.#handshake(versionPacket.promise).finally(cleanUp))
    ssh.on('error', (error) => this.destroy(connectionError(name, error)))
    if (ssh.pid === undefined) return

    // The end of stderr can arrive after 'exit'. But 'close' may never come, because another process can keep the
    // pipes open, such as a proxy command or the master of a shared connection.
    const closed = new Promise((resolve) => ssh.once('close', resolve))
    ssh.once('exit', (exitCode) => {
      void settlesWithin(closed, STDERR_TIMEOUT_MS).then(() => {
        const wasReady = !this.#pending.has(HANDSHAKE_ID)
        this.destroy(sshExitError(this.#serverName, { stderr: this.#stderr, exitCode, wasReady }))
      })
    })
    ssh.stderr.on('data', (chunk: Buffer) => {
      this.#stderr = (this.#stderr + chunk.toString()).slice(-MAX_STDERR_LENGTH)
    })
    ssh.stdout.on('data', (chunk: Buffer) => this.#onData(chunk))
    ssh.stdin.on('error', ignore)
    ssh.stdin.write(Buffer.concat(encodePacket(INIT, PROTOCOL_VERSION)))
  }

  /** Resolves to the response, even if that is an error status. Rejects only if the session is destroyed. */
  request(type: number, fields: PacketField[], isAbandoned?: () => boolean): Promise<Packet> {
    if (this.#error) return Promise.reject(this.#error)
    const id = (this.#lastId % MAX_REQUEST_ID) + 1
    this.#lastId = id
    const response = deferred<Packet>()
    const { stdin } = this.#ssh
    if (this.#pending.size === 0) this.#setRef(true)
    this.#pending.set(id, { response, isAbandoned })
    stdin.cork()
    for (const buffer of encodePacket(type, id, ...fields)) stdin.write(buffer)
    stdin.uncork()
    return response.promise
  }

  release(): void {
    this.#refCount--
    if (this.#refCount > 0 || this.#error) return
    // Nobody is waiting any more, so neither a login nor a pending request may keep the process alive.
    if (this.#pending.has(HANDSHAKE_ID)) return this.destroy(new Error('the login was aborted'))
    this.#setRef(false)
    this.#idleTimer = setTimeout(() => this.destroy(new Error('the session was idle')), KEEP_ALIVE_MS).unref()
  }

  /** Kills ssh, and rejects all pending and future requests with `error`. */
  destroy(error: Error): void {
    if (this.#error) return
    this.#error = error
    if (sessions.get(this.#key) === this) sessions.delete(this.#key)
    clearTimeout(this.#idleTimer)
    for (const { response } of this.#pending.values()) response.reject(error)
    this.#pending.clear()
    this.#ssh.kill()
    for (const stream of this.#ssh.stdio ?? []) stream?.destroy()
  }

  /** OpenSSH answers in order, so one blocked request, as for a FIFO without a reader, blocks all that follow. */
  #mayBeStuck(): boolean {
    return [...this.#pending.values()].some(({ isAbandoned }) => isAbandoned?.())
  }

  /** Learns the server's extensions and size limits. */
  async #handshake(versionPacket: Promise<Packet>): Promise<void> {
    const packet = await versionPacket
    // A banner or a warning from the login does not explain a later failure.
    this.#stderr = ''
    packet.readUint32() // The protocol version.
    while (!packet.ended) {
      this.extensions.add(packet.readBytes().toString())
      packet.readBytes() // The extension's data.
    }
    if (!this.extensions.has('limits@openssh.com')) return
    const limits = await this.request(EXTENDED, ['limits@openssh.com'])
    if (limits.type !== EXTENDED_REPLY) return
    const maxPacketSize = limits.readUint64()
    const maxDataSize = maxPacketSize > MAX_HEADER_SIZE ? maxPacketSize - MAX_HEADER_SIZE : Infinity
    const maxReadSize = limits.readUint64() || DEFAULT_CHUNK_SIZE
    const maxWriteSize = limits.readUint64() || DEFAULT_CHUNK_SIZE
    this.chunkSize = Math.min(maxReadSize, maxWriteSize, maxDataSize, MAX_CHUNK_SIZE)
  }

  #onData(chunk: Buffer): void {
    this.bytesReceived += chunk.length
    try {
      for (const packet of this.#splitter.split(chunk)) {
        const id = packet.type === VERSION ? HANDSHAKE_ID : packet.readUint32()
        const response = this.#pending.get(id)?.response
        if (!response) throw new ProtocolError('a response matches no request')
        this.#pending.delete(id)
        response.resolve(packet)
      }
      if (this.#pending.size === 0) this.#setRef(false)
    } catch (error) {
      this.destroy(badResponseError(this.#serverName, toError(error).message))
    }
  }

  /** Sets whether ssh and its pipes keep the event loop alive. */
  #setRef(ref: boolean): void {
    setChildRef(this.#ssh, ref)
    for (const stream of this.#ssh.stdio as (Partial<Socket> | null)[]) {
      // On a closed pipe, each of these calls would add a listener that is never removed.
      if (stream?.destroyed) continue
      if (ref) stream?.ref?.()
      else stream?.unref?.()
    }
  }
}
