import { changedError, codeOf, OpenError, toError } from '../../errors.js'
import { truncatedError } from '../../network/failures.js'
import { Retries } from '../../network/retries.js'
import { urlMetadata } from '../../network/url-metadata.js'
import { StreamReader } from '../../system/streams/chunks.js'
import { settlesWithin, sleep } from '../../system/timers.js'
import type { AnyChannel } from '../transport.js'
import { fromCrlf } from './line-ends.js'
import type { RemoteFile } from './remote-file.js'
import { Session, unlessCut } from './session.js'

/** What the server says of a file. Together they stand for its version. */
interface Stamp {
  size: number | undefined
  lastModified: Date | undefined
}

// How long, in milliseconds, a server gets to answer a transfer that we have cut.
const LAST_REPLY_WAIT = 1000

/** Reads a remote file, and goes on after a cut if the file is the same. */
export class Download {
  readonly #file: RemoteFile
  readonly #retries: Retries
  readonly #closed = new AbortController()
  #session: Session
  #stamp: Stamp = { size: undefined, lastModified: undefined }
  #data: { puller: StreamReader; verdict: Promise<unknown> } | undefined
  #first = 0
  #position = 0
  /** Set once the download has been resumed: what to throw if the rest proves not to fit. */
  #misfit: Error | undefined

  constructor(file: RemoteFile) {
    this.#file = file
    this.#retries = new Retries(file.options)
    this.#session = new Session(file)
  }

  /** `before` is the download that this one goes on from, after a seek. */
  async start(start: number, before?: Download): Promise<AnyChannel> {
    const { url, type, name } = this.#file
    const { size, lastModified } = (this.#stamp = await this.#logIn(before && (await before.#handOver())))
    if (before && !this.#hasStamp(before.#stamp)) throw changedError(name)
    const wanted = size === undefined ? 0 : start < 0 ? Math.max(0, size + start) : Math.min(start, size)
    const offset = await this.#retrieve(wanted)
    this.#first = this.#position = offset
    // eslint-disable-next-line @typescript-eslint/no-this-alias -- each seek makes another
    let latest: Download = this
    const readFrom = (from: number, { signal }: { signal: AbortSignal }) => {
      const [earlier, next] = [latest, (latest = new Download(this.#file))]
      return unlessCut(next, signal, () => next.start(from, earlier))
    }
    const read = () => this.#read()
    return {
      extent: { offset, size, readFrom: type === 'i' ? readFrom : undefined },
      facts: urlMetadata(url, { lastModified }),
      read: type === 'i' ? read : fromCrlf(read),
      close: () => this.cut(),
      abort: () => this.cut(),
    }
  }

  cut(): void {
    this.#closed.abort()
    this.#session.cut()
    this.#data?.puller.stop()
  }

  /** Ends the transfer, and gives up the control connection if that is still of use. */
  async #handOver(): Promise<Session | undefined> {
    if (this.#closed.signal.aborted || !this.#data) return undefined
    const session = this.#session
    this.#closed.abort()
    this.#data.puller.stop()
    if (!(await settlesWithin(this.#data.verdict, LAST_REPLY_WAIT)) || session.client.closed) {
      return void this.cut()
    }
    this.#session = new Session(this.#file)
    return session
  }

  #hasStamp({ size, lastModified }: Stamp): boolean {
    return size === this.#stamp.size && lastModified?.getTime() === this.#stamp.lastModified?.getTime()
  }

  async #logIn(loggedIn?: Session): Promise<Stamp> {
    const session = (this.#session = loggedIn ?? this.#session)
    if (this.#closed.signal.aborted) session.cut()
    const { path, type } = this.#file
    if (!loggedIn) await session.logIn()
    // The size of text is not that of its transfer.
    const size = type === 'i' ? await session.ask(session.client.size(path)) : undefined
    return { size, lastModified: type === 'd' ? undefined : await session.ask(session.client.lastMod(path)) }
  }

  /** Resolves to where the data starts: at `wanted`, or at 0 if the server cannot skip. */
  async #retrieve(wanted: number): Promise<number> {
    const session = this.#session
    const { path, type } = this.#file
    const start = await session.openData()
    const skips = wanted > 0 && (await session.ask(session.client.send(`REST ${wanted}`)))
    let puller: StreamReader | undefined
    const { socket, verdict } = await start(type === 'd' ? `NLST ${path}`.trim() : `RETR ${path}`, (data) => {
      // A server sends its last reply when it sees the connection close.
      puller = new StreamReader(data.once('end', () => data.end()).resume())
    })
    this.#data = { puller: puller as StreamReader, verdict }
    // After a refusal the data connection may stay open. What is on its way is still taken.
    verdict.catch((error) => codeOf(error) !== 421 && typeof codeOf(error) === 'number' && socket.end())
    return skips ? wanted : 0
  }

  async #read(): Promise<Buffer | null> {
    for (;;) {
      const { size } = this.#stamp
      let cause: unknown
      try {
        const chunk = await this.#readData()
        if (chunk) this.#retries.reset()
        this.#position += chunk?.length ?? 0
        // A server that agrees to skip and then starts afresh gives itself away by sending too much.
        if (this.#misfit && this.#position > (size ?? Infinity)) break
        if (this.#first > 0 && this.#position >= (size ?? Infinity) + this.#first) {
          throw new OpenError(
            'ERR_BAD_RESPONSE',
            `The server of ${this.#file.name} agreed to skip ${this.#first} bytes, but sent as many as the whole file has. Read it from its start.`,
          )
        }
        if (chunk || size === undefined || this.#position >= size) return chunk
      } catch (error) {
        if (!isCut(error) || this.#closed.signal.aborted) throw error
        // The control connection was lost, but the size vouches for the data.
        if (this.#position === size && this.#data?.puller.complete && !isRefusal(error)) return null
        cause = error
      }
      await this.#resume(cause)
    }
    throw this.#misfit
  }

  async #readData(): Promise<Buffer | null> {
    const { puller, verdict } = this.#data as { puller: StreamReader; verdict: Promise<unknown> }
    const chunk = await this.#session.wait(puller.read()).catch(async (error: unknown) => {
      // The reply says why the data was cut, if it comes soon.
      if (isCut(error) && (await settlesWithin(verdict, 200))) await this.#session.wait(verdict)
      throw error
    })
    // A cut data connection looks like a finished one. Only the final reply tells them apart.
    if (!chunk) await this.#session.wait(verdict)
    return chunk
  }

  async #resume(cause: unknown): Promise<void> {
    const { size, lastModified } = this.#stamp
    const giveUp = (why: string) =>
      isRefusal(cause)
        ? toError(cause)
        : truncatedError(this.#file.name, this.#position - this.#first, why, cause)
    if (size === undefined || !lastModified) throw giveUp('the server gives no size and time to resume by')
    this.#misfit = giveUp('the server cannot resume it')
    for (;;) {
      if (!this.#retries.take()) throw giveUp(`the server gave its size as ${size}, and no retries are left`)
      this.#session.cut()
      await sleep(this.#retries.backOff / 4, this.#closed.signal)
      this.#session = new Session(this.#file)
      try {
        if (!this.#hasStamp(await this.#logIn())) throw giveUp('it has changed since')
        if ((await this.#retrieve(this.#position)) !== this.#position) throw this.#misfit
        return
      } catch (error) {
        if (error === cause || !isCut(error)) throw error
      }
    }
  }
}

function isRefusal(error: unknown): boolean {
  return codeOf(error) === 'ERR_FTP' && codeOf((error as Error).cause) !== 421
}

/** A failure that another try may get past: of the network, or one that the server calls passing. */
function isCut(error: unknown): boolean {
  return (
    codeOf(error) === 'ERR_CONNECTION' ||
    (codeOf(error) === 'ERR_FTP' && Number(codeOf((error as Error).cause)) < 500)
  )
}
