import { isAscii, isUtf8 } from 'node:buffer'
import * as detect from '../../text/detect.js'
import { DecodeError } from '../../errors.js'
import type { UrlFacts } from '../../network/url-facts.js'
import { formatBySignature } from '../../packing/formats.js'
import { charsetName, whatwgName } from '../../spec/options/charset-names.js'
import type { Charset } from '../../text/charset.js'
import { loadCharset, utf8 } from '../../text/charsets.js'
import { LF } from '../../text/line-ends.js'
import { notSeekable, whyNotSeekable, type Opened } from '../opened.js'
import type { ReadBuffer } from './read-buffer.js'
import { mayBePacked } from './see-through.js'

/** Works out a source's charset, and decodes with it. */
export class Decoding {
  charset: Charset = utf8
  begun = false
  readonly #buffer: ReadBuffer
  readonly #opened: Opened
  /** A document may yet declare its charset. ASCII needs no waiting for that. */
  #provisional = false
  /** The opening that the charset was chosen by. It holds for as long as that is the opening. */
  #chosenBy: Buffer | undefined
  /** For lines that are not UTF-8. `null` if there is none, and unset until such a line comes. */
  #legacy: Charset | null | undefined = null

  constructor(buffer: ReadBuffer, opened: Opened) {
    this.#buffer = buffer
    this.#opened = opened
  }

  get #facts(): Partial<UrlFacts> {
    return this.#opened.channel.textForm?.declared ?? this.#opened.channel.facts ?? {}
  }

  /** Comes before the first text and after each seek, and drops a byte-order mark. `splitting` is the separator of that read. */
  async begin(splitting: string | undefined): Promise<void> {
    const buffer = this.#buffer
    if (
      buffer.sought &&
      !buffer.atStart &&
      mayBePacked(this.#opened, true) &&
      !buffer.unpacked &&
      formatBySignature(buffer.opening)
    ) {
      throw notSeekable(
        this.#opened.subject.name,
        'read text from the middle of',
        whyNotSeekable(this.#opened, true),
      )
    }
    await this.#choose(splitting)
    this.begun = true
  }

  async #choose(splitting: string | undefined): Promise<void> {
    const { options, channel } = this.#opened
    const facts = this.#facts
    if (channel.textForm?.plain && options.encoding === undefined) return
    const chosen = options.encoding === undefined ? undefined : charsetName(options.encoding)
    const mark = await this.#takeMark(chosen)
    if (this.#chosenBy?.equals(this.#buffer.opening.subarray(0, this.#chosenBy.length))) return
    this.#chosenBy = this.#buffer.opening.length > 0 ? this.#buffer.opening : undefined
    const name = mark ?? chosen ?? this.#declared(facts.charset)
    if (name === 'utf-32') throw this.#unsupported(name)
    this.charset = name === undefined || name === 'utf-8' ? utf8 : await loadCharset(name)
    if (name !== undefined) return
    this.#provisional = detect.isMarkup(facts.contentType)
    if (channel.textForm?.legacyCharset) this.#legacy = undefined
    if (this.#buffer.atStart && !splitting?.includes('\0')) {
      await this.#refuseDisguise(splitting === undefined)
    }
  }

  /** Whether `settle` must come before `bytes` can be decoded. */
  mustSettleFor(bytes: Buffer): boolean {
    if (this.#legacy === undefined) return !isUtf8(bytes)
    return this.#provisional && (!isAscii(bytes) || bytes.includes(0x1b))
  }

  async settle(): Promise<void> {
    if (this.#legacy === undefined) {
      const name = this.#opened.channel.textForm?.legacyCharset?.()
      this.#legacy = name ? await loadCharset(name) : null
    }
    if (!this.#provisional) return
    const declared = (opening: Buffer) => detect.charsetInMarkup(opening, this.#facts.contentType)
    const opening = await this.#buffer.look((bytes) => bytes.length < detect.OPENING_SIZE && !declared(bytes))
    this.charset = await loadCharset(declared(opening) ?? 'utf-8')
    this.#provisional = false
  }

  decode(bytes: Buffer): string | undefined {
    return (
      this.charset.decode(bytes) ??
      (this.#legacy ? decodeMixed(bytes, this.#legacy) : undefined) ??
      (this.#opened.options.invalid === 'replace' ? this.charset.repair(bytes) : undefined)
    )
  }

  /** The error for a line that `decode` refused. */
  refuse(line: Buffer, lineNumber: number): DecodeError {
    const encoding = this.charset.name
    const repaired = this.charset === utf8 ? Buffer.from(line.toString()) : line
    const byte = line.find((value, index) => value !== repaired[index])
    const detail = byte === undefined ? '' : ` (byte 0x${byte.toString(16).toUpperCase()})`
    const example = encoding === 'windows-1252' ? 'utf-8' : 'windows-1252'
    return new DecodeError(
      `${this.#opened.subject.name} is not valid ${encoding.toUpperCase()} at line ${lineNumber}${detail}. ` +
        `Pass its encoding, such as { encoding: '${example}' }, or { invalid: 'replace' }.`,
      { encoding, lineNumber },
    )
  }

  async #takeMark(chosen: string | undefined): Promise<string | undefined> {
    const mark = detect.markOf(await this.#buffer.look(detect.mayBecomeMark), chosen)
    if (mark && this.#buffer.atStart) this.#buffer.dropIfNext(mark.bytes)
    return mark?.charset
  }

  /** Servers declare all sorts of things. Strict UTF-8 catches a wrong guess, except for these charsets. */
  #declared(label: string | undefined): string | undefined {
    // ASCII is the default of data: URLs, which are mostly UTF-8.
    if (label === undefined || label === 'us-ascii') return undefined
    const name = whatwgName(label)
    if (!name && /2022|hz-gb|utf-?7|utf-?32/.test(label)) throw this.#unsupported(label)
    return name
  }

  async #refuseDisguise(mayWait: boolean): Promise<void> {
    const opening = await this.#buffer.look((bytes) => mayWait && detect.mayBecomeDisguised(bytes))
    const likely = detect.disguisedCharset(opening)
    if (
      !likely ||
      this.#opened.options.invalid === 'replace' ||
      (this.#provisional && likely === 'iso-2022-jp')
    ) {
      return
    }
    throw new DecodeError(
      `${this.#opened.subject.name} looks like ${likely.toUpperCase()} from line 1 on, but has nothing to mark it so. ` +
        `Pass { encoding: '${likely}' }, or { encoding: 'utf-8' } if that is what it is.`,
      { encoding: 'utf-8', lineNumber: 1 },
    )
  }

  #unsupported(encoding: string): DecodeError {
    return new DecodeError(
      `${this.#opened.subject.name} is in ${encoding.toUpperCase()} from line 1 on, which is not supported. ` +
        'Read its bytes(), or pass the encoding that it really has.',
      { encoding, lineNumber: 1 },
    )
  }
}

/** One command line can run programs that write UTF-8 and others that do not. */
function decodeMixed(bytes: Buffer, legacy: Charset): string | undefined {
  let text = ''
  for (let start = 0, end; start < bytes.length; start = end) {
    end = bytes.indexOf(LF, start) + 1 || bytes.length
    const line = utf8.decode(bytes.subarray(start, end)) ?? legacy.decode(bytes.subarray(start, end))
    if (line === undefined) return undefined
    text += line
  }
  return text
}
