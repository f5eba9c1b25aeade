import type { SecureContextOptions } from 'node:tls'
import type { Content } from './content.js'
import type { AzureOptions, GcsOptions, S3Options, SshOptions } from './store-options.js'

export type Compression = 'gzip' | 'brotli' | 'zstd' | 'xz' | 'bzip2' | 'auto' | 'none'

export interface Progress {
  /** Bytes so far, as the source or target holds them: before unpacking, after packing. */
  transferred: number
  /** What `transferred` will come to, if that is known. */
  total: number | undefined
}

export interface Shard {
  index: number
  count: number
}

/** `node:fs`, or an object with the same callback and synchronous functions, such as memfs's `fs`. */
export type FileSystem = Record<'open' | 'read' | 'write' | 'close', (...args: never[]) => unknown>

/** An undici dispatcher, such as an `Agent` or a `MockAgent`. */
export interface Dispatcher {
  request(options: never): Promise<unknown>
}

/** Request headers. One whose value is `undefined` is not sent. */
export type RequestHeaders = Headers | Readonly<Record<string, string | readonly string[] | undefined>>

export interface TlsOptions extends Pick<
  SecureContextOptions,
  'ca' | 'cert' | 'key' | 'minVersion' | 'maxVersion' | 'pfx' | 'passphrase' | 'ciphers' | 'secureOptions'
> {
  /** The name to ask the first URL's host for, and to find in its certificate. */
  servername?: string | undefined
  /** @default true */
  rejectUnauthorized?: boolean | undefined
}

/** The options of `open`. One that is meant for another kind of source is ignored. */
export interface OpenOptions {
  /** Aborts the opening, and later the handle. Calls then reject with the signal's reason. */
  signal?: AbortSignal | undefined
  /** What may be opened: `file`, `command`, `stdio`, `clipboard`, `stream` and scheme names. Holds on redirects too. */
  allow?: readonly string[] | undefined
  /**
   * The charset of text: its name on the web, or in Node, Windows, Python, Ruby or iconv.
   * @default a byte-order mark's, else the declared charset, else 'utf-8'
   */
  encoding?: string | undefined
  /** The charset of text that has no mark, declares none and proves not to be UTF-8. `'auto'` takes a detector's guess. */
  fallbackEncoding?: string | undefined
  /**
   * What `puts` ends a line with.
   * @default '\n'
   */
  newline?: '\n' | '\r\n' | undefined
  /** Start new text with a byte-order mark, as Excel wants. */
  bom?: boolean | undefined
  /**
   * What reading does with bytes that are not text: throw a `DecodeError`, or give U+FFFD.
   * @default 'error'
   */
  invalid?: 'error' | 'replace' | undefined
  /** Unset, bytes are exact, but text methods unpack data that starts with a compression signature. */
  compression?: Compression | undefined
  /**
   * The most bytes that one call holds in memory: a line, or a whole result.
   * @default 500_000_000
   */
  maxBuffer?: number | undefined
  onProgress?: ((progress: Progress) => void) | undefined
  /** Files and URLs: the first byte to read. A negative one counts from the end. */
  start?: number | undefined
  /** Files and URLs: the last byte to read, inclusive. */
  end?: number | undefined
  /** Files and URLs: only the whole lines that begin in one of `count` equal byte ranges, counted from 0. */
  shard?: Shard | undefined
  /** Read the file of this name inside a zip or a tar. */
  member?: string | undefined

  /** Files: write beside the target, and rename into place on `close()`. */
  atomic?: boolean | undefined
  /** Files, FTP and SFTP: make the folders that are missing. */
  mkdir?: boolean | undefined
  /**
   * Files and SFTP: the permissions of a file that is created, from its first byte. The umask applies.
   * @default 0o666
   */
  permissions?: number | undefined
  /** Files: the file system to use. */
  fs?: FileSystem | undefined

  /** Commands in mode `r`, and `run`: the standard input. A string is in `encoding`, and `''` gives none. */
  input?: Content | undefined
  /** Commands: the working directory. */
  cwd?: string | URL | undefined
  /** Commands: variables added to ours. `undefined` removes one. */
  env?: Readonly<Record<string, string | undefined>> | undefined
  /**
   * Commands: the shell for `'|…'` and `sh`.
   * @default '/bin/sh', or the system's shell on Windows
   */
  shell?: string | undefined
  /** Commands: milliseconds until the command is stopped. 0 is no limit. */
  timeout?: number | undefined
  /**
   * Commands: where standard error goes. `capture` keeps its tail for `stderr` on the handle and the error.
   * @default 'inherit'
   */
  stderr?: 'inherit' | 'ignore' | 'merge' | 'capture' | undefined
  /** Commands: fail if any stage of a pipeline fails, except by SIGPIPE. */
  pipefail?: boolean | undefined
  /**
   * Commands and HTTP: `false` accepts any status. A list names the exit codes to accept, or the HTTP
   * statuses to accept beside 2xx.
   * @default true
   */
  check?: boolean | readonly number[] | undefined

  /** HTTP: headers for the URL's own origin, or a function that gives them for each hop. */
  headers?: RequestHeaders | ((url: URL) => RequestHeaders | undefined) | undefined
  /** HTTP and FTP: credentials, in place of any in the URL. */
  auth?: { username: string; password: string } | undefined
  /** HTTP and FTP: take credentials by host from `~/.netrc`, or from this file. */
  netrc?: boolean | string | undefined
  /** @default 'GET' to read, 'POST' with `body` or `json`, 'PUT' to write */
  method?: string | undefined
  /** HTTP in mode `r`: the request's body. A string is in `encoding`. */
  body?: Content | URLSearchParams | FormData | undefined
  /** HTTP in mode `r`: a value to send as JSON. */
  json?: unknown
  /**
   * HTTP: `false` gives the body exactly as served. Nothing is asked for packed, and nothing is undone.
   * @default true
   */
  decodeContent?: boolean | undefined
  /** HTTP: lets `https:` redirect to `http:`. Credentials still stay with their origin. */
  insecureRedirects?: boolean | undefined
  /** @default 20 */
  maxRedirects?: number | undefined
  /**
   * Milliseconds to connect. 0 is no limit.
   * @default 30_000
   */
  connectTimeout?: number | undefined
  /**
   * Milliseconds that the server may keep us waiting. 0 is no limit.
   * @default 60_000
   */
  idleTimeout?: number | undefined
  /**
   * How often a GET or an FTP download is tried again. The count starts afresh after progress.
   * @default 2
   */
  retries?: number | undefined
  /**
   * An `http:`, `https:`, `socks5:` or `socks5h:` proxy, or `false` for none.
   * @default from http_proxy, https_proxy, ftp_proxy, all_proxy and no_proxy
   */
  proxy?: string | URL | false | undefined
  /** HTTPS and FTPS. */
  tls?: TlsOptions | undefined
  /** HTTP: sends the requests, in place of `proxy`, `tls` and `connectTimeout`. */
  dispatcher?: Dispatcher | undefined

  /** @default from the AWS variables and profile */
  s3?: S3Options | undefined
  gcs?: GcsOptions | undefined
  /** @default from the AZURE_STORAGE variables */
  azure?: AzureOptions | undefined
  ssh?: SshOptions | undefined
  /**
   * Object stores: the bytes in each part of an upload, and in the widest range of a download.
   * @default 8 MiB, or more for a very large upload
   */
  partSize?: number | undefined
  /**
   * Object stores: how many parts or ranges are on their way at once.
   * @default 4
   */
  concurrency?: number | undefined
  /** Object stores: the version or generation to read. */
  version?: string | undefined
}
