import { OpenError } from '../errors.js'
import { shorten } from '../spec/describe.js'
import type { OpenOptions } from '../spec/options/options.js'
import { isCount } from '../spec/options/rules.js'
import { STORE_SCHEMES } from '../spec/options/store-options.js'
import type { Target } from '../spec/values.js'
import type { CallSite } from '../system/lifetime/call-site.js'
import { ignore } from '../system/promises.js'
import type { CharsetHints } from '../text/detection/choose-charset.js'
import type { Transports } from '../transports/connect.js'
import type { AnyChannel } from '../transports/transport.js'
import type { HttpMetadata, Kind } from './types.js'

const DEFAULT_MAX_BUFFER = 500_000_000
const MAX_COMMAND_NAME_LENGTH = 200
const MIN_TAIL_SIZE = 64 * 1024
const MAX_TAIL_SIZE = 16 * 1024 * 1024
const LONG_LINE_SIZE = 512

/** Describes the source or target of a handle. */
export interface Description {
  kind: Kind | 'stream'
  /** Safe to print in messages. */
  name: string
  /** Used to find the file extension. */
  path: string
}

/** A connected channel with its context. Every part of a handle is built from this. */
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
    // The key of an object is taken as it was typed, without URL parsing.
    const isObjectStore = STORE_SCHEMES.has(target.scheme) && !transports?.has(target.scheme)
    const literalPath = isObjectStore ? target.rawUrl : undefined
    return { kind, name, path: literalPath ?? target.url.pathname }
  }
  if (kind === 'command') return { kind, name: `|${shorten(name, MAX_COMMAND_NAME_LENGTH)}`, path: '' }
  return { kind, name, path: kind === 'file' ? name : '' }
}

export function createOpened(
  channel: AnyChannel,
  description: Description,
  options: OpenOptions,
  site?: CallSite,
): Opened {
  return { channel, closer: new ChannelCloser(channel), description, options, site }
}

export function maxBufferOf({ options }: Opened): number {
  return options.maxBuffer ?? DEFAULT_MAX_BUFFER
}

/** How many bytes at the end of a resource `lastLines(count)` reads first. */
export function tailSizeFor(count: number): number {
  return Math.min(Math.max(MIN_TAIL_SIZE, isCount(count) ? count * LONG_LINE_SIZE : 0), MAX_TAIL_SIZE)
}

export function charsetHintsOf({ channel, description: { name, path }, options }: Opened): CharsetHints {
  const declared = channel.textForm?.declared ?? channel.facts ?? {}
  return { name, path, options, declared, legacyCharset: channel.textForm?.legacyCharset }
}

/**
 * Enforces the `Channel` contract: `close` and `abort` each reach the channel at most once, no matter how often or in
 * which order they are called here.
 */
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
    this.#closing ??= this.#aborting ?? this.#close()
    return this.#closing
  }

  abort(reason: unknown): Promise<void> {
    this.#aborting ??= this.#closed ? Promise.resolve() : this.#abort(reason)
    return this.#aborting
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

export function closedError({ description }: Opened, action: 'read from' | 'write to'): OpenError {
  return new OpenError(
    'ERR_CLOSED',
    `Cannot ${action} ${description.name}: it is closed. Await all reads and writes before the handle closes or its block ends.`,
  )
}

export function notSeekableError(
  name: string,
  action: 'seek in' | 'read at an offset in' | 'read a shard of' | 'read text from the middle of',
  reason: string,
): OpenError {
  return new OpenError('ERR_NOT_SEEKABLE', `Cannot ${action} ${name}: ${reason}.`)
}

/** The reason and the fix, for the message of `notSeekable`. */
export function whyNotSeekable({ channel }: Opened, isCompressed: boolean): string {
  if (isCompressed) {
    return "it is compressed, and can only be decompressed from the start. Copy it to a file with { compression: 'auto' } first"
  }
  if (channel.extent?.readFrom) return 'its size is unknown. Copy it to a file first'
  const hasContentEncoding = (channel.facts as Partial<HttpMetadata> | undefined)?.contentEncoding?.length
  return hasContentEncoding
    ? 'the server compressed it. Pass { decodeContent: false }'
    : 'it can only be read sequentially. Copy it to a file first'
}
