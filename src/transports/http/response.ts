import type { Dispatcher } from 'undici'
import { loadCharset } from '../../codecs/charsets.js'
import type { Source } from '../../codecs/source.js'
import { HttpError } from '../../errors.js'
import { whatwgName } from '../../spec/charset-names.js'
import { withoutCredentials } from '../../spec/describe.js'
import { settlesWithin } from '../../system/timers.js'
import { extractMediaType } from '../media-type.js'
import { decodeContent } from './content-coding.js'
import type { Exchange } from './exchange.js'

const ERROR_BODY_SIZE = 64 * 1024
// The status is the error. A body that trickles must not hold it up for long.
const ERROR_BODY_WAIT = 2000

export class Response {
  readonly url: URL
  readonly status: number
  readonly statusText: string
  readonly exchange: Exchange
  readonly #fields: Dispatcher.ResponseData['headers']
  #headers: Headers | undefined

  constructor(url: URL, data: Dispatcher.ResponseData, exchange: Exchange) {
    this.url = url
    this.status = data.statusCode
    // A dispatcher from an older undici gives none.
    this.statusText = data.statusText || ''
    this.exchange = exchange
    this.#fields = data.headers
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
    const { check = true } = this.exchange.options
    return (
      (this.status >= 200 && this.status < 300) ||
      (typeof check === 'boolean' ? !check : check.includes(this.status))
    )
  }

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
    const close = () => Promise.resolve(this.exchange.close())
    return { read: () => this.exchange.read(), close, abort: close }
  }

  header(name: string): string | undefined {
    const value = this.#fields[name]
    return Array.isArray(value) ? value.join(', ') : value
  }

  /** Of a header that cannot be a list, the first value counts. */
  get location(): string | undefined {
    return [this.#fields.location].flat()[0]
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

  /** Reads the start of the body for the error, and closes. */
  async toError(advice = 'If that is expected, list it in the check option.'): Promise<HttpError> {
    const chunks: Buffer[] = []
    let source = this.body
    const reading = async () => {
      source = (await decodeContent(this, source, false)).source
      for (
        let chunk, size = 0;
        size < ERROR_BODY_SIZE && (chunk = await source.read());
        size += chunk.length
      ) {
        chunks.push(chunk)
      }
    }
    await settlesWithin(reading(), ERROR_BODY_WAIT)
    await source.abort(undefined)
    const charset = await loadCharset(
      whatwgName(extractMediaType(this.header('content-type'))?.charset ?? 'utf-8') ?? 'utf-8',
    )
    const { status, statusText, headers } = this
    return new HttpError(`${this.exchange.name} answered ${`${status} ${statusText}`.trim()}. ${advice}`, {
      status,
      statusText,
      headers,
      url: withoutCredentials(this.url).href,
      body: charset.repair(Buffer.concat(chunks).subarray(0, ERROR_BODY_SIZE)),
    })
  }
}

// Headers takes only Latin-1, and undici decodes some values as UTF-8.
function asBytes(value: string): string {
  return /[\u0100-\uffff]/.test(value) ? Buffer.from(value).toString('latin1') : value
}
