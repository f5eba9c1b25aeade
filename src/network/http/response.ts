import type { Dispatcher } from 'undici'
import type { Source } from '../../system/streams/source.js'
import { nextTurn } from '../../system/timers.js'
import type { Caller } from '../failures.js'

/** The body of a response as it comes, and who asked for it. */
export interface ResponseStream extends Caller {
  /** Whether all of it has come. */
  readonly complete: boolean
  read(): Promise<Buffer | null>
  /** Cuts the connection, unless the response has come whole. */
  close(): void
}

type Fields = Dispatcher.ResponseData['headers']

export class HttpResponse {
  readonly url: URL
  readonly status: number
  readonly statusText: string
  readonly stream: ResponseStream
  readonly #fields: Fields
  #headers: Headers | undefined

  constructor(
    url: URL,
    head: { statusCode: number; statusText?: string | undefined; headers: Fields },
    reply: ResponseStream,
  ) {
    this.url = url
    this.status = head.statusCode
    // A dispatcher from an older undici gives none.
    this.statusText = head.statusText ?? ''
    this.stream = reply
    this.#fields = head.headers
  }

  /** Made on first use: it costs as much as the rest of a small request. */
  get headers(): Headers {
    const pairs = () =>
      Object.entries(this.#fields).flatMap(([name, values = []]) =>
        [values].flat().map((value) => [name, asBytes(value)]),
      )
    return (this.#headers ??= new Headers(pairs()))
  }

  get accepted(): boolean {
    const { check = true } = this.stream.options
    return (
      (this.status >= 200 && this.status < 300) ||
      (typeof check === 'boolean' ? !check : check.includes(this.status))
    )
  }

  /** As the server named them, also labels that are no codings. */
  get contentEncoding(): string[] {
    return (
      this.header('content-encoding')
        ?.toLowerCase()
        .match(/[^\s,]+/g)
        ?.filter((coding) => coding !== 'identity') ?? []
    )
  }

  /** Of the body as it is sent. */
  get contentLength(): number | undefined {
    const value = this.header('content-length')
    return value && /^\d+$/.test(value) ? Number(value) : undefined
  }

  /** The body as it is sent. */
  get body(): Source {
    const close = () => Promise.resolve(this.stream.close())
    return { read: () => this.stream.read(), close, abort: close }
  }

  header(name: string): string | undefined {
    const value = this.#fields[name]
    return Array.isArray(value) ? value.join(', ') : value
  }

  /** Of a header that cannot be a list, the first value counts. */
  get location(): string | undefined {
    return this.values('location').find(Boolean)
  }

  values(name: string): string[] {
    return [this.#fields[name] ?? []].flat()
  }

  /** A header that holds a time, in milliseconds since 1970, or NaN. */
  time(name: string): number {
    // The oldest of HTTP's date formats has no zone, and JavaScript would take it for local time.
    return Date.parse(
      this.header(name)
        ?.replace(/(:\d\d \d{4})$/, '$1 GMT')
        .replace(/^[^:]*$/, '') ?? '',
    )
  }
}

// Headers takes only Latin-1, and undici decodes some values as UTF-8.
function asBytes(value: string): string {
  return /[\u0100-\uffff]/.test(value) ? Buffer.from(value).toString('latin1') : value
}

/** Closes a response whose body is not wanted. A short one has come with the head, and letting it end keeps the connection. */
export async function discardBody({ stream: reply }: HttpResponse): Promise<void> {
  if (!reply.complete) await nextTurn()
  reply.close()
}
