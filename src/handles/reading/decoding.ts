import { isAscii, isUtf8 } from 'node:buffer'
import { DecodeError } from '../../errors.js'
import type { UrlMetadata } from '../../network/url-metadata.js'
import { formatBySignature } from '../../compression/formats.js'
import { charsetName, declaredName } from '../../spec/options/charset-names.js'
import { lazily } from '../../system/promises.js'
import { loadModule } from '../../system/runtime.js'
import { now, settlesWithin } from '../../system/timers.js'
import type { Charset } from '../../text/charset.js'
import { loadCharset, utf8 } from '../../text/charsets.js'
import { sniffCharset, detectBom, needsMoreToSniff, isBomPrefix } from '../../text/detect.js'
import { charsetInMarkup, markupOfContent, markupOfType, type Markup } from '../../text/markup.js'
import { decodeMixed, startsAsUtf8, wholeLinesOf } from '../../text/samples.js'
import { notSeekable, whyNotSeekable, type Opened } from '../opened.js'
import type { ReadBuffer } from './read-buffer.js'
import { mayBeCompressed } from './auto-decompress.js'

// How much text is looked at to tell UTF-8 from a fallback, and how many milliseconds a live source gets to give it.
const SAMPLE_SIZE = 64 * 1024
const SAMPLE_WAIT = 50

/** Works out a source's charset, and decodes with it. */
export class Decoding {
  charset: Charset = utf8
  begun = false
  readonly #buffer: ReadBuffer
  readonly #opened: Opened
  /** Nothing has named the charset, and only ASCII has come, which needs none. */
  #undecided = false
  #provedUtf8 = false
  /** The opening that the charset was chosen by. It holds for as long as that is the opening. */
  #chosenBy: Buffer | undefined
  /** For lines that are not UTF-8. `null` if there is none, and unset until such a line comes. */
  #legacy: Charset | null | undefined = null

  constructor(buffer: ReadBuffer, opened: Opened) {
    this.#buffer = buffer
    this.#opened = opened
  }

  /** The charset in use, once that is known. */
  get name(): string | undefined {
    const { encoding } = this.#opened.options
    if (!this.begun && !this.#chosenBy) return encoding === undefined ? undefined : charsetName(encoding)
    const mayChange = this.#undecided && !this.#buffer.exhausted && this.#fallback() !== undefined
    return mayChange ? undefined : this.charset.name
  }

  /** Comes before the first text and after each seek, and drops a byte-order mark. `splitting` is that read's separator. */
  async begin(splitting: string | undefined): Promise<void> {
    const buffer = this.#buffer
    const opened = this.#opened
    if (
      buffer.sought &&
      !buffer.atStart &&
      mayBeCompressed(opened, true) &&
      !buffer.decompressed &&
      formatBySignature(buffer.firstBytes)
    ) {
      throw notSeekable(opened.description.name, 'read text from the middle of', whyNotSeekable(opened, true))
    }
    if (!opened.channel.textForm?.plain || opened.options.encoding !== undefined) {
      await this.#choose(splitting)
    }
    this.begun = true
  }

  /** Whether `settle` must come before `bytes` can be decoded. */
  mustSettleFor(bytes: Buffer): boolean {
    if (this.#undecided) return !isAscii(bytes) || bytes.includes('\x1b$')
    return this.#legacy === undefined && !isUtf8(bytes)
  }

  /** Takes all of the text if that is at hand. Otherwise the buffer holds its next lines. */
  async settle(whole?: Buffer): Promise<void> {
    if (this.#undecided) await this.#decide(whole)
    else if (this.#legacy === undefined) {
      const name = this.#opened.channel.textForm?.legacyCharset?.()
      this.#legacy = name ? await loadCharset(name) : null
    }
  }

  decode(bytes: Buffer): string | undefined {
    return (
      this.charset.decode(bytes) ??
      (this.#legacy ? decodeMixed(bytes, this.#legacy) : undefined) ??
      (this.#opened.options.invalid === 'replace' ? this.charset.decodeLossy(bytes) : undefined)
    )
  }

  /** The error for a line that `decode` refused. */
  async refuse(line: Buffer, lineNumber: number): Promise<DecodeError> {
    const { name } = this.#opened.description
    const { binaryDataError, invalidLineError } = await loadDiagnosis()
    const following = wholeLinesOf(this.#buffer.upcoming(SAMPLE_SIZE), false)
    const bad = { name, charset: this.charset, line, lineNumber, following, afterUtf8: this.#provedUtf8 }
    return binaryDataError(name, this.#buffer.firstBytes, lineNumber) ?? invalidLineError(bad)
  }

  get #declared(): Partial<UrlMetadata> {
    const { channel } = this.#opened
    return channel.textForm?.declared ?? channel.facts ?? {}
  }

  async #choose(splitting: string | undefined): Promise<void> {
    const buffer = this.#buffer
    const { options, channel } = this.#opened
    const chosen = options.encoding === undefined ? undefined : charsetName(options.encoding)
    const mark = detectBom(await buffer.look(isBomPrefix), chosen)
    if (mark && buffer.atStart) buffer.dropIfNext(mark.bytes)
    if (this.#chosenBy?.equals(buffer.firstBytes.subarray(0, this.#chosenBy.length))) return
    let name = mark?.charset ?? chosen ?? this.#charsetInHeader()
    if (name === undefined && buffer.atStart && !splitting?.includes('\0')) {
      name = await this.#unmask(splitting === undefined)
    }
    this.#chosenBy = buffer.firstBytes.length > 0 ? buffer.firstBytes : undefined
    this.charset = name === undefined || name === 'utf-8' ? utf8 : await loadCharset(name)
    this.#undecided = name === undefined
    this.#legacy = name === undefined && channel.textForm?.legacyCharset ? undefined : null
  }

  /** Servers declare all sorts of things. Strict UTF-8 catches a wrong guess, except for these charsets. */
  #charsetInHeader(): string | undefined {
    const label = this.#declared.charset
    // ASCII is the default of data: URLs, which are mostly UTF-8.
    if (label === undefined || label === 'us-ascii') return undefined
    const name = declaredName(label)
    if (name || !/2022|hz-gb|utf-?7/.test(label)) return name
    throw new DecodeError(
      `${this.#opened.description.name} is in ${label.toUpperCase()} from line 1 on, which is not supported. ` +
        'Read its bytes(), or pass the encoding that it really has.',
      { encoding: label, lineNumber: 1 },
    )
  }

  /** Some charsets would pass for UTF-8 and come out garbled. They are refused unless something allows for them. */
  async #unmask(mayWait: boolean): Promise<string | undefined> {
    const { description: subject, options } = this.#opened
    const opening = await this.#buffer.look((bytes) => mayWait && needsMoreToSniff(bytes))
    const likely = sniffCharset(opening)
    if (!likely) return undefined
    const binary = (await loadDiagnosis()).binaryDataError(subject.name, opening, 1)
    const fallback = this.#fallback()
    if (!binary && fallback === 'auto') return likely
    if (!binary && fallback?.slice(0, 6) === likely.slice(0, 6) && !fallback.startsWith('iso-8')) {
      return likely
    }
    if (
      options.invalid === 'replace' ||
      (likely === 'iso-2022-jp' && markupOfType(this.#declared.contentType))
    ) {
      return undefined
    }
    throw (
      binary ??
      new DecodeError(
        `${subject.name} looks like ${likely.toUpperCase()} from line 1 on, but has nothing to mark it so. ` +
          `Pass { encoding: '${likely}' }, or { encoding: 'utf-8' } if that is what it is.`,
        { encoding: 'utf-8', lineNumber: 1 },
      )
    )
  }

  /** A URL's markup is taken at its word. Anywhere else, text that is sound UTF-8 is that, whatever it declares. */
  async #decide(whole: Buffer | undefined): Promise<void> {
    const buffer = this.#buffer
    const typed = markupOfType(this.#declared.contentType)
    const atHand = () =>
      whole ?? wholeLinesOf(buffer.upcoming(SAMPLE_SIZE), buffer.exhausted && buffer.length <= SAMPLE_SIZE)
    if (typed || (this.#markup && !isUtf8(atHand()))) await buffer.look(() => !this.#inMarkup())
    let name = typed && this.#inMarkup()
    const fallback = name ? undefined : this.#fallback()
    if (fallback && !whole) await this.#gatherSample()
    const sample = name ? undefined : atHand()
    if (fallback && sample && (!isUtf8(sample) || (fallback === 'iso-2022-jp' && isAscii(sample)))) {
      const binary = (await loadDiagnosis()).binaryDataError(
        this.#opened.description.name,
        buffer.firstBytes,
        1,
      )
      if (binary) throw binary
      name = fallback
    }
    if (name === 'auto') {
      this.charset = await (await loadModule(import('../../text/guess.js'))).guessCharset(sample as Buffer)
    } else if (name) this.charset = await loadCharset(name)
    else this.#provedUtf8 = startsAsUtf8(sample as Buffer)
    this.#undecided = false
  }

  async #gatherSample(): Promise<void> {
    const buffer = this.#buffer
    const deadline = now() + SAMPLE_WAIT
    while (buffer.length < SAMPLE_SIZE && !buffer.exhausted) {
      if (buffer.stored.size !== undefined) await buffer.fill()
      else if (now() > deadline || !(await settlesWithin(buffer.fill(), SAMPLE_WAIT))) return
    }
  }

  get #markup(): Markup | undefined {
    return (
      markupOfType(this.#declared.contentType) ??
      markupOfContent(this.#buffer.firstBytes, this.#opened.description.path)
    )
  }

  #inMarkup(): string | undefined {
    const markup = this.#markup
    return markup && charsetInMarkup(this.#buffer.firstBytes, markup)
  }

  /** The charset if the text proves not to be UTF-8, or `auto`. */
  #fallback(): string | undefined {
    const { fallbackEncoding: option } = this.#opened.options
    const declared = this.#inMarkup()
    return declared && declared !== 'utf-8'
      ? declared
      : option === undefined || option === 'auto'
        ? option
        : charsetName(option)
  }
}

const loadDiagnosis = lazily(() => import('../../text/diagnosis.js'))
