import { misuse } from '../errors.js'
import type { UrlFacts } from '../network/url-facts.js'
import { shorten, show } from '../spec/describe.js'
import type { OpenOptions } from '../spec/options/options.js'
import type { Target } from '../spec/values.js'
import { ignore } from '../system/promises.js'
import type { Sink, Source } from '../system/streams/source.js'
import type { HintedChannel } from '../transports/transport.js'
import type { Kind } from './types.js'

/** What a handle is about. `name` is safe to print; `path` gives the extension. */
export interface Subject {
  kind: Kind
  name: string
  path: string
}

export function subjectOf(target: Target): Subject {
  const { kind, name } = target
  if (kind === 'url') return { kind, name, path: target.url.pathname }
  return {
    kind,
    name: kind === 'command' ? `|${shorten(name, 200)}` : name,
    path: kind === 'file' ? name : '',
  }
}

/** A handle's hold on its channel. It keeps the channel's contract, whatever the layers above it do. */
export class Link implements Source, Sink {
  readonly channel: HintedChannel
  readonly subject: Subject
  readonly options: OpenOptions
  #closing: Promise<void> | undefined
  #aborting: Promise<void> | undefined
  #closed = false

  constructor(channel: HintedChannel, subject: Subject, options: OpenOptions) {
    this.channel = channel
    this.subject = subject
    this.options = options
  }

  get facts(): Partial<UrlFacts> {
    return this.channel.facts ?? {}
  }

  async read(): Promise<Buffer | null> {
    for (;;) {
      const chunk = await this.channel.read?.()
      if (chunk === null) return null
      if (!ArrayBuffer.isView(chunk)) {
        throw misuse(
          `The transport of ${this.subject.name} must read bytes or null, but gave ${show(chunk)}.`,
        )
      }
      if (chunk.length === 0) continue
      return Buffer.isBuffer(chunk) ? chunk : Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length)
    }
  }

  recycle(chunk: Buffer): void {
    this.channel.recycle?.(chunk)
  }

  write(chunk: Buffer): Promise<void> | void {
    return this.channel.write?.(chunk)
  }

  async flush(): Promise<void> {
    await this.channel.flush?.()
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#aborting ?? this.#close())
  }

  abort(reason: unknown): Promise<void> {
    return (this.#aborting ??= this.#closed ? Promise.resolve() : this.#abort(reason))
  }

  async #close(): Promise<void> {
    try {
      await this.channel.close?.()
      this.#closed = true
    } catch (error) {
      await this.abort(error).catch(ignore)
      throw error
    }
  }

  async #abort(reason: unknown): Promise<void> {
    await this.channel.abort?.(reason)
  }
}
