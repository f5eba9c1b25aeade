import { OpenError } from '../errors.js'
import { charsetName, impliesBom } from '../spec/options/charset-names.js'
import type { OpenOptions } from '../spec/options/options.js'
import type { Charset } from './charset.js'
import { loadCharset, utf8 } from './charsets.js'

/** Takes checked options. `existing` is set when text is there already, with its charset unless that is UTF-8. */
export async function createEncoder(
  { encoding: label, bom }: OpenOptions,
  name: string,
  existing?: { charset: string | undefined; hasBom: boolean },
): Promise<Encoder> {
  const marks = !existing && (bom ?? (label !== undefined && impliesBom(label)))
  const mark = marks ? (bom ? 'before all' : 'before text') : existing?.hasBom ? 'there' : undefined
  if (label === undefined) {
    return new Encoder(existing?.charset ? await loadCharset(existing.charset) : utf8, name, mark)
  }
  const known = charsetName(label) as string
  // A name without a byte order takes that of what is there.
  const found =
    impliesBom(label) && existing?.charset?.slice(0, 6) === known.slice(0, 6) ? existing.charset : undefined
  // WHATWG reads these as windows-1252, but whoever is promised ISO-8859-1 would not find a euro sign at 80.
  const narrower =
    known === 'windows-1252' && !label.includes('1252') && (/ascii|ansi/i.test(label) ? 'ascii' : 'latin1')
  return new Encoder(await loadCharset(found ?? (narrower || known)), name, mark)
}

const MARK = '\ufeff'

/** Encodes a run of texts, and throws rather than write a stand-in character. */
export class Encoder {
  readonly #charset: Charset
  readonly #name: string
  /** Whether a byte-order mark is still to be written, and whether bytes count as the start of the text too. */
  #mark: 'before all' | 'before text' | undefined
  /** Half a surrogate pair that ended the last text. */
  #held = ''

  readonly #marked: boolean
  #lastWasText = false

  constructor(charset: Charset, name: string, mark?: 'before all' | 'before text' | 'there') {
    this.#charset = charset
    this.#name = name
    this.#mark = mark === 'there' ? undefined : mark
    this.#marked = mark !== undefined
  }

  /** What it gave last, for the very start of a file: text that overwrites the byte-order mark brings it back. */
  forStartOfFile(bytes: Buffer): Buffer {
    return this.#marked && this.#lastWasText ? this.#withMark(bytes) : bytes
  }

  get charsetName(): string {
    return this.#charset.name
  }

  /** Bytes that are text already, such as a CSV library's. */
  passThrough(bytes: Buffer): Buffer {
    this.#lastWasText = false
    if (!this.#mark || bytes.length === 0) return bytes
    const marks = this.#mark === 'before all'
    this.#mark = undefined
    return marks ? this.#withMark(bytes) : bytes
  }

  /** Whether `text` is sure to encode. */
  canEncode(text: string): boolean {
    return this.#charset === utf8 ? text.isWellFormed() : this.#charset.encode(text) !== undefined
  }

  encode(text: string): Buffer {
    this.#lastWasText = true
    const joined = (this.#mark && !text.startsWith(MARK) ? MARK : this.#held) + text
    this.#mark = undefined
    const split = (joined.charCodeAt(joined.length - 1) & 0xfc00) === 0xd800
    this.#held = split ? joined.slice(-1) : ''
    return this.#strictly(split ? joined.slice(0, -1) : joined)
  }

  /** Throws if the last text ended inside a character. */
  finish(): void {
    if (!this.#held.isWellFormed()) this.#strictly(this.#held)
  }

  #withMark(bytes: Buffer): Buffer {
    const mark = this.#strictly(MARK)
    return mark.equals(bytes.subarray(0, mark.length)) ? bytes : Buffer.concat([mark, bytes])
  }

  #strictly(text: string): Buffer {
    const bytes = this.#charset.encode(text)
    if (bytes) return bytes
    let culprit = ''
    for (culprit of text) if (!this.canEncode(culprit)) break
    const code = `U+${culprit.codePointAt(0)?.toString(16).toUpperCase().padStart(4, '0')}`
    const problem = culprit.isWellFormed()
      ? `${this.#charset.name} cannot hold "${culprit}" (${code}). Pass another encoding, such as 'utf-8'.`
      : `${code} is half of a surrogate pair. Mend the text, or call toWellFormed() on it.`
    throw new OpenError('ERR_ENCODE', `Cannot write text to ${this.#name}: ${problem}`)
  }
}
