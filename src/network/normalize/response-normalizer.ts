import { show } from '../../spec/describe.js'
import { MalformedResponseError, normalizeHeaders } from './normalize-headers.js'

/** The size limit for response headers, including any 1xx responses. It also limits a chunk size line and trailers. */
export const MAX_HEADER_SIZE = 256 * 1024

const LF = 10
const CR = 13
const TLS_ALERT_RECORD = 21
const TLS_HANDSHAKE_RECORD = 22
const TLS_MAJOR_VERSION = 3

// Checking for "HTTP/" joins all pending pieces, so only the first few pieces trigger the check.
const MAX_PIECES_TO_CHECK = 16
const LENIENT_CHUNK_SIZE = /^[ \t]*(?:0x(?=[\da-f]))?([\da-f]+)(?:[ \t;][^]*|\r*\n)$/i

/** The part of a response that comes next. Between responses, the state is `idle`. */
type State =
  | 'idle'
  | 'headers'
  | 'sized-body'
  | 'body-until-close'
  | 'chunk-size'
  | 'chunk-data'
  | 'chunk-end'
  | 'trailers'

/**
 * Parses the responses on one connection, and rewrites malformed but unambiguous ones for undici's strict parser.
 * A valid response is passed on in its original buffers, without copying.
 */
export class ResponseNormalizer {
  /** Whether anything was rewritten or dropped. If so, the connection is not reused. */
  repaired = false
  readonly #onData: (bytes: Buffer) => void
  #state: State = 'idle'
  #method = ''
  /** The number of bytes left in the body or the current chunk. */
  #remaining = 0
  /** The number of bytes that count toward `MAX_HEADER_SIZE`. */
  #headerSize = 0
  /** The pieces of an incomplete header block or line, from earlier buffers. */
  #pending: string[] = []
  /** The last two characters of `#pending`. */
  #pendingTail = ''
  #buffer: Buffer = Buffer.alloc(0)
  /** The offset in `#buffer` of the first byte that is parsed but not yet passed on. */
  #flushedTo = 0
  /** The offset in `#buffer` of the first byte that is not yet parsed. */
  #offset = 0

  constructor(onData: (bytes: Buffer) => void) {
    this.#onData = onData
  }

  get state(): State {
    return this.#state
  }

  /** Whether any byte of the response has arrived. */
  get responseStarted(): boolean {
    return this.#state !== 'headers' || this.#headerSize > 0
  }

  expectResponse(method: string): void {
    this.#method = method
    this.#setState('headers')
  }

  /** Parses received bytes. On a fatal problem, it passes on what came before and throws `MalformedResponseError`. */
  write(buffer: Buffer): void {
    this.#buffer = buffer
    this.#flushedTo = 0
    this.#offset = 0
    try {
      while (this.#offset < buffer.length) this.#parseNext()
    } finally {
      this.#flush()
    }
  }

  #parseNext(): void {
    const state = this.#state
    if (state === 'idle') this.#replace(this.#buffer.length, '')
    else if (state === 'body-until-close') this.#offset = this.#buffer.length
    else if (state === 'sized-body' || state === 'chunk-data') this.#parseData()
    else this.#parseText()
  }

  #parseData(): void {
    const length = Math.min(this.#remaining, this.#buffer.length - this.#offset)
    this.#offset += length
    this.#remaining -= length
    if (this.#remaining === 0) this.#setState(this.#state === 'chunk-data' ? 'chunk-end' : 'idle')
  }

  /** Parses a header block, or one line of chunked encoding. */
  #parseText(): void {
    const inHeaders = this.#state === 'headers'
    // This is 0 if the text continues in the next buffer.
    const end = inHeaders ? this.#findHeadersEnd() : this.#buffer.indexOf(LF, this.#offset) + 1
    const cappedEnd = Math.min(end || Infinity, this.#offset + MAX_HEADER_SIZE + 1)
    const text = this.#buffer.toString('latin1', this.#offset, cappedEnd)
    this.#headerSize += text.length
    if (this.#headerSize > MAX_HEADER_SIZE) {
      const subject = inHeaders ? 'the headers are' : 'a chunk size line or the trailer section is'
      throw new MalformedResponseError(`${subject} longer than ${MAX_HEADER_SIZE} bytes`)
    }
    if (!end) return this.#addPending(text)
    const complete = this.#pending.length > 0 ? this.#pending.splice(0).join('') + text : text
    const normalized = inHeaders ? this.#onHeaders(complete) : this.#onChunkLine(complete)
    this.#pendingTail = ''
    if (normalized === text) this.#offset = end
    else this.#replace(end, normalized, normalized !== complete)
  }

  /** Returns the offset after the blank line that ends the headers, or 0 if it is not in this buffer. */
  #findHeadersEnd(): number {
    const buffer = this.#buffer
    // The blank line can start in an earlier buffer.
    const byteAt = (index: number) =>
      index >= this.#offset
        ? buffer[index]
        : this.#pendingTail.charCodeAt(this.#pendingTail.length + index - this.#offset)
    for (let index = buffer.indexOf(LF, this.#offset); index >= 0; index = buffer.indexOf(LF, index + 1)) {
      if (byteAt(index - 1) === LF || (byteAt(index - 1) === CR && byteAt(index - 2) === LF)) return index + 1
    }
    return 0
  }

  #addPending(text: string): void {
    this.#pending.push(text)
    this.#pendingTail = (this.#pendingTail + text.slice(-2)).slice(-2)
    // Fail early, because a server for another protocol may never send a blank line.
    if (this.#state === 'headers' && this.#pending.length <= MAX_PIECES_TO_CHECK) {
      assertHttp(this.#pending.join(''))
    }
    this.#replace(this.#buffer.length, '', false)
  }

  /** Returns the text to pass on in place of the header block. */
  #onHeaders(block: string): string {
    assertHttp(block)
    if (block.trimStart() === '') return ''
    const { status, framing, text } = normalizeHeaders(block.trimStart(), this.#method)
    if (status === 101) throw new MalformedResponseError('it switches to another protocol')
    if (status === 100) return ''
    // undici skips the other 1xx responses by itself.
    if (status < 200) return text
    if (framing === 'chunked') this.#setState('chunk-size')
    else if (framing === 'until-close') this.#setState('body-until-close')
    else {
      this.#remaining = framing
      this.#setState(framing > 0 ? 'sized-body' : 'idle')
    }
    return text
  }

  /** Returns the text to pass on in place of the line. */
  #onChunkLine(line: string): string {
    const isBlank = line === '\r\n' || line.trim() === ''
    if (this.#state === 'trailers') {
      // Trailers are dropped: nothing exposes them, and undici parses them as strictly as headers.
      if (!isBlank) return ''
      this.#setState('idle')
      return '\r\n'
    }
    if (this.#state === 'chunk-end') {
      if (!isBlank) throw new MalformedResponseError('a chunk is longer than its declared size')
      this.#setState('chunk-size')
      return '\r\n'
    }
    if (isBlank) return ''
    const digits = LENIENT_CHUNK_SIZE.exec(line)?.[1]
    this.#remaining = parseInt(digits ?? '', 16)
    if (!Number.isSafeInteger(this.#remaining)) {
      throw new MalformedResponseError(`the chunk size ${show(line.trim())} is invalid`)
    }
    this.#setState(this.#remaining > 0 ? 'chunk-data' : 'trailers')
    return `${digits}\r\n`
  }

  #setState(state: State): void {
    this.#state = state
    this.#headerSize = 0
  }

  /** Passes on `text` in place of the bytes from the current offset to `end`. */
  #replace(end: number, text: string, isRepair = true): void {
    this.#flush()
    this.#flushedTo = end
    this.#offset = end
    this.repaired ||= isRepair
    if (text) this.#onData(Buffer.from(text, 'latin1'))
  }

  /** Passes on the bytes that have been parsed and need no changes. */
  #flush(): void {
    const buffer = this.#buffer
    const start = this.#flushedTo
    const end = this.#offset
    this.#flushedTo = end
    if (end > start) this.#onData(end - start === buffer.length ? buffer : buffer.subarray(start, end))
  }
}

/** Throws if `text` cannot be the start of an HTTP response. */
function assertHttp(text: string): void {
  const start = text.trimStart()
  if ('HTTP/'.startsWith(start.slice(0, 5).toUpperCase())) return
  const recordType = start.charCodeAt(0)
  const isTls =
    (recordType === TLS_ALERT_RECORD || recordType === TLS_HANDSHAKE_RECORD) &&
    start.charCodeAt(1) === TLS_MAJOR_VERSION
  throw new MalformedResponseError(
    isTls
      ? 'the server uses TLS. Use https: in the URL'
      : `it is not HTTP, and starts with ${show(start.slice(0, 20))}`,
  )
}
