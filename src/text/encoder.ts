import { OpenError } from '../errors.js'
import { charsetName, impliesBom } from '../spec/options/charset-names.js'
import type { OpenOptions } from '../spec/options/options.js'
import type { Charset } from './charset.js'
import { loadCharset, utf8 } from './charsets.js'
import { isSameFamily } from './detection/detect.js'

const BOM = '\ufeff'

/**
 * When to write a byte-order mark:
 * - `always`: before the first write, whether that is text or bytes.
 * - `text-only`: before the first write, but only if that is text.
 * - `existing`: the file already starts with one.
 */
type BomPolicy = 'always' | 'text-only' | 'existing'

/** The text that is already in the target. `charset` is `undefined` for UTF-8. */
interface ExistingText {
  charset: string | undefined
  hasBom: boolean
}

/** The options must be validated already. `targetName` is for error messages. */
export async function createEncoder(
  options: OpenOptions,
  targetName: string,
  existing?: ExistingText,
): Promise<Encoder> {
  const bomPolicy = chooseBomPolicy(options, existing)
  const name = options.encoding === undefined ? existing?.charset : resolveLabel(options.encoding, existing)
  return new Encoder(name ? await loadCharset(name) : utf8, targetName, bomPolicy)
}

function chooseBomPolicy({ encoding, bom }: OpenOptions, existing?: ExistingText): BomPolicy | undefined {
  if (existing) return existing.hasBom ? 'existing' : undefined
  if (bom) return 'always'
  const isImplied = bom ?? (encoding !== undefined && impliesBom(encoding))
  return isImplied ? 'text-only' : undefined
}

/** Returns the charset to write for the value of the `encoding` option. */
function resolveLabel(label: string, existing?: ExistingText): string {
  const name = charsetName(label) as string
  // A label without a byte order, such as 'utf-16', uses the byte order of the existing text.
  if (impliesBom(label) && existing?.charset && isSameFamily(existing.charset, name)) return existing.charset
  // The WHATWG standard reads ASCII and ISO-8859-1 as windows-1252. For writing, they keep their strict meaning,
  // because a program that expects ISO-8859-1 would not read the byte 0x80 as a euro sign.
  if (name === 'windows-1252' && !label.includes('1252')) {
    return /ascii|ansi/i.test(label) ? 'ascii' : 'latin1'
  }
  return name
}

/** Encodes a sequence of strings. It throws for a character that it cannot encode, and never writes a substitute. */
export class Encoder {
  readonly #charset: Charset
  readonly #targetName: string
  readonly #usesBom: boolean
  /** Set until the first write, if that write may need a BOM. */
  #pendingBom: Exclude<BomPolicy, 'existing'> | undefined
  /** The first half of a surrogate pair, if the last string ended with one. */
  #pendingSurrogate = ''
  #lastWasText = false

  constructor(charset: Charset, targetName: string, bomPolicy?: BomPolicy) {
    this.#charset = charset
    this.#targetName = targetName
    this.#usesBom = bomPolicy !== undefined
    this.#pendingBom = bomPolicy === 'existing' ? undefined : bomPolicy
  }

  get charsetName(): string {
    return this.#charset.name
  }

  /** Adapts the encoder's last output for writing at offset 0. Text that overwrites the BOM has to restore it. */
  forStartOfFile(bytes: Buffer): Buffer {
    return this.#usesBom && this.#lastWasText ? this.#withBom(bytes) : bytes
  }

  /** For bytes that are already encoded, such as the output of a CSV library. They may still need a BOM. */
  passThrough(bytes: Buffer): Buffer {
    this.#lastWasText = false
    if (!this.#pendingBom || bytes.length === 0) return bytes
    const needsBom = this.#pendingBom === 'always'
    this.#pendingBom = undefined
    return needsBom ? this.#withBom(bytes) : bytes
  }

  /** Whether `text` is certain to encode. Half of a surrogate pair is not, as that depends on the adjacent string. */
  canEncode(text: string): boolean {
    return this.#charset === utf8 ? text.isWellFormed() : this.#charset.encode(text) !== undefined
  }

  encode(text: string): Buffer {
    this.#lastWasText = true
    const needsBom = this.#pendingBom && !text.startsWith(BOM)
    const joined = (needsBom ? BOM : this.#pendingSurrogate) + text
    this.#pendingBom = undefined
    const endsInsidePair = isHighSurrogate(joined.charCodeAt(joined.length - 1))
    this.#pendingSurrogate = endsInsidePair ? joined.slice(-1) : ''
    return this.#encodeOrThrow(endsInsidePair ? joined.slice(0, -1) : joined)
  }

  /** Throws if the last string ended in the middle of a surrogate pair. */
  finish(): void {
    if (!this.#pendingSurrogate.isWellFormed()) this.#encodeOrThrow(this.#pendingSurrogate)
  }

  #withBom(bytes: Buffer): Buffer {
    const bom = this.#encodeOrThrow(BOM)
    const hasBom = bom.equals(bytes.subarray(0, bom.length))
    return hasBom ? bytes : Buffer.concat([bom, bytes])
  }

  #encodeOrThrow(text: string): Buffer {
    const bytes = this.#charset.encode(text)
    if (bytes) return bytes
    let character = ''
    for (character of text) {
      if (!this.canEncode(character)) break
    }
    const codePoint = `U+${character.codePointAt(0)?.toString(16).toUpperCase().padStart(4, '0')}`
    const problem = character.isWellFormed()
      ? `${this.#charset.name} cannot encode the character "${character}" (${codePoint}). Pass another encoding, such as 'utf-8'.`
      : `${codePoint} is half of a surrogate pair. Fix the string, or call toWellFormed() on it.`
    throw new OpenError('ERR_ENCODE', `Cannot write text to ${this.#targetName}: ${problem}`)
  }
}

function isHighSurrogate(code: number): boolean {
  return code >= 0xd800 && code <= 0xdbff
}
