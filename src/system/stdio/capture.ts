import type { Callback } from '../streams/chunks.js'

/** A temporary destination for standard output, such as a pager or the target of `redirectStdout`. */
export interface Capture {
  /** Works like a stream's `write`. After it returns `false`, the capture emits `drain` on `process.stdout` when ready. */
  write(chunk: Buffer | string, callback?: Callback): boolean
  /** Aborts when the destination has stopped reading. */
  readonly readerGone?: AbortSignal | undefined
  /** Set if standard error is captured too. */
  readonly takesStderr?: boolean
  /** Identifies the `'-'` writer that this capture writes to. That writer's output must not be captured again. */
  readonly target?: unknown
}
