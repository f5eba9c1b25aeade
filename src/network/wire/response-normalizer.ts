import { show } from '../../spec/describe.js'
import { normalizeHeaders, Unreadable } from './normalize-headers.js'

/** The most bytes of a head, with any interim heads before it, and of a chunk's size line or the trailers. */
export const LONGEST_HEAD = 256 * 1024

const LF = 10

type State = 'idle' | 'head' | 'bytes' | 'rest' | 'size' | 'chunk' | 'chunk end' | 'trailers'

/**
 * Follows the replies on a connection, and rewrites what is sloppy but plain in them for undici's strict parser.
 * A sound reply passes in the very buffers that it came in. Throws `Unreadable`, after passing on what came before.
 */
export class ResponseNormalizer {
  /** Whether anything was rewritten or dropped. Such a server's connection is not used again. */
  mended = false
  readonly #pass: (bytes: Buffer) => void
  #state: State = 'idle'
  #method = ''
  /** Of the body or the chunk. */
  #remaining = 0
  /** The bytes that count towards the limit. */
  #counted = 0
  /** The start of a head or a line that came in earlier buffers. */
  #held: string[] = []
  /** The last two characters of that. */
  #heldEnd = ''
  #buffer: Buffer = Buffer.alloc(0)
  /** Where in the buffer the bytes start that are to pass as they are, and where the unseen ones start. */
  #from = 0
  #at = 0

  constructor(pass: (bytes: Buffer) => void) {
    this.#pass = pass
  }

  /** `idle` between replies, and `rest` in a body that the end of the connection ends. */
  get state(): State {
    return this.#state
  }

  /** Whether any of a head has come. */
  get begun(): boolean {
    return this.#state !== 'head' || this.#counted > 0
  }

  expect(method: string): void {
    this.#method = method
    this.#enter('head')
  }

  take(buffer: Buffer): void {
    this.#buffer = buffer
    this.#from = this.#at = 0
    try {
      while (this.#at < buffer.length) this.#step()
    } finally {
      this.#flush()
    }
  }

  #step(): void {
    if (this.#state === 'idle') return this.#replace(this.#buffer.length, '')
    if (this.#state === 'rest') return void (this.#at = this.#buffer.length)
    if (this.#state === 'bytes' || this.#state === 'chunk') {
      const length = Math.min(this.#remaining, this.#buffer.length - this.#at)
      this.#at += length
      if ((this.#remaining -= length) === 0) this.#enter(this.#state === 'chunk' ? 'chunk end' : 'idle')
      return
    }
    const end = this.#state === 'head' ? this.#headEnd() : this.#buffer.indexOf(LF, this.#at) + 1
    const text = this.#buffer.toString(
      'latin1',
      this.#at,
      Math.min(end || Infinity, this.#at + LONGEST_HEAD + 1),
    )
    if ((this.#counted += text.length) > LONGEST_HEAD) {
      throw new Unreadable(
        `its ${this.#state === 'head' ? 'head' : 'chunk framing'} is longer than ${LONGEST_HEAD} bytes`,
      )
    }
    if (!end) return this.#hold(text)
    const whole = this.#held.length > 0 ? this.#held.splice(0).join('') + text : text
    const sound = this.#state === 'head' ? this.#onHead(whole) : this.#onLine(whole)
    this.#heldEnd = ''
    if (sound === text) this.#at = end
    else this.#replace(end, sound, sound !== whole)
  }

  /** The offset after the blank line, or 0. */
  #headEnd(): number {
    const buffer = this.#buffer
    const before = (index: number) =>
      index >= this.#at ? buffer[index] : this.#heldEnd.charCodeAt(this.#heldEnd.length + index - this.#at)
    for (let index = this.#at; (index = buffer.indexOf(LF, index)) >= 0; index++) {
      if (before(index - 1) === LF || (before(index - 1) === 13 && before(index - 2) === LF)) return index + 1
    }
    return 0
  }

  #hold(text: string): void {
    this.#held.push(text)
    this.#heldEnd = (this.#heldEnd + text.slice(-2)).slice(-2)
    // A server of another protocol would wait for us for ever.
    if (this.#state === 'head' && this.#held.length <= 16) assertHttp(this.#held.join(''))
    this.#replace(this.#buffer.length, '', false)
  }

  #onHead(text: string): string {
    assertHttp(text)
    if (text.trimStart() === '') return ''
    const { status, body, text: sound } = normalizeHeaders(text.trimStart(), this.#method)
    if (status === 101) throw new Unreadable('it switches to another protocol')
    // undici passes over the other interim heads by itself.
    if (status < 200) return status === 100 ? '' : sound
    if (typeof body === 'number') this.#remaining = body
    this.#enter(body === 'chunks' ? 'size' : body === 'rest' ? 'rest' : body > 0 ? 'bytes' : 'idle')
    return sound
  }

  #onLine(line: string): string {
    const blank = line === '\r\n' || line.trim() === ''
    if (this.#state === 'trailers') {
      if (blank) this.#enter('idle')
      // Nobody is shown the trailers, and the parser is as strict with them as with a head.
      return blank ? '\r\n' : ''
    }
    if (this.#state === 'chunk end') {
      if (!blank) throw new Unreadable('a chunk is longer than its size says')
      this.#enter('size')
      return '\r\n'
    }
    if (blank) return ''
    const digits = /^[ \t]*(?:0x(?=[\da-f]))?([\da-f]+)(?:[ \t;][^]*|\r*\n)$/i.exec(line)?.[1]
    this.#remaining = parseInt(digits ?? '', 16)
    if (!Number.isSafeInteger(this.#remaining)) {
      throw new Unreadable(`the size of a chunk is ${show(line.trim())}`)
    }
    this.#enter(this.#remaining > 0 ? 'chunk' : 'trailers')
    return `${digits}\r\n`
  }

  #enter(state: State): void {
    this.#state = state
    this.#counted = 0
  }

  /** Passes `text` on in place of the bytes up to `end`. */
  #replace(end: number, text: string, isMend = true): void {
    this.#flush()
    this.#from = this.#at = end
    this.mended ||= isMend
    if (text) this.#pass(Buffer.from(text, 'latin1'))
  }

  #flush(): void {
    const [buffer, from] = [this.#buffer, this.#from]
    this.#from = this.#at
    if (this.#at > from) {
      this.#pass(this.#at - from === buffer.length ? buffer : buffer.subarray(from, this.#at))
    }
  }
}

function assertHttp(opening: string): void {
  const start = opening.trimStart()
  if ('HTTP/'.startsWith(start.slice(0, 5).toUpperCase())) return
  const isTls = start.charCodeAt(0) >= 21 && start.charCodeAt(0) <= 22 && start.charCodeAt(1) === 3
  throw new Unreadable(
    isTls
      ? 'it is TLS. Use https: in the URL'
      : `it is not HTTP, but starts with ${show(start.slice(0, 20))}`,
  )
}
