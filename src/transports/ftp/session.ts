import { isUtf8 } from 'node:buffer'
import { once } from 'node:events'
import { isIP } from 'node:net'
import { TLSSocket } from 'node:tls'
import { Client, FTPError } from 'basic-ftp'
import { codeOf, misuse, OpenError } from '../../errors.js'
import type { OpenOptions } from '../../spec/options.js'
import type { UrlTarget } from '../../spec/values.js'
import { connectionError, inTime } from '../network.js'
import { credentialsIn, percentDecode, type Credentials } from '../percent.js'

const ANONYMOUS = { username: 'anonymous', password: 'anonymous@' }

/** The control connection for one file. */
export class Session {
  readonly url: URL
  readonly name: string
  readonly options: OpenOptions
  /** Relative to the login folder, unless it starts with %2F or a second slash. */
  readonly path: string
  // The time limits are ours. The data connection goes only to the control connection's host.
  readonly client = new Client(0, { allowSeparateTransferHost: false })
  readonly #credentials: Credentials

  constructor({ url, name }: UrlTarget, options: OpenOptions) {
    const path = percentDecode(url.pathname.slice(1).replace(/;type=i$/i, ''))
    this.url = url
    this.name = name
    this.options = options
    this.path = path.toString()
    this.#credentials = options.auth ?? credentialsIn(url) ?? ANONYMOUS
    if (/[\0\r\n]/.test(this.path + this.#credentials.username + this.#credentials.password)) {
      throw misuse(`Cannot open ${name}: an FTP path or credential cannot hold CR, LF or NUL.`)
    }
    if (!isUtf8(path)) throw misuse(`Cannot open ${name}: its path is not UTF-8.`)
    if (/(^|\/)$/.test(this.path) || !url.hostname) {
      throw misuse(`Cannot open ${name}: an FTP URL must name a host and a file.`)
    }
    if (options.proxy) {
      throw misuse(`Cannot open ${name} through the option 'proxy': FTP only connects directly.`)
    }
  }

  async logIn(): Promise<void> {
    const { client, url } = this
    const host = url.hostname.replace(/^\[|\]$/g, '')
    const secure = url.protocol === 'ftps:'
    await this.wait(client.connect(host, Number(url.port || 21)), 'connectTimeout')
    if (secure) {
      await this.wait(
        client.useTLS({ ...this.options.tls, host, ...(isIP(host) ? {} : { servername: host }) }),
      )
    }
    await this.ask(client.send('OPTS UTF8 ON'))
    const { username, password } = this.#credentials
    // A server may quote a command that it does not understand.
    const hide = (text: string) => (password ? text.replaceAll(password, '***') : text)
    const redacted = (error: Error) =>
      error instanceof FTPError ? new FTPError({ code: error.code, message: hide(error.message) }) : error
    await this.wait(client.login(username, password).catch((error: Error) => Promise.reject(redacted(error))))
    for (const command of secure ? ['PBSZ 0', 'PROT P', 'TYPE I'] : ['TYPE I']) {
      await this.wait(client.send(command))
    }
  }

  /** Waits for the server, and puts any failure in our words. */
  async wait<Value>(
    reply: Promise<Value>,
    limit: 'connectTimeout' | 'idleTimeout' = 'idleTimeout',
  ): Promise<Value> {
    try {
      return await inTime(reply, limit, this)
    } catch (cause) {
      if (!(cause instanceof FTPError)) throw connectionError(this.name, cause)
      const advice =
        cause.code === 530 ? 'Check the credentials.' : "Check the path and the account's rights."
      throw new OpenError(
        'ERR_FTP',
        `The server of ${this.name} answered "${cause.message.trim()}". ${advice}`,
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

  /** basic-ftp may start an upload during the handshake, and an empty one would end before it. */
  async dataSecured(): Promise<void> {
    const data = this.client.ftp.dataSocket
    if (data instanceof TLSSocket && !(data.getFinished() && data.getPeerFinished())) {
      await once(data, 'secureConnect')
    }
  }

  cut(): void {
    // A plain close would tell the server that an upload is whole. Node cannot reset a TLS socket, but there the
    // missing close_notify says the same. A reset of a socket that is shutting down never closes it.
    const data = this.client.ftp.dataSocket
    if (data?.writable && !data.connecting && !(data instanceof TLSSocket)) data.resetAndDestroy()
    this.client.close()
  }
}
