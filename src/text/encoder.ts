import { OpenError } from '../errors.js'
import { charsetName } from '../spec/options/charset-names.js'
import type { Charset } from './charset.js'
import { loadCharset, utf8 } from './charsets.js'
import { markOf } from './detect.js'

/** Takes a checked `encoding` option. `existing` gives the first bytes of a file that has some already. */
export async function createEncoder(
  label: string | undefined,
  name: string,
  existing: (() => Promise<Buffer | undefined>) | undefined,
): Promise<Encoder> {
  if (label === undefined) return new Encoder(utf8, name, '')
  const known = charsetName(label) as string
  if (/^utf-?16$/i.test(label)) {
    const mark = markOf((await existing?.()) ?? Buffer.alloc(0), known)
    return new Encoder(await loadCharset(mark?.charset ?? known), name, existing ? '' : '\ufeff')
  }
  // WHATWG reads these as windows-1252, but whoever is promised ISO-8859-1 would not find a euro sign at 80.
  const narrower =
    known === 'windows-1252' && !label.includes('1252') && (/ascii|ansi/i.test(label) ? 'ascii' : 'latin1')
  return new Encoder(await loadCharset(narrower || known), name, '')
}

/** Encodes a run of texts, and throws rather than write a stand-in character. */
export class Encoder {
  readonly #charset: Charset
  readonly #name: string
  /** Goes before the next text: a byte-order mark, or half a surrogate pair that ended the last one. */
  #held: string

  constructor(charset: Charset, name: string, mark: string) {
    this.#charset = charset
    this.#name = name
    this.#held = mark
  }

  /** Whether `text` is sure to encode. */
  accepts(text: string): boolean {
    return this.#charset === utf8 ? text.isWellFormed() : this.#charset.encode(text) !== undefined
  }

  encode(text: string): Buffer {
    const joined = this.#held + text
    const split = (joined.charCodeAt(joined.length - 1) & 0xfc00) === 0xd800
    this.#held = split ? joined.slice(-1) : ''
    return this.#strictly(split ? joined.slice(0, -1) : joined)
  }

  /** Throws if the last text ended inside a character. */
  finish(): void {
    if (!this.#held.isWellFormed()) this.#strictly(this.#held)
  }

  #strictly(text: string): Buffer {
    const bytes = this.#charset.encode(text)
    if (bytes) return bytes
    let culprit = ''
    for (culprit of text) if (!this.accepts(culprit)) break
    const code = `U+${culprit.codePointAt(0)?.toString(16).toUpperCase().padStart(4, '0')}`
    const problem = culprit.isWellFormed()
      ? `${this.#charset.name} cannot hold "${culprit}" (${code}). Pass another encoding, such as 'utf-8'.`
      : `${code} is half of a surrogate pair. Mend the text, or call toWellFormed() on it.`
    throw new OpenError('ERR_ENCODE', `Cannot write text to ${this.#name}: ${problem}`)
  }
}
