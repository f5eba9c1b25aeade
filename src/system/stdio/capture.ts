import type { Callback } from '../streams/chunks.js'

/** A place where standard output goes for a while. */
export interface Capture {
  /** Like a stream's `write`: after `false`, the capture emits `drain` on `process.stdout` when it is ready. */
  write(chunk: Buffer | string, done?: Callback): boolean
  /** Aborts when nobody reads any more. */
  readonly readerGone?: AbortSignal | undefined
  /** Standard error goes the same way. */
  readonly takesStderr?: boolean
  /** Identifies the `'-'` writer that this capture writes to, whose output must not come back to it. */
  readonly target?: unknown
}
