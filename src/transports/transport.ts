import type { UrlFacts } from '../network/url-facts.js'
import type { Mode } from '../spec/mode.js'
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
export interface Transport<Target = URL> {
  /** `open` refuses any other mode before it calls `connect`. */
  readonly modes: readonly Mode[]
  /** Throws if the source cannot be opened, and then leaves nothing behind. */
  connect(target: Target, request: TransportRequest): Channel | Promise<Channel>
}

export interface TransportRequest {
  readonly mode: Mode
  /** Checked, and laid over the defaults of `createOpen`. */
  readonly options: Readonly<OpenOptions>
  /** For writing: how many bytes will come, if that is known. */
  readonly size?: number | undefined
}

/**
 * One open source or target. Any method may return a promise. Reads do not overlap, and nor do writes. `close` and `abort` are each called
 * at most once, and one of them always is.
 */
export interface Channel {
  readonly facts?: Partial<UrlFacts>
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
}

/** A channel with the hints that only files, commands and the standard streams need. */
export interface HintedChannel extends Omit<Channel, 'facts' | 'write'> {
  readonly facts?: object
  write?(chunk: Buffer): void | Promise<void>
  /** Where in the resource the channel starts: after a seek, or at the end of a file it appends to. */
  readonly offset?: number
  /** The bytes to come, if known and not among the facts. */
  readonly size?: number | undefined
  /** `start` and `end` do not apply: the bytes are a command's, say, or an error page's. */
  readonly unranged?: boolean
  /** The bytes are known to be UTF-8 text, with no mark and no packing to see through. */
  readonly plainText?: boolean
  /** The charset of lines that are not UTF-8, if the system has one. */
  readonly legacyCharset?: (() => string | undefined) | undefined
  /** In `r+`, writing may go on after the end of the reading. */
  readonly halfOpen?: boolean
  /** A write may wait for ever for another program. */
  readonly mayStall?: boolean
  /** What was written before an abort is still delivered. */
  readonly keepsWrites?: boolean
  /** Others write to the same place, so nothing may be held back. Writes may overlap. */
  readonly shared?: boolean
  /** Aborts when the other end has stopped reading. */
  readonly readerGone?: AbortSignal
  /** Resolves when what `write` has accepted has really gone out. */
  flush?(): Promise<void>
  /** The first bytes of the file that is appended to. */
  opening?(): Promise<Buffer>
  /** Takes back a chunk from `read` that nobody will look at again. */
  recycle?(chunk: Buffer): void
  /** Takes back bytes that were read and not used, for a source that outlives the handle. */
  unread?(bytes: Buffer): void
}

/** The fact under which a `'-'` writer keeps its identity. */
export const STDOUT_WRITER = Symbol.for('anyopen.stdoutWriter')

export interface BuiltInTransport<Target> extends Pick<Transport, 'modes'> {
  connect(target: Target, request: TransportRequest): HintedChannel | Promise<HintedChannel>
}
