// What lies between a channel and the text: ranges, progress and compression, for every kind of source alike.
import { loadFilter, type StartFilter } from '../packing/filter.js'
import { formatByName, formatBySignature, mayBecomeSignature, type Format } from '../packing/formats.js'
import type { OpenOptions } from '../spec/options/options.js'
import { peek, withRead, type Sink, type Source } from '../system/streams/source.js'
import type { Link, Subject } from './opened.js'

/** A link's bytes, within the range asked for, and unpacked if that is called for. */
export class LayeredSource implements Source {
  /** Whether a text method makes the first read. It counts only until then. */
  forText = false
  /** Whether the bytes are the link's own, not unpacked. */
  plain = true
  readonly #link: Link
  #source: Source
  #size: number | undefined
  #started = false
  #stopped = false

  /** `base` is the link, or its reading half. */
  constructor(link: Link, base: Source) {
    const { channel, facts, options } = link
    const { start = 0, end = Infinity } = channel.unranged ? {} : options
    const skip = start - (channel.offset ?? 0)
    const given = channel.size ?? facts.contentLength
    const size = given === undefined ? undefined : Math.max(0, Math.min(given - skip, end - start + 1))
    this.#link = link
    this.#source = skip > 0 || end < Infinity ? sliced(base, skip, end - start + 1) : base
    if (options.onProgress) this.#source = counted(this.#source, progressReporter(options.onProgress, size))
    this.#size = (options.compression ?? 'none') === 'none' ? size : undefined
  }

  /** How many bytes `read` gives in all, if that is known. */
  get size(): number | undefined {
    return this.#size
  }

  read(): Promise<Buffer | null> {
    if (this.#started) return this.#source.read()
    this.#started = true
    return this.#chooseFormat().then(() => this.#source.read())
  }

  recycle(chunk: Buffer): void {
    this.#source.recycle?.(chunk)
  }

  close(): Promise<void> {
    this.#stopped = true
    return this.#source.close()
  }

  abort(reason: unknown): Promise<void> {
    this.#stopped = true
    return this.#source.abort(reason)
  }

  async #chooseFormat(): Promise<void> {
    const { options, subject, channel } = this.#link
    const { compression = channel.plainText ? 'none' : undefined } = options
    if (compression === 'none' || (compression === undefined && !this.forText)) return
    const named = compression === 'auto' && formatByName(subject.path) === 'brotli' ? 'brotli' : compression
    const format = named === undefined || named === 'auto' ? await this.#sniff() : named
    if (!format) return
    const { Unpacker } = await import('../packing/unpack.js')
    this.#size = undefined
    this.plain = false
    if (!this.#stopped) this.#source = new Unpacker(this.#source, format, subject.name)
  }

  async #sniff(): Promise<Format | undefined> {
    const [opening, source] = await peek(this.#source, mayBecomeSignature)
    this.#source = source
    return formatBySignature(opening)
  }
}

export function formatToWrite(subject: Subject, { compression }: OpenOptions): Format | undefined {
  if (compression === 'auto') return formatByName(subject.path)
  return compression === 'none' ? undefined : compression
}

/** Comes before the connection, so that a missing tool leaves the target untouched. */
export async function loadPacker(subject: Subject, options: OpenOptions): Promise<StartFilter | undefined> {
  const format = formatToWrite(subject, options)
  return format && loadFilter(format, 'pack', subject.name)
}

export async function layeredSink(base: Sink, link: Link, packer: StartFilter | undefined): Promise<Sink> {
  const { channel, options, subject } = link
  const sink = options.onProgress
    ? countedSink(base, progressReporter(options.onProgress, channel.size))
    : base
  if (!packer) return sink
  const { Packer } = await import('../packing/pack.js')
  return new Packer(sink, packer, { name: subject.name, endOnAbort: channel.keepsWrites ?? false })
}

function sliced(source: Source, skip: number, length: number): Source {
  return withRead(source, async () => {
    while (length > 0) {
      const chunk = await source.read()
      if (!chunk) break
      const wanted = chunk.subarray(skip, skip + length)
      skip = Math.max(0, skip - chunk.length)
      length -= wanted.length
      if (wanted.length > 0) return wanted
    }
    return null
  })
}

function progressReporter(onProgress: NonNullable<OpenOptions['onProgress']>, total: number | undefined) {
  let transferred = 0
  return (chunk: Buffer) => onProgress({ transferred: (transferred += chunk.length), total })
}

function counted(source: Source, report: (chunk: Buffer) => void): Source {
  return withRead(source, async () => {
    const chunk = await source.read()
    if (chunk) report(chunk)
    return chunk
  })
}

function countedSink(sink: Sink, report: (chunk: Buffer) => void): Sink {
  return {
    write(chunk) {
      const writing = sink.write(chunk)
      return writing ? writing.then(() => report(chunk)) : report(chunk)
    },
    flush: () => sink.flush(),
    close: () => sink.close(),
    abort: (reason) => sink.abort(reason),
  }
}
