import { OpenError } from '../errors.js'
import { shorten } from '../spec/describe.js'
import type { OpenOptions } from '../spec/options/options.js'
import { STORE_SCHEMES } from '../spec/options/store-options.js'
import type { Target } from '../spec/values.js'
import type { CallSite } from '../system/lifetime/call-site.js'
import { ignore } from '../system/promises.js'
import type { Transports } from '../transports/connect.js'
import type { AnyChannel } from '../transports/transport.js'
import type { HttpMetadata, Kind } from './types.js'

/** What a handle is about. `name` is safe to print; `path` gives the extension. */
export interface Description {
  kind: Kind | 'stream'
  name: string
  path: string
}

/** What every part of a handle is made from. */
export interface Opened {
  readonly channel: AnyChannel
  readonly closer: ChannelCloser
  readonly description: Description
  readonly options: OpenOptions
  /** Where `open` was called. */
  readonly site?: CallSite | undefined
}

export function describeTarget(target: Target, transports?: Transports): Description {
  const { kind, name } = target
  if (kind === 'stream') return { kind, name, path: target.path }
  if (kind === 'url') {
    const isLiteral = STORE_SCHEMES.has(target.scheme) && !transports?.has(target.scheme)
    return { kind, name, path: (isLiteral ? target.typed : undefined) ?? target.url.pathname }
  }
  return {
    kind,
    name: kind === 'command' ? `|${shorten(name, 200)}` : name,
    path: kind === 'file' ? name : '',
  }
}

export function openedOf(channel: AnyChannel, subject: Description, options: OpenOptions): Opened {
  return { channel, closer: new ChannelCloser(channel), description: subject, options }
}

export function maxBufferOf({ options }: Opened): number {
  return options.maxBuffer ?? 500_000_000
}

/** Closes or aborts a channel as its contract says, however often and in whatever order it is asked to. */
export class ChannelCloser {
  readonly #channel: AnyChannel
  #closing: Promise<void> | undefined
  #aborting: Promise<void> | undefined
  #closed = false

  constructor(channel: AnyChannel) {
    this.#channel = channel
  }

  get started(): boolean {
    return this.#closing !== undefined || this.#aborting !== undefined
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#aborting ?? this.#close())
  }

  abort(reason: unknown): Promise<void> {
    return (this.#aborting ??= this.#closed ? Promise.resolve() : this.#abort(reason))
  }

  async #close(): Promise<void> {
    try {
      await this.#channel.close?.()
      this.#closed = true
    } catch (error) {
      await this.abort(error).catch(ignore)
      throw error
    }
  }

  async #abort(reason: unknown): Promise<void> {
    await this.#channel.abort?.(reason)
  }
}

export function notSeekable(
  name: string,
  action: 'seek in' | 'share out' | 'read text from the middle of',
  why: string,
): OpenError {
  return new OpenError('ERR_NOT_SEEKABLE', `Cannot ${action} ${name}: ${why}.`)
}

export function whyNotSeekable({ channel }: Opened, packed: boolean): string {
  if (packed) {
    return "it is packed, and can only be unpacked from its start. Copy it to a file with { compression: 'auto' } first"
  }
  if (channel.extent?.readFrom) return 'its size is not known. Copy it to a file first'
  const sentPacked = (channel.facts as Partial<HttpMetadata> | undefined)?.contentEncoding?.length
  return sentPacked
    ? 'the server packed it. Pass { decodeContent: false }'
    : 'it can only be read in order. Copy it to a file first'
}
