import { isAscii, isUtf8 } from 'node:buffer'
import type { DecodeError } from '../errors.js'
import { loadModule } from '../system/runtime.js'
import type { ByteQueue } from '../system/streams/byte-queue.js'
import type { Charset } from './charset.js'
import { loadCharset, utf8 } from './charsets.js'
import {
  fallbackCharset,
  isMarkup,
  loadDiagnosis,
  markupCharset,
  undeclaredCharsetError,
  type CharsetHints,
} from './detection/choose-charset.js'
import type { FirstBytes } from './detection/first-bytes.js'
import { ISO_2022_JP, iso2022Variant, unsupportedVariantError } from './detection/iso-2022.js'
import { markupOfType } from './detection/markup.js'
import { decodeMixed, startsAsUtf8, trimSample } from './detection/samples.js'

/** How many bytes are examined to tell UTF-8 from another charset. */
export const SAMPLE_SIZE = 64 * 1024

/** Lets a decoder look at more of the text without consuming it. */
export interface Lookahead {
  /** Reads more of the first bytes, for as long as `needsMore` returns true. */
  readFirstBytes(needsMore: (firstBytes: Buffer) => boolean): Promise<unknown>
  /** Whole characters from the next line on. With `large`, it is worth waiting briefly for more of them. */
  sample(large: boolean): Promise<Buffer> | Buffer
}

/** Decodes strictly. If nothing names the charset, it is decided at the first line that is not plain ASCII. */
export class Decoder {
  charset: Charset
  readonly firstBytes: FirstBytes
  readonly #hints: CharsetHints
  #undecided: boolean
  #sawUtf8 = false
  /** Set if the text is in an ISO-2022 charset that it is not decoded in. Its bytes would pass as UTF-8. */
  #rejectsEscapes = false
  /** For the lines of a command that are not UTF-8. It is looked up when the first such line arrives. */
  #legacy: Charset | 'not loaded' | undefined

  /** Without a `charset`, the text is UTF-8 unless it turns out not to be. */
  constructor(charset: Charset | undefined, firstBytes: FirstBytes, hints: CharsetHints) {
    this.charset = charset ?? utf8
    this.firstBytes = firstBytes
    this.#hints = hints
    this.#undecided = !charset
    this.#legacy = !charset && hints.legacyCharset ? 'not loaded' : undefined
  }

  /** Whether a later line could still switch it to a fallback charset. */
  get mayChange(): boolean {
    return this.#undecided && fallbackCharset(this.firstBytes.bytes, this.#hints) !== undefined
  }

  /** Whether `decide()` must be called before these bytes can be decoded. */
  needsSample(bytes: Buffer): boolean {
    if (this.#undecided) return !isAscii(bytes) || iso2022Variant(bytes) !== undefined
    return this.#legacy === 'not loaded' && !isUtf8(bytes)
  }

  async decide(lookahead: Lookahead): Promise<void> {
    if (this.#undecided) {
      this.charset = await this.#chooseCharset(lookahead)
      this.#undecided = false
    } else if (this.#legacy === 'not loaded') {
      const name = this.#hints.legacyCharset?.()
      this.#legacy = name ? await loadCharset(name) : undefined
    }
  }

  /** Returns `undefined` for invalid bytes, and for bytes that need a sample first. */
  decodeIfValid(bytes: Buffer): string | undefined {
    if (!this.#undecided) return this.#decodeStrictly(bytes)
    return this.needsSample(bytes) ? undefined : bytes.toString('latin1')
  }

  /** Returns `undefined` for invalid bytes, unless the option `invalid` says to replace them. */
  decode(bytes: Buffer): string | undefined {
    const text = this.#decodeStrictly(bytes)
    if (text !== undefined) return text
    const mixed = typeof this.#legacy === 'object' ? decodeMixed(bytes, this.#legacy) : undefined
    return mixed ?? (this.#hints.options.invalid === 'replace' ? this.charset.decodeLossy(bytes) : undefined)
  }

  /** The error for a line that `decode` rejected. `buffer` holds the bytes after it. */
  async errorFor(
    line: Buffer,
    lineNumber: number,
    { name, buffer }: { name: string; buffer: ByteQueue },
  ): Promise<DecodeError> {
    const following = trimSample(buffer.peek(SAMPLE_SIZE), false)
    const { binaryDataError, invalidLineError } = await loadDiagnosis()
    return (
      binaryDataError(name, this.firstBytes.bytes, lineNumber) ??
      this.#escapeError(line, following, lineNumber) ??
      invalidLineError({ name, charset: this.charset, line, lineNumber, following, afterUtf8: this.#sawUtf8 })
    )
  }

  #decodeStrictly(bytes: Buffer): string | undefined {
    return this.#rejectsEscapes && iso2022Variant(bytes) ? undefined : this.charset.decode(bytes)
  }

  /** The error for a line that was rejected because of its ISO-2022 escape sequences. */
  #escapeError(line: Buffer, following: Buffer, lineNumber: number): DecodeError | undefined {
    const { name } = this.#hints
    const isJis = this.charset.name === ISO_2022_JP
    const ownVariant = isJis || this.#rejectsEscapes ? iso2022Variant(line) : undefined
    if (!ownVariant || (isJis && ownVariant === ISO_2022_JP)) return undefined
    // The advice has to fit the next lines too.
    const variant = iso2022Variant(Buffer.concat([line, following])) ?? ownVariant
    if (variant === ISO_2022_JP) return undeclaredCharsetError(name, variant, lineNumber)
    return unsupportedVariantError(name, variant, lineNumber)
  }

  /** The markup of a URL is trusted. Anywhere else, text that is valid UTF-8 is UTF-8, whatever it declares. */
  async #chooseCharset(lookahead: Lookahead): Promise<Charset> {
    const hints = this.#hints
    const { firstBytes } = this
    const isServedAsMarkup = markupOfType(hints.declared.contentType) !== undefined
    if (isServedAsMarkup || (isMarkup(firstBytes.bytes, hints) && !isUtf8(await lookahead.sample(false)))) {
      await lookahead.readFirstBytes((bytes) => !markupCharset(bytes, hints))
    }
    const served = isServedAsMarkup && markupCharset(firstBytes.bytes, hints)
    if (served) return loadCharset(served)

    const fallback = fallbackCharset(firstBytes.bytes, hints)
    const sample = await lookahead.sample(fallback !== undefined)
    const variant = iso2022Variant(sample)
    // An ASCII sample without escape sequences has ended before them, in a very long line.
    if (variant || isAscii(sample)) {
      const allowsJis = fallback === ISO_2022_JP || (fallback === 'auto' && variant === ISO_2022_JP)
      if (allowsJis && isAscii(sample)) return loadCharset(ISO_2022_JP)
      this.#rejectsEscapes = hints.options.invalid !== 'replace'
    }
    if (!fallback || isUtf8(sample)) {
      this.#sawUtf8 = startsAsUtf8(sample)
      return utf8
    }
    const binaryError = (await loadDiagnosis()).binaryDataError(hints.name, firstBytes.bytes, 1)
    if (binaryError) throw binaryError
    if (fallback !== 'auto') return loadCharset(fallback)
    const { guessCharset } = await loadModule(import('./detection/guess.js'))
    return guessCharset(sample)
  }
}
