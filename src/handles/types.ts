import type { Duplex, Readable, Writable } from 'node:stream'
import type { UrlMetadata } from '../network/url-metadata.js'

export interface LineOptions {
  /**
   * Whether a line comes without its ending.
   * @default true
   */
  chomp?: boolean | undefined
  /**
   * Split on exactly this string.
   * @default LF, CRLF or CR
   */
  separator?: string | undefined
}

/** The methods that read to the end. On the promise of a reader they also close it. */
export interface ReadAll {
  /** The remaining lines. After a `break`, a handle reads on from the next byte. */
  lines(options?: LineOptions): AsyncIterableIterator<string>
  /** Calls `callback` with each remaining line, and waits for it only if it returns a promise. */
  eachLine(callback: (line: string) => unknown, options?: LineOptions): Promise<void>
  readLines(options?: LineOptions): Promise<string[]>
  /** The remaining text, with its line ends as they are. */
  text(): Promise<string>
  /** The type argument is not checked. */
  json<Value = unknown>(): Promise<Value>
  /** The next `count` bytes, and fewer only at the end. Without a count, all that remain. */
  bytes(count?: number): Promise<Buffer>
}

export interface Reading extends ReadAll {
  /** The next line, or `null` at the end. Overlapping calls are answered in order. */
  gets(options?: LineOptions): Promise<string | null>
  /** How many lines have been read. */
  readonly lineNumber: number
  /** The charset in use, once it is known. */
  readonly encoding: string | undefined
  /** The offset of the next byte that a read would give. In unpacked data, it counts unpacked bytes. */
  readonly position: number
  /** Of the whole resource as it is stored, if that is known. */
  readonly size: number | undefined
  /** False for a command, a pipe and data that is being unpacked. */
  readonly seekable: boolean
  /** Makes the next read go on at `offset`, also after the end was met. A negative one counts from the end. */
  seek(offset: number): Promise<void>
}

export type Printable = string | number | bigint | boolean

/** On the promise of a writer, each of these opens, writes and closes. */
export interface WriteAll extends Pick<Writing, 'print' | 'puts'> {
  write(chunk: string | Uint8Array): Promise<void>
}

export interface Writing {
  /** The charset in use. */
  readonly encoding: string | undefined
  /** Writes the texts as they are. Await it for back-pressure; if you do not, `close()` reports any error. */
  print(...texts: readonly Printable[]): Promise<void>
  /** Like `print`, but adds `newline` to each line that does not end in LF. Alone, it writes one. */
  puts(...lines: readonly (Printable | readonly Printable[])[]): Promise<void>
  /** Resolves when all that was written has been handed to the system. */
  flush(): Promise<void>
  /** Aborts when nobody reads any more, as after `|head -1`, or when the writer fails or is aborted. */
  readonly signal: AbortSignal
}

export interface Closing {
  /** Resolves when the work is really done, and rejects if it failed. Safe to repeat. */
  close(): Promise<void>
  /** Gives up, and resolves when nothing is left running. */
  abort(reason?: unknown): Promise<void>
  /** Like `close()`, but an atomic file or an upload is discarded, with `ERR_NOT_COMMITTED`. */
  [Symbol.asyncDispose](): Promise<void>
}

export interface CommandMetadata {
  readonly pid: number
  /** `null` while the command runs, and if a signal ended it. */
  readonly exitCode: number | null
  readonly signalCode: NodeJS.Signals | null
  /** Under `stderr: 'capture'`: the last 64 KiB of standard error so far. */
  readonly stderr: string | undefined
}

export interface HttpMetadata {
  readonly status: number
  readonly statusText: string
  readonly headers: Headers
  /** The content codings that the server named, such as `['gzip']`. They are already undone. */
  readonly contentEncoding: readonly string[]
}

/** The facts of each kind of handle. `http` is a `url` that is known to have HTTP's. */
export interface MetadataByKind {
  file: { readonly kind: 'file' }
  stream: { readonly kind: 'stream' }
  stdio: { readonly kind: 'stdio' }
  clipboard: { readonly kind: 'clipboard' }
  command: { readonly kind: 'command' } & CommandMetadata
  url: { readonly kind: 'url' } & UrlMetadata & Partial<HttpMetadata>
  http: { readonly kind: 'url' } & UrlMetadata & HttpMetadata
}

export type Kind = 'file' | 'command' | 'url' | 'stdio' | 'clipboard'

/** A handle in mode `r`. */
export type Reader<Of extends keyof MetadataByKind = Kind> = Readable & Reading & Closing & MetadataByKind[Of]

/** A handle in mode `w`, `a`, `wx` or `ax`. An upload has its HTTP facts after `close()`. */
export type Writer<Of extends keyof MetadataByKind = Kind> = Writable &
  Writing &
  Closing &
  MetadataByKind[Of extends 'http' ? 'url' : Of]

export interface Truncating {
  /** Files: cuts the file to `length` bytes, or fills it with zeros up to there. The position stays. */
  truncate(length?: number): Promise<void>
}

/** A handle in mode `r+`, `w+` or `a+`. */
export type ReadWriter<Of extends keyof MetadataByKind = 'command'> = Duplex &
  Reading &
  Writing &
  Truncating &
  Closing &
  MetadataByKind[Of]
