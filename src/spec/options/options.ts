import type { SecureContextOptions, SecureVersion } from 'node:tls'
import type { Content } from './content.js'
import type { OptionValue } from './option-value.js'
import type { AzureOptions, GcsOptions, S3Options, SshOptions } from './store-options.js'

/** A compression format, `'auto'` to detect the format, or `'none'` to leave the bytes as they are. */
export type Compression = 'gzip' | 'brotli' | 'zstd' | 'xz' | 'bzip2' | 'auto' | 'none'

/** The argument of the `onProgress` callback. */
export interface Progress {
  /** The number of bytes read or written so far. For compressed data, this counts the compressed bytes. */
  transferred: number
  /** The value that `transferred` will reach at the end, or `undefined` if the size is unknown. */
  total: number | undefined
}

/** One of several equal parts of a file. */
export interface Shard {
  /** Which part to read, from 0 to `count - 1`. */
  index: number
  /** The number of parts that the file is divided into. */
  count: number
}

/** `node:fs`, or an object with the same callback and synchronous functions, such as the `fs` of memfs. */
export type FileSystem = Record<'open' | 'read' | 'write' | 'close', (...args: never[]) => unknown>

/** An undici dispatcher, such as an `Agent` or a `MockAgent`. */
export interface Dispatcher {
  /** Sends one HTTP request. This is undici's `Dispatcher.request()`. */
  request(options: never): Promise<unknown>
}

/** HTTP request headers. A header whose value is `undefined` is not sent. */
export type RequestHeaders = Headers | Readonly<Record<string, string | readonly string[] | undefined>>

/** A user name and a password. */
type Credentials = {
  /** The user name, without percent-encoding. */
  username: string
  /** The password, without percent-encoding. */
  password: string
}

/** TLS settings. They have the same meaning as in Node's `tls.connect()`. */
export interface TlsOptions {
  /**
   * The certificate authorities to trust, in PEM format. They replace the default ones.
   * @default Node's own, plus those in SSL_CERT_FILE, SSL_CERT_DIR and CURL_CA_BUNDLE
   */
  ca?: OptionValue<'ca', SecureContextOptions['ca']>
  /** The client certificate chain, in PEM format. Use it together with `key`. */
  cert?: OptionValue<'cert', SecureContextOptions['cert']>
  /** The private key of the client certificate, in PEM format. */
  key?: OptionValue<'key', SecureContextOptions['key']>
  /** The client certificate and its private key in PKCS #12 format, instead of `cert` and `key`. */
  pfx?: OptionValue<'pfx', SecureContextOptions['pfx']>
  /** The passphrase that decrypts `key` or `pfx`. */
  passphrase?: OptionValue<'passphrase', string>
  /**
   * The oldest TLS version to allow: `'TLSv1'`, `'TLSv1.1'`, `'TLSv1.2'` or `'TLSv1.3'`.
   * @default tls.DEFAULT_MIN_VERSION
   */
  minVersion?: OptionValue<'minVersion', SecureVersion>
  /**
   * The newest TLS version to allow: `'TLSv1'`, `'TLSv1.1'`, `'TLSv1.2'` or `'TLSv1.3'`.
   * @default tls.DEFAULT_MAX_VERSION
   */
  maxVersion?: OptionValue<'maxVersion', SecureVersion>
  /** The cipher suites to allow, as an OpenSSL cipher list. They replace the default ones. */
  ciphers?: OptionValue<'ciphers', string>
  /** A bit mask of the `SSL_OP_*` flags in `crypto.constants`. */
  secureOptions?: OptionValue<'secureOptions', number>
  /**
   * The server name to send (SNI) and to expect in the certificate. It applies only to the host of the first URL,
   * not to other hosts that a redirect leads to.
   * @default the host name in the URL
   */
  servername?: OptionValue<'servername', string>
  /**
   * Whether to reject a server whose certificate cannot be verified. To trust a private certificate, prefer `ca`.
   * @default true
   */
  rejectUnauthorized?: OptionValue<'rejectUnauthorized', boolean>
}

/** The options of `open`, `copy` and `run`. An option that does not apply to the kind of source is ignored. */
export interface OpenOptions {
  /**
   * Aborts the call, or the handle once it is open. Pending and later calls reject with the signal's reason.
   * @example await open(url, { signal: AbortSignal.timeout(5000) }).text()
   */
  signal?: OptionValue<'signal', AbortSignal>
  /**
   * Limits what may be opened. List any of `'file'`, `'command'`, `'stdio'`, `'clipboard'`, `'stream'` and URL
   * schemes such as `'https'`. Anything else throws `ERR_NOT_ALLOWED`, even if it is the target of a redirect.
   * In `copy`, the list must cover both the source and the target. An open handle counts as `'stream'`.
   * @default everything is allowed
   * @example await open(userInput, { allow: ['file', 'https'] }).text()
   */
  allow?: OptionValue<'allow', readonly string[]>
  /**
   * The charset for reading and writing text. Names from the web, Node, Windows, Python, Ruby and iconv all work.
   * @default the charset of the byte-order mark (BOM), then the declared charset, then 'utf-8'
   * @example await open('export.csv', { encoding: 'windows-1252' }).text()
   */
  encoding?: OptionValue<'encoding', string>
  /**
   * The charset to use for text that has no BOM, declares no charset and is not valid UTF-8. `'auto'` guesses it.
   * @example await open('unknown.txt', { fallbackEncoding: 'auto' }).text()
   */
  fallbackEncoding?: OptionValue<'fallbackEncoding', string>
  /**
   * The line ending that `puts()` adds: `'\n'` or `'\r\n'`. Line endings that are already in the text are not converted.
   * @default '\n'
   */
  newline?: OptionValue<'newline', '\n' | '\r\n'>
  /**
   * Starts the output with a byte-order mark (BOM), even if you write bytes. Excel needs one to recognize UTF-8.
   * @default false
   */
  bom?: OptionValue<'bom', boolean>
  /**
   * What to do with bytes that are not valid in the charset. `'error'` throws a `DecodeError`, and `'replace'`
   * reads them as U+FFFD.
   * @default 'error'
   */
  invalid?: OptionValue<'invalid', 'error' | 'replace'>
  /**
   * Decompresses what is read, or compresses what is written. The formats are `'gzip'`, `'brotli'`, `'zstd'`, `'xz'`
   * and `'bzip2'`. `'auto'` detects the format from the first bytes when reading, and from the file extension when
   * writing. `'none'` leaves the bytes as they are.
   * @default text methods decompress automatically, but `bytes()` and `pipe()` give the exact bytes
   * @example await open('log.gz', 'w', { compression: 'auto' }).puts('hello')
   */
  compression?: OptionValue<'compression', Compression>
  /**
   * The maximum number of bytes that one call may hold in memory, such as one line or the result of `text()`.
   * Anything larger throws `ERR_TOO_LARGE`.
   * @default 500_000_000
   */
  maxBuffer?: OptionValue<'maxBuffer', number>
  /**
   * Called as data is read or written, with the number of bytes so far and the total, if it is known.
   * @example await copy(url, 'video.mp4', { onProgress: ({ transferred }) => console.log(transferred) })
   */
  onProgress?: OptionValue<'onProgress', (progress: Progress) => void>
  /**
   * The offset of the first byte to read. A negative offset counts from the end. Commands, `'-'` and the clipboard
   * ignore it.
   * @default 0
   * @example const trailer = await open('video.mp4', { start: -16 }).bytes()
   */
  start?: OptionValue<'start', number>
  /**
   * The offset of the last byte to read, inclusive. Commands, `'-'` and the clipboard ignore it.
   * @default Infinity
   */
  end?: OptionValue<'end', number>
  /**
   * Files and URLs: divides the data into `count` equal byte ranges, and reads only the lines that start in range
   * number `index`. Together, the shards contain every line exactly once.
   * @example await open('huge.log', { shard: { index: 0, count: 4 } }).eachLine(console.log)
   */
  shard?: OptionValue<'shard', Shard>
  /**
   * The name of the file to read from inside a zip or tar archive.
   * @example await open('data.zip', { member: 'data/prices.csv' }).text()
   */
  member?: OptionValue<'member', string>

  /**
   * Files and SFTP: writes to a temporary file, and renames it over the target on `close()`. After a failure, the
   * target is unchanged. An append over SFTP is never atomic.
   * @default false in `open`, true in `copy` and for SFTP
   * @example await open('settings.json', 'w', { atomic: true }).print(json)
   */
  atomic?: OptionValue<'atomic', boolean>
  /**
   * Files, FTP and SFTP: creates missing parent directories before writing.
   * @default false
   */
  mkdir?: OptionValue<'mkdir', boolean>
  /**
   * Files and SFTP: the permissions of a new file. They are set before any data is written. The umask applies.
   * A file that already exists keeps its permissions.
   * @default 0o666
   */
  permissions?: OptionValue<'permissions', number>
  /**
   * Files: the file system to use, such as the `fs` of memfs in a test.
   * @default node:fs
   */
  fs?: OptionValue<'fs', FileSystem>

  /**
   * Commands, in mode `r` and in `run`: the command's standard input. A string is encoded with `encoding`. Pass `''`
   * to give the command no input.
   * @default the script's own standard input
   * @example await open('|sort', { input: 'pear\napple\n' }).readLines()
   */
  input?: OptionValue<'input', Content>
  /**
   * Commands: the working directory, as a path or a `file:` URL.
   * @default process.cwd()
   */
  cwd?: OptionValue<'cwd', string | URL>
  /**
   * Commands: environment variables to add to `process.env`. A value of `undefined` removes the variable.
   * @example await run('|npm run build', { env: { NODE_ENV: 'production' } })
   */
  env?: OptionValue<'env', Readonly<Record<string, string | undefined>>>
  /**
   * Commands: the shell that runs `'|…'` strings and `sh` templates.
   * @default '/bin/sh', or the system's shell on Windows
   */
  shell?: OptionValue<'shell', string>
  /**
   * Commands: stops the command after this many milliseconds, with a `CommandError`. 0 means no limit. For URLs, use
   * `connectTimeout`, `idleTimeout` or `signal`.
   * @default 0
   */
  timeout?: OptionValue<'timeout', number>
  /**
   * Commands: where standard error goes. `'inherit'` shares the script's own, `'ignore'` discards it, and `'merge'`
   * sends it to standard output. `'capture'` keeps the last 64 KiB as `stderr` on the handle and on the error.
   * @default 'inherit'
   */
  stderr?: OptionValue<'stderr', 'inherit' | 'ignore' | 'merge' | 'capture'>
  /**
   * Commands: fails if any command in a pipeline fails, not only the last. SIGPIPE does not count as a failure.
   * @default false
   */
  pipefail?: OptionValue<'pipefail', boolean>
  /**
   * Commands and HTTP: whether a nonzero exit code or an HTTP status outside 2xx throws. `false` accepts any status.
   * An array lists all the exit codes to accept, or the HTTP statuses to accept in addition to 2xx.
   * @default true
   * @example await open('|grep TODO notes.txt', { check: [0, 1] }).readLines()
   */
  check?: OptionValue<'check', boolean | readonly number[]>

  /**
   * HTTP: request headers. After a redirect to another origin, only harmless ones such as `Accept` are sent. A
   * function is called with the URL of each request, including redirects, and returns the headers for it.
   * @example await open(url, { headers: { authorization: `Bearer ${token}` } }).json()
   */
  headers?: OptionValue<'headers', RequestHeaders | ((url: URL) => RequestHeaders | undefined)>
  /**
   * HTTP, FTP and SFTP: the credentials to log in with. HTTP uses Basic authentication.
   * @default the credentials in the URL, if any
   */
  auth?: OptionValue<'auth', Credentials>
  /**
   * HTTP and FTP: looks up credentials by host in a netrc file. Pass its path, or `true` for `$NETRC` or `~/.netrc`.
   * @default false
   */
  netrc?: OptionValue<'netrc', boolean | string>
  /**
   * HTTP: the request method.
   * @default 'GET' to read, 'POST' with `body` or `json`, 'PUT' to write
   */
  method?: OptionValue<'method', string>
  /**
   * HTTP, in mode `r`: the request body. A string is encoded with `encoding`. A request with a body is not retried.
   * @example await open(url, { body: new URLSearchParams({ q: 'cats' }) }).text()
   */
  body?: OptionValue<'body', Content | URLSearchParams | FormData>
  /**
   * HTTP, in mode `r`: a value to send as a JSON request body. This also sets `Content-Type`.
   * @example const user = await open(url, { json: { name: 'Ada' } }).json()
   */
  json?: unknown
  /**
   * HTTP: whether to ask for a compressed response and decode its `Content-Encoding`. `false` gives the body exactly
   * as the server sent it.
   * @default true
   */
  decodeContent?: OptionValue<'decodeContent', boolean>
  /**
   * HTTP: allows a redirect from `https:` to `http:`. Credentials are still sent only to their own origin.
   * @default false
   */
  insecureRedirects?: OptionValue<'insecureRedirects', boolean>
  /**
   * HTTP: the maximum number of redirects to follow. With 0, a redirect is an `HttpError` unless `check` accepts it.
   * @default 20
   */
  maxRedirects?: OptionValue<'maxRedirects', number>
  /**
   * URLs: how many milliseconds to wait for a connection. 0 means no limit.
   * @default 30_000
   */
  connectTimeout?: OptionValue<'connectTimeout', number>
  /**
   * URLs: how many milliseconds to wait for a server that has gone silent. 0 means no limit.
   * @default 60_000
   */
  idleTimeout?: OptionValue<'idleTimeout', number>
  /**
   * URLs: how many times to retry after a temporary failure, such as a dropped download or a 503 response to a GET.
   * The count resets whenever the transfer makes progress.
   * @default 2
   */
  retries?: OptionValue<'retries', number>
  /**
   * HTTP, FTP and object stores: the `http:`, `https:`, `socks5:` or `socks5h:` URL of a proxy, or `false` for none.
   * @default from the environment variables http_proxy, https_proxy, ftp_proxy, all_proxy and no_proxy
   */
  proxy?: OptionValue<'proxy', string | URL | false>
  /**
   * HTTPS and FTPS: TLS settings, such as a private certificate authority or a client certificate.
   * @example await open(url, { tls: { ca: await open('ca.pem').text() } }).text()
   */
  tls?: OptionValue<'tls', TlsOptions>
  /**
   * HTTP: an undici dispatcher that sends the requests, such as a `MockAgent` in a test. With it, `proxy`, `tls` and
   * `connectTimeout` are not used.
   */
  dispatcher?: OptionValue<'dispatcher', Dispatcher>

  /**
   * The endpoint, region and credentials for `s3:` URLs.
   * @default from the AWS environment variables and profile
   * @example await open('s3://bucket/key', { s3: { region: 'eu-west-1', anonymous: true } }).text()
   */
  s3?: OptionValue<'s3', S3Options>
  /**
   * The endpoint and credentials for `gs:` URLs (Google Cloud Storage).
   * @default credentials from google-auth-library, if it is installed
   */
  gcs?: OptionValue<'gcs', GcsOptions>
  /**
   * The account, endpoint and credentials for `az:` URLs (Azure Blob Storage).
   * @default from the AZURE_STORAGE environment variables
   */
  azure?: OptionValue<'azure', AzureOptions>
  /**
   * Settings for the `ssh` program, which opens `sftp:` URLs.
   * @example await open('sftp://host/~/notes.txt', { ssh: { args: ['-i', 'key'] } }).text()
   */
  ssh?: OptionValue<'ssh', SshOptions>
  /**
   * Object stores: the size in bytes of each part of an upload, and the maximum size of each range of a download.
   * @default 8 MiB, or more for a very large upload
   */
  partSize?: OptionValue<'partSize', number>
  /**
   * Object stores: how many parts or ranges to transfer at the same time.
   * @default 4
   */
  concurrency?: OptionValue<'concurrency', number>
  /**
   * Object stores: the version ID or generation of the object to read.
   * @default the latest version
   */
  version?: OptionValue<'version', string>
}
