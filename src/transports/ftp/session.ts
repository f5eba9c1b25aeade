import type { Socket } from 'node:net'
import { TLSSocket } from 'node:tls'
import basicFtp, { type FTPResponse } from 'basic-ftp'
import { codeOf, OpenError } from '../../errors.js'
import { endpointOf } from '../../network/connections/dial.js'
import { proxyFor } from '../../network/connections/proxy.js'
import { connectWithTimeout } from '../../network/connections/route.js'
import { startTls, tlsConnectOptions } from '../../network/connections/tls.js'
import { connectionError, withTimeout } from '../../network/errors.js'
import { deferred, handled, ignore, onAbort } from '../../system/promises.js'
import type { RemoteFile } from './remote-file.js'

const { Client, FTPError } = basicFtp

/** The reply code with which a server announces that it is closing the control connection. */
export const SERVICE_CLOSING = 421
const NOT_LOGGED_IN = 530
const MAX_PORT = 65_535
// Only this much of a PASV reply is searched, which keeps the regular expression fast on a huge reply.
const MAX_PASV_REPLY_LENGTH = 1000

/** A transfer that the server has accepted. */
export interface Transfer {
  socket: Socket
  /** The server may close the control connection after this reply. The data can still be read from `socket`. */
  finalReply: Promise<FTPResponse>
}

/** Sends the command that uses a data connection. `onSocket` is called as soon as the socket is ready for data. */
type StartTransfer = (command: string, onSocket: (socket: Socket) => void) => Promise<Transfer>

/** An FTP control connection. basic-ftp handles the protocol, but this class opens and owns the sockets. */
export class Session {
  readonly file: RemoteFile
  // The 0 disables the timeout of basic-ftp, because waitFor applies the timeout options.
  readonly client = new Client(0)
  readonly #controller = new AbortController()
  /** Data connections always go to this host, whatever address the server sends. */
  #dataHost = ''
  #proxy: URL | undefined
  #dataSocket: Socket | undefined
  #supportsEpsv = true

  constructor(file: RemoteFile) {
    this.file = file
  }

  async logIn(): Promise<void> {
    const { client, file } = this
    const { host, port } = endpointOf(file.url)
    const usesTls = file.url.protocol === 'ftps:'
    this.#proxy = proxyFor(file.url, file.options)
    const socket = await this.#connect(host, port)
    this.#dataHost = this.#proxy ? host : (socket.remoteAddress ?? host)
    client.ftp.socket = socket.resume()
    const greeting = this.#request(undefined)
    await this.waitFor(greeting, 'connectTimeout')
    if (usesTls) await this.waitFor(client.useTLS(tlsConnectOptions(host, file.options.tls)))
    // Some servers need this before a login with non-ASCII credentials, and others honor it only after the login.
    await this.waitForOptional(client.send('OPTS UTF8 ON'))
    const { username, password } = file.credentials
    await this.waitFor(
      client.login(username, password).catch((error: Error) => Promise.reject(redact(error, password))),
    )
    if (/[^ -~]/.test(file.path)) await this.waitForOptional(client.send('OPTS UTF8 ON'))
    if (usesTls) {
      await this.waitFor(client.send('PBSZ 0'))
      await this.waitFor(client.send('PROT P'))
    }
    await this.waitFor(client.send(file.type === 'binary' ? 'TYPE I' : 'TYPE A'))
  }

  /** Opens a passive data connection, and returns the function that starts a transfer on it. */
  async openDataConnection(): Promise<StartTransfer> {
    const port = await this.#requestPassivePort()
    const tcpSocket = await this.#connect(this.#dataHost, port)
    this.#dataSocket = tcpSocket
    return async (command, onSocket) => {
      const accepted = deferred()
      const finalReply = handled(this.#request(command, accepted.resolve))
      const { socket: controlSocket, tlsOptions, tlsSessionStore } = this.client.ftp
      if (!(controlSocket instanceof TLSSocket)) {
        onSocket(tcpSocket)
        await this.waitFor(Promise.race([accepted.promise, finalReply]))
        return { socket: tcpSocket, finalReply }
      }
      // Servers check that the data connection resumes the TLS session of the control connection.
      const options = { ...tlsOptions, session: tlsSessionStore ?? controlSocket.getSession() }
      const handshake = handled(
        startTls(tcpSocket, options, this.#controller.signal).then((tlsSocket) => {
          tlsSocket.on('session', (session: Buffer) => {
            this.client.ftp.tlsSessionStore = session
          })
          this.#dataSocket = tlsSocket
          onSocket(tlsSocket)
          return tlsSocket
        }),
      )
      await this.waitFor(Promise.race([accepted.promise, finalReply]))
      // An error reply ends the wait for the handshake, but a successful one does not.
      const socket = await this.waitFor(Promise.race([handshake, finalReply.then(() => handshake)]))
      return { socket, finalReply }
    }
  }

  /** Waits for the server within a timeout, and converts any failure to one of the library's errors. */
  async waitFor<Value>(
    promise: Promise<Value>,
    timeoutOption: 'connectTimeout' | 'idleTimeout' = 'idleTimeout',
  ): Promise<Value> {
    const { name, url } = this.file
    try {
      return await withTimeout(promise, timeoutOption, this.file)
    } catch (cause) {
      if (!(cause instanceof FTPError)) throw connectionError(name, cause)
      throw new OpenError(
        'ERR_FTP',
        `The FTP server for ${name} replied "${cause.message.trim()}". ${adviceFor(cause, url)}`,
        { cause },
      )
    }
  }

  /** Waits for a command that the server may not support. If it fails but the connection survives, returns `undefined`. */
  waitForOptional<Value>(promise: Promise<Value>): Promise<Value | undefined> {
    const throwIfDisconnected = (error: Error) =>
      this.client.closed || codeOf(error) === SERVICE_CLOSING ? Promise.reject(error) : undefined
    return this.waitFor(promise.catch(throwIfDisconnected))
  }

  destroy(): void {
    // A normal close would tell the server that an upload is complete, so the data connection is reset.
    // Node cannot reset a TLS socket, but there the missing close_notify alert has the same effect.
    // A socket that is already shutting down is not reset either, because it would then never close.
    const socket = this.#dataSocket
    if (socket?.writable && !(socket instanceof TLSSocket)) socket.resetAndDestroy()
    else socket?.destroy()
    this.#controller.abort(new Error('the connection was closed'))
    this.client.close()
  }

  #connect(host: string, port: number): Promise<Socket> {
    const route = { host, port, proxy: this.#proxy, proxyCa: this.file.options.tls?.ca }
    return connectWithTimeout(route, this.file, this.#controller)
  }

  async #requestPassivePort(): Promise<number> {
    if (this.#supportsEpsv) {
      // The reply contains "(|||port|)", with any character as the delimiter.
      const reply = await this.waitForOptional(this.client.send('EPSV'))
      const port = Number(/\((.)\1\1(\d+)\1\)/.exec(reply?.message ?? '')?.[2])
      if (port > 0 && port <= MAX_PORT) return port
      this.#supportsEpsv = false
    }
    // After its code, the reply has six numbers: four bytes of the address, and two of the port.
    const { message } = await this.waitFor(this.client.send('PASV'))
    const text = message.slice('227 '.length, MAX_PASV_REPLY_LENGTH)
    const [, highByte, lowByte] = /(?:\d+, *){4}(\d+), *(\d+)/.exec(text) ?? []
    if (lowByte) return (Number(highByte) & 0xff) * 256 + (Number(lowByte) & 0xff)
    throw new OpenError(
      'ERR_FTP',
      `The FTP server for ${this.file.name} sent a PASV reply without a port: "${message.trim()}".`,
    )
  }

  /** Sends `command`, if there is one, and resolves to the first reply that is not preliminary (1xx). */
  #request(command: string | undefined, onPreliminary = ignore): Promise<FTPResponse> {
    return this.client.ftp.handle(command, (reply, task) => {
      if (reply instanceof Error) task.reject(reply)
      else if (reply.code < 200) onPreliminary()
      else if (reply.code < 300) task.resolve(reply)
      else task.reject(new FTPError(reply))
    }) as Promise<FTPResponse>
  }
}

/** Removes the password from an error reply, because a server may quote a command that it does not understand. */
function redact(error: Error, password: string): Error {
  if (!(error instanceof FTPError)) return error
  const message = password ? error.message.replaceAll(password, '***') : error.message
  return new FTPError({ code: error.code, message })
}

function adviceFor({ code, message }: FTPResponse, url: URL): string {
  if (url.protocol === 'ftp:' && /TLS|SSL|encrypt/i.test(message)) {
    return 'The server requires encryption: use ftps: in the URL.'
  }
  if (code === NOT_LOGGED_IN) return 'Check the credentials.'
  return code < 500 ? 'Try again later.' : "Check the path and the account's permissions."
}

/** Runs `open`, and destroys `resource` if that fails or if `signal` aborts in the meantime. */
export async function destroyOnFailure<Value>(
  resource: { destroy(): void },
  signal: AbortSignal | undefined,
  open: () => Promise<Value>,
): Promise<Value> {
  const removeAbortListener = onAbort(signal, () => resource.destroy())
  try {
    return await open()
  } catch (error) {
    resource.destroy()
    throw error
  } finally {
    removeAbortListener()
  }
}
