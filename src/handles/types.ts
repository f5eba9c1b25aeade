// The public types of handles. A handle is a Node stream, plus the methods and metadata that are declared here.
import type { Duplex, Readable, Writable } from 'node:stream'
import type { UrlMetadata } from '../network/url-metadata.js'

/** The options of the methods that read lines. */
export interface LineOptions {
  /**
   * Whether to remove the line ending from each line.
   * @default true
   */
  chomp?: boolean | undefined
  /**
   * The exact string that ends a line.
   * @default LF, CRLF or CR
   * @example await open('|find . -print0').readLines({ separator: '\0' })
   */
  separator?: string | undefined
}

/** A Node `Transform` or a web `TransformStream` that accepts strings. */
export type TextTransform = NodeJS.ReadWriteStream | WebTransform

/** A web `TransformStream`. Only its shape is described, because the DOM and Node declare incompatible types for it. */
interface WebTransform {
  /** The output of the web transform stream. */
  readonly readable: Pick<ReadableStream, 'locked' | 'cancel'>
  /** Receives the text. The DOM's types say that a `CompressionStream` takes only bytes, but Node's takes strings too. */
  readonly writable: WritableStream<string> | WritableStream<ArrayBufferView | ArrayBuffer>
}

/** The methods that read to the end. When called on the promise that `open` returns, they also close the handle. */
export interface ReadAll {
  /**
   * Iterates over the remaining lines. After a `break`, an open handle continues with the next unread byte.
   * @example for await (const line of open('server.log').lines()) console.log(line)
   */
  lines(options?: LineOptions): AsyncIterableIterator<string>
  /**
   * Calls `callback` with each remaining line. If it returns a promise, the next line waits for that promise. This is
   * the fastest way to read lines.
   * @example await open('server.log').eachLine((line) => console.log(line))
   */
  eachLine(callback: (line: string) => unknown, options?: LineOptions): Promise<void>
  /**
   * Reads all remaining lines into an array.
   * @example
   * await open('fruit.txt').readLines()
   * //=> ['apple', 'pear']
   */
  readLines(options?: LineOptions): Promise<string[]>
  /**
   * Reads all remaining text. Line endings are not changed.
   * @example const notes = await open('notes.txt').text()
   */
  text(): Promise<string>
  /**
   * Reads all remaining text and parses it as JSON. The result is not checked against the type argument.
   * @example const { name } = await open('package.json').json<{ name: string }>()
   */
  json<Value = unknown>(): Promise<Value>
  /**
   * Reads the next `count` bytes, or all remaining bytes if there is no `count`. It returns fewer bytes only at the
   * end of the data.
   * @example const signature = await open('image.png').bytes(8)
   */
  bytes(count?: number): Promise<Buffer>
  /**
   * Reads the last `count` of the remaining lines, and leaves the reader at the end. A source that can seek and is not
   * compressed is read from its end. Any other source is streamed, and only those lines are kept in memory.
   * @example const recent = await open('server.log').lastLines(10)
   */
  lastLines(count: number, options?: LineOptions): Promise<string[]>
  /**
   * Iterates over newline-delimited JSON (NDJSON, JSON Lines), with one parsed value for each line. Blank lines are
   * skipped. Invalid JSON throws `ERR_INVALID_JSON` with its `lineNumber`. The type argument is not checked.
   * @example for await (const event of open('events.ndjson.gz').jsonLines<{ id: number }>()) console.log(event.id)
   */
  jsonLines<Value = unknown>(): AsyncIterableIterator<Value>
  /**
   * Writes the text, decompressed and decoded, to a Node or web transform stream, and returns a `Readable` of its
   * output. An error on either side reaches the consumer. The source is closed when the output ends or is destroyed.
   * @example for await (const row of open('prices.csv.gz').through(parse({ columns: true }))) console.log(row)
   */
  through(transform: TextTransform): Readable
  /**
   * Iterates over the files of a zip or tar archive, in one pass. Each member can be read until the loop continues,
   * and one that is not read is skipped. The archive is closed when the loop ends, fails or is left by `break`.
   * @example for await (const member of open('logs.tar.gz').members()) console.log(member.name, await member.text())
   */
  members(): AsyncIterableIterator<ArchiveMember>
}

/** The properties of a file in an archive. */
interface MemberMetadata {
  /** The path as the archive stores it. It can be absolute or contain `..`, so check it before you write to it. */
  readonly name: string
  /** The size in bytes that the file has when it is extracted. */
  readonly size: number
  /** When the file was last changed, or `undefined` if the archive has no valid time for it. */
  readonly lastModified: Date | undefined
}

/** A file in a zip or tar archive, from `members()`. It is a reader that is valid until the loop continues. */
export type ArchiveMember = Reader<'stream'> & MemberMetadata

/** The members of a handle that can read. */
export interface Reading extends ReadAll {
  /**
   * Reads the next line, or returns `null` at the end. Concurrent calls get their lines in the order of the calls.
   * @example const header = await open('data.csv', (csv) => csv.gets())
   */
  gets(options?: LineOptions): Promise<string | null>
  /** The number of lines that have been read since reading started. `seek()` resets it to 0. */
  readonly lineNumber: number
  /** The charset of the text, or `undefined` until it is known. */
  readonly encoding: string | undefined
  /** The offset of the next byte to be read. While decompressing, it counts decompressed bytes. */
  readonly position: number
  /** The size in bytes of the whole file or resource, before any decompression, or `undefined` if it is unknown. */
  readonly size: number | undefined
  /** Whether `seek()` works. It is `false` for a command, a pipe, and data that is being decompressed. */
  readonly seekable: boolean
  /**
   * Moves to the byte at `offset`. A negative offset counts from the end. It also works after reading to the end.
   * @example
   * await video.seek(-16)
   * const trailer = await video.bytes(16)
   */
  seek(offset: number): Promise<void>
  /**
   * Reads `length` bytes at `offset`, or fewer at the end, without moving the position. The source must be `seekable`,
   * and `offset` cannot be negative. Up to 8 calls run at the same time, and the others wait. All see one version of
   * the source, or throw `ERR_CHANGED`.
   * @example const [header, footer] = await Promise.all([reader.readAt(0, 4), reader.readAt(size - 8, 8)])
   */
  readAt(offset: number, length: number): Promise<Buffer>
}

/** A value that `print()` and `puts()` can write. */
export type Printable = string | number | bigint | boolean

/** The write methods on the promise that `open` returns. Each one opens, writes and closes. */
export interface WriteAll extends Pick<Writing, 'print' | 'puts'> {
  /**
   * Writes a string or bytes, and then closes the handle.
   * @example await open('image.png', 'w').write(bytes)
   */
  write(chunk: string | Uint8Array): Promise<void>
}

/** The members of a handle that can write. */
export interface Writing {
  /** The charset of the text, or `undefined` until it is known. */
  readonly encoding: string | undefined
  /**
   * Writes the values as text, with nothing between or after them. Await it to respect backpressure. If you do not,
   * `close()` reports any error.
   * @example await out.print('Total: ', 42)
   */
  print(...texts: readonly Printable[]): Promise<void>
  /**
   * Writes each value as a line. A line ending is added unless the value already ends in `'\n'`. The `newline` option
   * chooses that ending. With no arguments, it writes an empty line. Await it to respect backpressure.
   * @example await open('fruit.txt', 'w').puts('apple', ['pear', 'plum'])
   */
  puts(...lines: readonly (Printable | readonly Printable[])[]): Promise<void>
  /** Resolves when everything written so far has been passed to the operating system. */
  flush(): Promise<void>
  /**
   * Aborts when the other end stops reading, as `|head -1` does, or when the writer fails or is aborted.
   * @example while (!out.signal.aborted) await out.puts('y')
   */
  readonly signal: AbortSignal
}

/** The ways to end a handle. */
export interface Closing {
  /**
   * Closes the handle. It resolves when the work is complete, for example when a command has exited or an upload has
   * been accepted, and rejects if the work failed. It is safe to call more than once.
   */
  close(): Promise<void>
  /**
   * Cancels the work: stops a command, and discards an atomic file or an upload. It resolves when nothing is left
   * running.
   */
  abort(reason?: unknown): Promise<void>
  /**
   * Closes the handle at the end of an `await using` scope. An atomic file or an upload needs an explicit `close()`
   * first. Otherwise it is discarded, with `ERR_NOT_COMMITTED`.
   */
  [Symbol.asyncDispose](): Promise<void>
}

/** The properties of a command's handle. */
export interface CommandMetadata {
  /** The process ID of the command, or of the shell that runs it. */
  readonly pid: number
  /** The exit code. It is `null` while the command is running, and if it was killed by a signal. */
  readonly exitCode: number | null
  /** The signal that killed the command, or `null` if there was none. */
  readonly signalCode: NodeJS.Signals | null
  /** The last 64 KiB of standard error so far. It is set only with the option `stderr: 'capture'`. */
  readonly stderr: string | undefined
}

/** The properties of an HTTP response. */
export interface HttpMetadata {
  /** The HTTP status code, such as 200. */
  readonly status: number
  /** The HTTP status message, such as `'OK'`. */
  readonly statusText: string
  /** The response headers. */
  readonly headers: Headers
  /** The codings in the `Content-Encoding` header, such as `['gzip']`. By default, the body is already decoded. */
  readonly contentEncoding: readonly string[]
}

type WithKind<Name> = {
  /** What was opened: `'file'`, `'command'`, `'url'`, `'stdio'`, `'clipboard'` or `'stream'`. It narrows the type. */
  readonly kind: Name
}

/** The metadata of each kind of handle. `http` is a `url` handle that is known to have an HTTP response. */
export interface MetadataByKind {
  file: WithKind<'file'>
  stream: WithKind<'stream'>
  stdio: WithKind<'stdio'>
  clipboard: WithKind<'clipboard'>
  command: WithKind<'command'> & CommandMetadata
  url: WithKind<'url'> & UrlMetadata & Partial<HttpMetadata>
  http: WithKind<'url'> & UrlMetadata & HttpMetadata
}

/** The kinds of handle that a `Spec` can open. */
export type Kind = 'file' | 'command' | 'url' | 'stdio' | 'clipboard'

/** A handle in mode `r`: a `Readable` stream with methods to read lines, text, JSON and bytes. */
export type Reader<HandleKind extends keyof MetadataByKind = Kind> = Readable &
  Reading &
  Closing &
  MetadataByKind[HandleKind]

/**
 * A handle in mode `w`, `a`, `wx` or `ax`: a `Writable` stream with `print()` and `puts()`. An HTTP upload has its
 * `status` and `headers` after `close()`.
 */
export type Writer<HandleKind extends keyof MetadataByKind = Kind> = Writable &
  Writing &
  Closing &
  MetadataByKind[HandleKind extends 'http' ? 'url' : HandleKind]

/** The extra method of a handle that both reads and writes. */
export interface Truncating {
  /**
   * Files only: shortens the file to `length` bytes, or extends it with zeros. `length` defaults to 0. The position
   * does not change.
   */
  truncate(length?: number): Promise<void>
}

/** A handle in mode `r+`, `w+` or `a+`: a `Duplex` stream with the methods of both `Reader` and `Writer`. */
export type ReadWriter<HandleKind extends keyof MetadataByKind = 'command'> = Duplex &
  Reading &
  Writing &
  Truncating &
  Closing &
  MetadataByKind[HandleKind]
