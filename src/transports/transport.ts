import type { UrlMetadata } from '../network/url-metadata.js'
import type { AnyMode, Mode } from '../spec/mode.js'
import type { OpenOptions } from '../spec/options/options.js'

/**
 * Opens one kind of source. It knows nothing of lines, charsets, compression or blocks.
 * @example
 * const greeting: Transport = {
 *   modes: ['r'],
 *   connect(url) {
 *     const chunks = [Buffer.from(`hello, ${url.hostname}`)]
 *     return { read: () => chunks.shift() ?? null }
 *   },
 * }
 */
export interface Transport<Target = URL, How = Mode, Facts = Partial<UrlMetadata>> {
  /** `open` refuses any other mode before it calls `connect`. */
  readonly modes: readonly How[]
  /** Throws if the source cannot be opened, and then leaves nothing behind. */
  connect(target: Target, request: TransportRequest<How>): Channel<Facts> | Promise<Channel<Facts>>
}

export interface TransportRequest<How = Mode> {
  readonly mode: How
  /** Checked, and laid over the defaults of `createOpen`. */
  readonly options: Readonly<OpenOptions>
  /** A URL as it was typed. Parsing drops some things, such as `..`, that may be part of a key. */
  readonly spec?: string | undefined
  /** For writing: a failure should leave the target as it was, where that can be done. `copy` asks for it. */
  readonly whole?: boolean | undefined
  /** For writing: how many bytes will come, if that is known. */
  readonly size?: number | undefined
}

/**
 * One open source or target. Any method may return a promise. Reads do not overlap, and nor do writes. `close` and
 * `abort` are each called at most once, and one of them always is.
 */
export interface Channel<Facts = Partial<UrlMetadata>> {
  readonly facts?: Facts
  /** Set it if nothing takes effect until `close`. Disposal without `close()` then discards. */
  readonly allOrNothing?: boolean
  /** The next bytes, which the caller may keep, or `null` at a clean end. Throws at a cut one. */
  read?(): Uint8Array | null | Promise<Uint8Array | null>
  /** Resolves when it is ready for more. After that, the chunk's owner may change it. */
  write?(chunk: Buffer): unknown
  /** For `r+`: ends the writing while reading goes on. */
  end?(): unknown
  /** Finishes the work, and throws if it failed. A reader may close before its end, even during a read. */
  close?(): unknown
  /** Gives up. It may come during any other call, and follows a `close` that threw. Without it, `close` serves. */
  abort?(reason: unknown): unknown

  /** Where the bytes lie in a stored resource. */
  readonly extent?: Extent | undefined
  readonly takesBack?: ChunkReuse | undefined
  readonly textForm?: TextHints | undefined
  readonly outlet?: SinkControls | undefined
  readonly editor?: Editor | undefined
}

export interface Extent {
  /**
   * Where in the resource `read` starts.
   * @default 0
   */
  readonly offset?: number | undefined
  /** Of the whole resource, if known. */
  readonly size?: number | undefined
  /** Anything that changes when the resource does, such as an ETag. */
  readonly version?: string | undefined
  /**
   * Makes the resource seekable: opens another channel, which reads from `offset` on. It is asked of the first channel
   * only, also after that has closed. No byte past `end` will be wanted, and `signal` gives the opening up. If the new
   * channel's own extent has another `version`, the read fails with `ERR_CHANGED`.
   */
  readFrom?:
    | ((
        offset: number,
        range: { end: number; signal: AbortSignal },
      ) => Channel<object> | Promise<Channel<object>>)
    | undefined
}

/** For a file that is read and written at one position. Both are done when they return. */
export interface Editor {
  /** Where a write at this position would go. */
  landsAt(position: number): number
  /** Returns the position after the bytes. */
  writeAt(chunk: Buffer, position: number): number
  truncate(length: number): void
}

/** For a source that has a use for what it has given. */
export interface ChunkReuse {
  /** A chunk that nobody will look at again, whose memory can be filled anew. */
  recycle?(chunk: Buffer): void
  /** The bytes that were read and not used, for a source that outlives the handle. */
  unread?(bytes: Buffer): void
}

/** What a source knows of its text. */
export interface TextHints {
  /** It is UTF-8, with no mark and no packing to see through. */
  readonly plain?: boolean
  /** The first bytes of the resource, which may hold a mark or a declaration, if `read` need not give them. */
  readonly opening?: Buffer
  /** What was declared for these bytes, if the facts are about others. */
  readonly declared?: Partial<Pick<UrlMetadata, 'contentType' | 'charset'>> | undefined
  /** The charset of any line that is not UTF-8. */
  readonly legacyCharset?: (() => string | undefined) | undefined
}

/** For a target that takes its bytes as they come. */
export interface SinkControls {
  /** Aborts when the other end has stopped reading. */
  readonly readerGone?: AbortSignal
  /** Resolves when what `write` has accepted has really gone out. */
  flush?(): Promise<void>
  /**
   * For how many milliseconds an abort still delivers what was written before it.
   * @default 0
   */
  readonly abortGrace?: number
  /** Set if others write there too. A text then goes out at once, unless this allows for holding it until `release`. */
  readonly mayHoldText?: (release: () => void) => boolean
  /** Present when appending to bytes that are there already: gives the first `count` of them, or as many as it can. */
  readonly existing?: ((count: number) => Promise<Buffer>) | undefined
  /** How many bytes will be written, if the target has been told. */
  readonly total?: number | undefined
  /** For `r+`: the far end stops by itself once its input has ended, and `close` waits for that. So does the end of the reading. */
  readonly endsWithInput?: boolean
}

/** Ours have facts of their own, such as an exit code. */
export type AnyChannel = Channel<object>
export type AnyTransport<Target> = Transport<Target, AnyMode, object>
export type AnyRequest = TransportRequest<AnyMode>

/** The fact under which a `'-'` writer keeps its identity. */
export const STDOUT_WRITER = Symbol.for('anyopen.stdoutWriter')
