import type { UrlMetadata } from '../network/url-metadata.js'
import type { AnyMode, Mode } from '../spec/mode.js'
import type { OpenOptions } from '../spec/options/options.js'

/**
 * Opens one kind of source, such as a URL scheme. A transport only moves bytes: `open` adds lines, charsets,
 * compression and blocks on top of it. Register it with `createOpen({ transports })`.
 * @example
 * const greeting: Transport = {
 *   modes: ['r'],
 *   connect(url) {
 *     const chunks = [Buffer.from(`hello, ${url.hostname}`)]
 *     return { read: () => chunks.shift() ?? null }
 *   },
 * }
 */
export interface Transport<Target = URL, Modes = Mode, Metadata = Partial<UrlMetadata>> {
  /** The supported modes. `open` rejects any other mode without calling `connect`. */
  readonly modes: readonly Modes[]
  /** Opens the target and returns its channel. If that fails, it must release what it has acquired, and throw. */
  connect(target: Target, request: TransportRequest<Modes>): Channel<Metadata> | Promise<Channel<Metadata>>
}

/** Tells `Transport.connect` how to open its target. */
export interface TransportRequest<Modes = Mode> {
  /** The mode to open the target in, without any `b` or `t` flag. */
  readonly mode: Modes
  /** The caller's options, validated and merged with the defaults of `createOpen`. */
  readonly options: Readonly<OpenOptions>
  /** The URL exactly as the caller wrote it. URL parsing removes things, such as `..`, that may be part of a key. */
  readonly spec?: string | undefined
  /** For writing: if `true`, a failure should leave the target unchanged where that is possible. `copy` sets it. */
  readonly whole?: boolean | undefined
  /** For writing: the number of bytes that will be written, if it is known. */
  readonly size?: number | undefined
}

/**
 * One open source or target of bytes. Any method may return a promise. There is never more than one `read` and one
 * `write` in progress. `close` and `abort` are each called at most once, and at least one of them is always called.
 */
export interface Channel<Metadata = Partial<UrlMetadata>> {
  /** Metadata about the resource, such as `contentType` and `contentLength`. It appears as properties of the handle. */
  readonly facts?: Metadata
  /**
   * Set this if writes take effect only on `close`. If the handle is disposed of without `close()`, the channel is
   * then aborted.
   * @default false
   */
  readonly allOrNothing?: boolean
  /**
   * Returns the next chunk, or `null` at the end. The caller may keep the chunk, so do not reuse its memory. It must
   * throw if the data is truncated.
   */
  read?(): Uint8Array | null | Promise<Uint8Array | null>
  /** Writes a chunk, and resolves when it is ready for the next. The caller may then reuse the chunk's memory. */
  write?(chunk: Buffer): unknown
  /** For mode `r+`: ends the writing side, while reading continues. */
  end?(): unknown
  /** Completes the work, and throws if it failed. A reader may be closed before its end, even during a `read`. */
  close?(): unknown
  /**
   * Cancels the work. It may be called during any other call, and is called after a `close` that threw. If there is no
   * `abort`, `close` is called instead, unless the channel is `allOrNothing`.
   */
  abort?(reason: unknown): unknown

  /** The size and version of the resource, and a way to read from any offset. Provide it to support seeking. */
  readonly extent?: Extent | undefined
  /** Callbacks that give chunks back to the source, either to reuse their memory or because they were not consumed. */
  readonly takesBack?: ChunkReuse | undefined
  /** Hints for decoding the bytes as text. */
  readonly textForm?: TextHints | undefined
  /** Extra controls for a target that receives bytes as they are written, such as a pipe. */
  readonly outlet?: SinkControls | undefined
  /** Writes at any position, for a local file in a `+` mode. It is ignored on the channel of a custom transport. */
  readonly editor?: Editor | undefined
}

/** Describes the stored resource that a channel reads, and where in it the channel starts. */
export interface Extent {
  /**
   * The offset in the resource of the first byte that `read` returns.
   * @default 0
   */
  readonly offset?: number | undefined
  /** The size in bytes of the whole resource, if it is known. */
  readonly size?: number | undefined
  /** Any string that changes when the resource changes, such as an ETag. */
  readonly version?: string | undefined
  /**
   * Opens another channel that reads from `offset`. Providing this makes the resource seekable. It is called only on
   * the extent of the first channel, even after that channel has closed. If the extent of the new channel has a
   * different `version`, the read fails with `ERR_CHANGED`.
   */
  readFrom?:
    | ((
        offset: number,
        range: {
          /** The offset of the last byte that may be needed, inclusive. */
          end: number
          /** Aborts if the new channel is no longer needed while it is being opened. */
          signal: AbortSignal
          /**
           * Set for `readAt()`. The earlier channels stay in use, and all bytes up to `end` will be read. Otherwise the
           * new channel replaces the previous one, which is closed next.
           */
          parallel?: boolean | undefined
        },
      ) => Channel<object> | Promise<Channel<object>>)
    | undefined
}

/** Changes a file that is read and written at one shared position. All methods are synchronous. */
export interface Editor {
  /** Returns the offset where a write at `position` would really go. In append mode, that is the end of the file. */
  landsAt(position: number): number
  /** Writes the chunk at `position`, and returns the position after it. */
  writeAt(chunk: Buffer, position: number): number
  /** Sets the size of the file to `length` bytes. */
  truncate(length: number): void
}

/** Lets a source take back chunks that it has returned from `read`. */
export interface ChunkReuse {
  /** Receives a chunk that is no longer in use, so that its memory can be reused. */
  recycle?(chunk: Buffer): void
  /** Receives bytes that were read but not consumed. This is for a source that outlives the handle, such as stdin. */
  unread?(bytes: Buffer): void
}

/** What a source knows about how its text is encoded. */
export interface TextHints {
  /** Set this if the data is always plain UTF-8. It turns off the detection of a BOM and of compression. */
  readonly plain?: boolean
  /** The first bytes of the resource, in case `read` starts later. They may contain a BOM or a charset declaration. */
  readonly opening?: Buffer
  /** The content type and charset that were declared for these bytes, if `facts` describes other bytes. */
  readonly declared?: Partial<Pick<UrlMetadata, 'contentType' | 'charset'>> | undefined
  /** Returns the charset to use for any line that is not valid UTF-8. */
  readonly legacyCharset?: (() => string | undefined) | undefined
}

/** Extra controls for a target that receives bytes as they are written. */
export interface SinkControls {
  /** Aborts when the other end has stopped reading. */
  readonly readerGone?: AbortSignal
  /** Resolves when everything that `write` has accepted has really been sent. */
  flush?(): Promise<void>
  /**
   * How many milliseconds an abort waits for earlier writes to be delivered.
   * @default 0
   */
  readonly abortGrace?: number
  /**
   * Set this if other code writes to the same target, as with stdout. Text is then written immediately, unless this
   * returns `true`. In that case, the text may stay buffered until the target calls `release`.
   */
  readonly mayHoldText?: (release: () => void) => boolean
  /** Set this when appending to existing data. It returns the first `count` bytes of that data, or as many as it can. */
  readonly existing?: ((count: number) => Promise<Buffer>) | undefined
  /** The number of bytes that will be written, if the target was told in advance. */
  readonly total?: number | undefined
  /**
   * For mode `r+`: set this if the other end finishes by itself once its input has ended, as a command does. `close`
   * waits for that, and so does the end of the readable side.
   */
  readonly endsWithInput?: boolean
}

// Built-in transports have more modes than custom ones, and their own metadata, such as an exit code.
export interface AnyChannel extends Channel<object> {
  /** All bytes of the resource, if they are in memory. */
  readonly content?: Buffer
  /** Set if `readFrom` would probably download the whole resource again. */
  readonly ignoresRanges?: boolean
}
export type AnyTransport<Target> = Transport<Target, AnyMode, object>
export type AnyRequest = TransportRequest<AnyMode>

/** The metadata key under which a `'-'` writer stores its identity. */
export const STDOUT_WRITER = Symbol.for('anyopen.stdoutWriter')

/** An option that the `members()` shortcut sets. Like `member`, it means that the reader may seek after the first bytes. */
export const LISTS_MEMBERS = Symbol('lists members')

/** What the library passes to `readFrom`. */
export type ReadFromRequest = Parameters<NonNullable<Extent['readFrom']>>[1] & {
  /** For a parallel read that the caller has not asked for. It should fail rather than disturb the other channels. */
  optional?: boolean
}
