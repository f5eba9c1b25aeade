import type { Dispatcher } from 'undici'
import type { Source } from '../../system/streams/source.js'
import { nextTurn } from '../../system/timers.js'
import type { Caller } from '../errors.js'

/** The undecoded body of a response, with the name and options of its request. */
export interface ResponseStream extends Caller {
  /** Whether the whole body has arrived. */
  readonly complete: boolean
  read(): Promise<Buffer | null>
  /** Destroys the connection, unless the whole body has arrived. */
  close(): void
}

type RawHeaders = Dispatcher.ResponseData['headers']

export class HttpResponse {
  readonly url: URL
  readonly status: number
  readonly statusText: string
  readonly stream: ResponseStream
  readonly #rawHeaders: RawHeaders
  #headers: Headers | undefined

  constructor(
    url: URL,
    data: { statusCode: number; statusText?: string | undefined; headers: RawHeaders },
    stream: ResponseStream,
  ) {
    this.url = url
    this.status = data.statusCode
    // A dispatcher from an older version of undici provides no status text.
    this.statusText = data.statusText ?? ''
    this.stream = stream
    this.#rawHeaders = data.headers
  }

  /** Created on first use, because a `Headers` object costs as much as the rest of a small request. */
  get headers(): Headers {
    this.#headers ??= toHeaders(this.#rawHeaders)
    return this.#headers
  }

  /** Whether the status is 2xx, or the `check` option allows it. */
  get accepted(): boolean {
    if (this.status >= 200 && this.status < 300) return true
    const { check = true } = this.stream.options
    return typeof check === 'boolean' ? !check : check.includes(this.status)
  }

  /** The values of Content-Encoding other than `identity`, including those that are not real codings. */
  get contentEncoding(): string[] {
    const header = this.header('content-encoding')?.toLowerCase()
    return header?.match(/[^\s,]+/g)?.filter((coding) => coding !== 'identity') ?? []
  }

  /** The length of the body before decoding. */
  get contentLength(): number | undefined {
    const value = this.header('content-length')
    return value && /^\d+$/.test(value) ? Number(value) : undefined
  }

  /** The body before decoding. */
  get body(): Source {
    const close = () => Promise.resolve(this.stream.close())
    return { read: () => this.stream.read(), close, abort: close }
  }

  /** The same response, with a body that is read through `read`. */
  withRead(read: ResponseStream['read']): HttpResponse {
    const { name, options } = this.stream
    const data = { statusCode: this.status, statusText: this.statusText, headers: this.#rawHeaders }
    const original = this.stream
    return new HttpResponse(this.url, data, {
      name,
      options,
      read,
      close: () => original.close(),
      get complete() {
        return original.complete
      },
    })
  }

  header(name: string): string | undefined {
    const value = this.#rawHeaders[name]
    return Array.isArray(value) ? value.join(', ') : value
  }

  /** Location cannot be a list, so if it is repeated, the first nonempty value wins. */
  get location(): string | undefined {
    return this.headerValues('location').find(Boolean)
  }

  headerValues(name: string): string[] {
    return [this.#rawHeaders[name] ?? []].flat()
  }

  /** Parses a date header to milliseconds since the epoch. Returns `NaN` if it is missing or invalid. */
  dateHeader(name: string): number {
    const value = this.header(name)
    // Date.parse accepts even "1", so a time of day is required.
    if (!value?.includes(':')) return NaN
    // HTTP's oldest date format has no time zone, and Date.parse would treat it as local time.
    return Date.parse(value.replace(/(:\d\d \d{4})$/, '$1 GMT'))
  }
}

function toHeaders(rawHeaders: RawHeaders): Headers {
  const pairs = Object.entries(rawHeaders).flatMap(([name, values = []]) =>
    [values].flat().map((value) => [name, toLatin1(value)]),
  )
  return new Headers(pairs)
}

// Headers accepts only Latin-1, but undici decodes some values as UTF-8.
function toLatin1(value: string): string {
  return /[\u0100-\uffff]/.test(value) ? Buffer.from(value).toString('latin1') : value
}

/** Closes a response whose body is not needed. */
export async function discardBody({ stream }: HttpResponse): Promise<void> {
  // A short body arrives together with the headers. Letting it finish keeps the connection reusable.
  if (!stream.complete) await nextTurn()
  stream.close()
}
