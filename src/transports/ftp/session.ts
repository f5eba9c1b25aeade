import type { Socket } from 'node:net'
import { TLSSocket } from 'node:tls'
import basicFtp, { type FTPResponse } from 'basic-ftp'
import { codeOf, OpenError } from '../../errors.js'
import { endpointOf } from '../../network/connections/dial.js'
import { proxyFor } from '../../network/connections/proxy.js'
import { connectWithTimeout } from '../../network/connections/route.js'
import { secure, tlsSettings } from '../../network/connections/secure.js'
import { connectionError, withTimeout } from '../../network/failures.js'
import { deferred, handled, ignore, onAbort } from '../../system/promises.js'
import type { RemoteFile } from './remote-file.js'

const { Client, FTPError } = basicFtp

/** A transfer that the server has agreed to. */
export interface Transfer {
  socket: Socket
  /** The server's last word on it. The data outlives the control connection, which a server may drop once it has said that. */
  verdict: Promise<FTPResponse>
}

/** A control connection, logged in. basic-ftp speaks on it, while the connections themselves are ours. */
export class Session {
  readonly file: RemoteFile
  // The time limits are ours.
  readonly client = new Client(0)
  readonly #cancel = new AbortController()
  /** Data connections go only here, whatever address the server names. */
  #peer = ''
  #proxy: URL | undefined
  #data: Socket | undefined
  #lacksEpsv = false

  constructor(file: RemoteFile) {
    this.file = file
  }

  async logIn(): Promise<void> {
    const { client, file } = this
    const { host, port } = endpointOf(file.url)
    const secured = file.url.protocol === 'ftps:'
    this.#proxy = proxyFor(file.url, file.options)
    const socket = await this.#connect(host, port)
    this.#peer = this.#proxy ? host : (socket.remoteAddress ?? host)
    client.ftp.socket = socket.resume()
    await this.wait(this.#exchange(undefined), 'connectTimeout')
    if (secured) await this.wait(client.useTLS(tlsSettings(host, file.options.tls)))
    // Some servers want this before a login that is not ASCII, and others heed it only afterwards.
    await this.ask(client.send('OPTS UTF8 ON'))
    const { username, password } = file.credentials
    // A server may quote a command that it does not understand.
    const hide = (text: string) => (password ? text.replaceAll(password, '***') : text)
    const redacted = (error: Error) =>
      error instanceof FTPError ? new FTPError({ code: error.code, message: hide(error.message) }) : error
    await this.wait(client.login(username, password).catch((error: Error) => Promise.reject(redacted(error))))
    if (/[^ -~]/.test(file.path)) await this.ask(client.send('OPTS UTF8 ON'))
    for (const command of [
      ...(secured ? ['PBSZ 0', 'PROT P'] : []),
      file.type === 'i' ? 'TYPE I' : 'TYPE A',
    ]) {
      await this.wait(client.send(command))
    }
  }

  /** Opens a data connection. `start` then gives the command that uses it. */
  async openData(): Promise<(command: string, adopt: (socket: Socket) => void) => Promise<Transfer>> {
    const raw = (this.#data = await this.#connect(this.#peer, await this.#passivePort()))
    return async (command, adopt) => {
      const agreed = deferred()
      const verdict = handled(this.#exchange(command, agreed.resolve))
      const { socket: control, tlsOptions, tlsSessionStore } = this.client.ftp
      if (!(control instanceof TLSSocket)) {
        adopt(raw)
        await this.wait(Promise.race([agreed.promise, verdict]))
        return { socket: raw, verdict }
      }
      // Servers check that the data connection goes on with the control connection's TLS session.
      const settings = { ...tlsOptions, session: tlsSessionStore ?? control.getSession() }
      const securing = handled(
        secure(raw, settings, this.#cancel.signal).then((socket) => {
          this.#data = socket.on('session', (session: Buffer) => (this.client.ftp.tlsSessionStore = session))
          adopt(socket)
          return socket
        }),
      )
      await this.wait(Promise.race([agreed.promise, verdict]))
      return { socket: await this.wait(Promise.race([securing, verdict.then(() => securing)])), verdict }
    }
  }

  /** Waits for the server, and puts any failure in our words. */
  async wait<Value>(
    reply: Promise<Value>,
    limit: 'connectTimeout' | 'idleTimeout' = 'idleTimeout',
  ): Promise<Value> {
    const { name } = this.file
    try {
      return await withTimeout(reply, limit, this.file)
    } catch (cause) {
      if (!(cause instanceof FTPError)) throw connectionError(name, cause)
      throw new OpenError(
        'ERR_FTP',
        `The server of ${name} answered "${cause.message.trim()}". ${adviceFor(cause, this.file.url)}`,
        { cause },
      )
    }
  }

  /** For what a server need not support. */
  ask<Value>(reply: Promise<Value>): Promise<Value | undefined> {
    return this.wait(
      reply.catch((error: Error) =>
        this.client.closed || codeOf(error) === 421 ? Promise.reject(error) : undefined,
      ),
    )
  }

  cut(): void {
    // A plain close would tell the server that an upload is whole. Node cannot reset a TLS socket, but there the
    // missing close_notify says the same. A reset of a socket that is shutting down never closes it.
    const data = this.#data
    if (data?.writable && !(data instanceof TLSSocket)) data.resetAndDestroy()
    else data?.destroy()
    this.#cancel.abort(new Error('the connection was closed'))
    this.client.close()
  }

  #connect(host: string, port: number): Promise<Socket> {
    const route = { host, port, proxy: this.#proxy, proxyCa: this.file.options.tls?.ca }
    return connectWithTimeout(route, this.file, this.#cancel)
  }

  async #passivePort(): Promise<number> {
    const extended = this.#lacksEpsv ? undefined : await this.ask(this.client.send('EPSV'))
    const port = Number(/\((.)\1\1(\d+)\1\)/.exec(extended?.message ?? '')?.[2])
    if (port > 0 && port < 65_536) return port
    this.#lacksEpsv = true
    const { message } = await this.wait(this.client.send('PASV'))
    const [, high, low] = /(?:\d+, *){4}(\d+), *(\d+)/.exec(message.slice(4, 1000)) ?? []
    if (low) return (Number(high) & 255) * 256 + (Number(low) & 255)
    throw new OpenError('ERR_FTP', `The server of ${this.file.name} named no port in "${message.trim()}".`)
  }

  /** Sends a command, if any, and resolves to the reply that is not a preliminary one. */
  #exchange(command: string | undefined, onPreliminary = ignore): Promise<FTPResponse> {
    return this.client.ftp.handle(command, (reply, task) => {
      if (reply instanceof Error) task.reject(reply)
      else if (reply.code < 200) onPreliminary()
      else if (reply.code < 300) task.resolve(reply)
      else task.reject(new FTPError(reply))
    }) as Promise<FTPResponse>
  }
}

function adviceFor({ code, message }: FTPResponse, url: URL): string {
  if (url.protocol === 'ftp:' && /TLS|SSL|encrypt/i.test(message)) {
    return 'It wants encryption: use ftps: in the URL.'
  }
  if (code === 530) return 'Check the credentials.'
  return code < 500 ? 'Try again later.' : "Check the path and the account's rights."
}

/** Runs `opening`, and cuts the connections if it fails or `signal` aborts. */
export async function unlessCut<Value>(
  holder: { cut(): void },
  signal: AbortSignal | undefined,
  opening: () => Promise<Value>,
): Promise<Value> {
  const stopListening = onAbort(signal, () => holder.cut())
  try {
    return await opening()
  } catch (error) {
    holder.cut()
    throw error
  } finally {
    stopListening()
  }
}
