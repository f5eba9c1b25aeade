/** The stable `code` of an {@link OpenError}. Later releases may add codes. */
export type ErrorCode =
  | 'ERR_AMBIGUOUS_SPEC'
  | 'ERR_ARCHIVE'
  | 'ERR_BAD_RESPONSE'
  | 'ERR_CHANGED'
  | 'ERR_CLOSED'
  | 'ERR_COMMAND_FAILED'
  | 'ERR_COMPRESSION'
  | 'ERR_CONNECTION'
  | 'ERR_DECODE'
  | 'ERR_ENCODE'
  | 'ERR_FTP'
  | 'ERR_HTTP_STATUS'
  | 'ERR_INVALID_JSON'
  | 'ERR_MISSING_TOOL'
  | 'ERR_NO_CREDENTIALS'
  | 'ERR_NO_MEMBER'
  | 'ERR_NOT_ALLOWED'
  | 'ERR_NOT_COMMITTED'
  | 'ERR_NOT_SEEKABLE'
  | 'ERR_REDIRECT_FORBIDDEN'
  | 'ERR_SFTP'
  | 'ERR_TIMEOUT'
  | 'ERR_TOO_LARGE'
  | 'ERR_TOO_MANY_REDIRECTS'
  | 'ERR_TRUNCATED'
  | 'ERR_UNSUPPORTED_MODE'
  | 'ERR_UNSUPPORTED_SCHEME'

/**
 * The base class of anyopen's errors. File system errors are Node's own, and an invalid argument is a `TypeError`.
 * @example if (error instanceof OpenError && error.code === 'ERR_TIMEOUT') retryLater()
 */
export class OpenError extends Error {
  static {
    brand(this, 'OpenError')
  }

  /** Identifies what went wrong, such as `'ERR_TIMEOUT'`. Unlike the message, it is stable between releases. */
  readonly code: ErrorCode
  /** The full target URL of a redirect that was not followed. The message hides its query string. */
  declare readonly location?: string
  /** For `ERR_INVALID_JSON` from `jsonLines()`, and for `ERR_DECODE`: the line with the error, counted from 1. */
  declare readonly lineNumber?: number

  /** Creates an error with this code, for example in a custom transport. */
  constructor(code: ErrorCode, message: string, options?: CauseOption) {
    super(message, options)
    this.code = code
  }
}

type CauseOption = {
  /** The underlying error, if there is one. */
  cause?: unknown
}

/** The fields that a subclass adds to `OpenError`, as its constructor takes them. */
type Fields<Subclass> = Omit<Subclass, keyof OpenError> & CauseOption

/** A command could not start, timed out, or ended with a status that `check` does not accept. */
export class CommandError extends OpenError {
  static {
    brand(this, 'CommandError')
  }

  /** The command line, for display. */
  readonly command: string
  /** The exit code, or `null` if the command was killed by a signal or never started. */
  readonly exitCode: number | null
  /** The signal that killed the command, or `null` if there was none. */
  readonly signalCode: NodeJS.Signals | null
  /** Whether the command was stopped because it exceeded the `timeout` option. */
  readonly timedOut: boolean
  /** The last 64 KiB of standard error. It is set only with the option `stderr: 'capture'`. */
  readonly stderr: string | undefined

  /** Creates an error with the code `ERR_COMMAND_FAILED`. */
  constructor(message: string, fields: Fields<CommandError>) {
    super('ERR_COMMAND_FAILED', message, fields)
    this.command = fields.command
    this.exitCode = fields.exitCode
    this.signalCode = fields.signalCode
    this.timedOut = fields.timedOut
    this.stderr = fields.stderr
  }
}

/** A server responded with a status outside 2xx that `check` does not accept. */
export class HttpError extends OpenError {
  static {
    brand(this, 'HttpError')
  }

  /** The HTTP status code, such as 404. */
  readonly status: number
  /** The HTTP status message, such as `'Not Found'`. */
  readonly statusText: string
  /** The response headers. */
  declare readonly headers: Headers
  /** The URL that sent the response, after redirects and without credentials. */
  declare readonly url: string
  /** The first 64 KiB of the response body, as text. */
  declare readonly body: string
  /** The error code that an object store sent, such as `'NoSuchKey'`. */
  declare readonly storeCode?: string

  /** Creates an error with the code `ERR_HTTP_STATUS`. */
  constructor(message: string, fields: Fields<HttpError>) {
    super('ERR_HTTP_STATUS', message, fields)
    this.status = fields.status
    this.statusText = fields.statusText
    // These three can contain tokens. They are not enumerable, so logging the error does not print them.
    for (const key of ['headers', 'url', 'body'] as const) {
      Object.defineProperty(this, key, { value: fields[key] })
    }
  }
}

/** The data contains bytes that are not valid in its charset. */
export class DecodeError extends OpenError {
  static {
    brand(this, 'DecodeError')
  }

  /** The charset that was used to decode the data. */
  readonly encoding: string
  /** The number of the line that contains the invalid bytes. The first line is 1. */
  override readonly lineNumber: number

  /** Creates an error with the code `ERR_DECODE`. */
  constructor(message: string, fields: Fields<DecodeError> & Pick<DecodeError, 'lineNumber'>) {
    super('ERR_DECODE', message, fields)
    this.encoding = fields.encoding
    this.lineNumber = fields.lineNumber
  }
}

/** Creates the error for an invalid argument or option. */
export function invalidArgument(message: string): TypeError {
  return Object.assign(new TypeError(message), { code: 'ERR_INVALID_ARG_VALUE' })
}

/** Creates the error for a line or a result that exceeds `maxBuffer`. */
export function tooLargeError(description: string, limit: number): OpenError {
  return new OpenError(
    'ERR_TOO_LARGE',
    `${description} needs more than ${limit} bytes of memory. Read it in smaller pieces, or raise maxBuffer.`,
  )
}

/** Creates the error for a resource that changed in the middle of a read. */
export function changedError(name: string, cause?: unknown): OpenError {
  return new OpenError(
    'ERR_CHANGED',
    `${name} has changed since it was opened, so reading further would mix two versions. Open it again.`,
    cause ? { cause } : undefined,
  )
}

/** Returns the `code` property of any thrown value. */
export function codeOf(error: unknown): unknown {
  return (error as { code?: unknown } | null | undefined)?.code
}

/** Wraps a thrown primitive in an `Error`. Any value can be thrown, but streams treat a falsy error as success. */
export function toError(thrown: unknown): Error {
  return typeof thrown === 'object' && thrown !== null
    ? (thrown as Error)
    : new Error(String(thrown), { cause: thrown })
}

/**
 * Names an error class, and makes `instanceof` check a registered symbol. A program can load both the ESM and the
 * CommonJS build, and an error from one must be an instance of the class from the other.
 */
function brand(errorClass: { prototype: object }, name: string): void {
  const brandSymbol = Symbol.for(`anyopen.${name}`)
  Object.defineProperty(errorClass.prototype, brandSymbol, { value: true })
  Object.defineProperty(errorClass.prototype, 'name', { value: name, writable: true, configurable: true })
  Object.defineProperty(errorClass, 'name', { value: name })
  Object.defineProperty(errorClass, Symbol.hasInstance, {
    value(this: object, value: unknown) {
      // A user's subclass inherits this method, and needs the normal check.
      if (this !== errorClass) return Function.prototype[Symbol.hasInstance].call(this, value)
      return typeof value === 'object' && value !== null && brandSymbol in value
    },
  })
}
