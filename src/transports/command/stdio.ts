// Connects a command's standard streams, and forwards the output that its handle does not read.
import type { CommandError } from '../../errors.js'
import type { OpenOptions } from '../../spec/options/options.js'
import type { Subprocess } from '../../system/processes/launch.js'
import type { StdioConfig } from '../../system/processes/platform.js'
import { ignore } from '../../system/promises.js'
import { stdinIsInUse } from '../../system/stdio/stdin.js'
import { currentCapture } from '../../system/stdio/stdout.js'
import { ByteQueue } from '../../system/streams/byte-queue.js'
import type { StreamReader } from '../../system/streams/chunks.js'
import { endedBySignal } from './status.js'

const MAX_STDERR_BYTES = 64 * 1024

/** The mode of the command's handle, or `'run'` if it has no handle. */
export type CommandMode = 'r' | 'w' | 'r+' | 'run'

export function readsOutput(mode: CommandMode): boolean {
  return mode === 'r' || mode === 'r+'
}

/**
 * Decides how to connect a command's standard streams. Those that the handle does not use are shared with this
 * process, so the command's output follows ours into a pager or a redirection.
 */
export function chooseStdio(mode: CommandMode, { input, stderr = 'inherit' }: OpenOptions): StdioConfig {
  return { stdin: chooseStdin(mode, input), stdout: chooseStdout(mode), stderr: chooseStderr(mode, stderr) }
}

function chooseStdin(mode: CommandMode, input: OpenOptions['input']): StdioConfig['stdin'] {
  if (mode === 'w' || mode === 'r+' || Boolean(input)) return 'pipe'
  return input === '' || stdinIsInUse() ? 'ignore' : 'inherit'
}

function chooseStdout(mode: CommandMode): StdioConfig['stdout'] {
  if (readsOutput(mode)) return 'pipe'
  const capture = currentCapture()
  if (!capture) return 'inherit'
  return capture.readerGone?.aborted ? 'ignore' : 'pipe'
}

function chooseStderr(mode: CommandMode, stderr: NonNullable<OpenOptions['stderr']>): StdioConfig['stderr'] {
  if (stderr === 'capture') return 'pipe'
  const capture = currentCapture()
  const ourStderrIsCaptured = capture?.takesStderr && !capture.readerGone?.aborted
  if (stderr === 'inherit' && ourStderrIsCaptured) return readsOutput(mode) ? 'pipe' : 'merge'
  return stderr
}

/** Forwards or captures the output that a command's handle does not read, for as long as any arrives. */
export class OutputForwarder {
  readonly #readerGone = currentCapture()?.readerGone
  readonly #pumps: Pump[] = []
  readonly #stderrTail: ByteQueue | undefined

  constructor({ stdout, stderr }: Subprocess, mode: CommandMode, options: OpenOptions) {
    if (stdout && !readsOutput(mode)) {
      this.#pumps.push(new Pump(stdout, bindWrite(process.stdout), this.#readerGone))
    }
    if (options.stderr === 'capture') this.#stderrTail = new ByteQueue()
    if (stderr) {
      const write = this.#stderrTail
        ? (chunk: Buffer) => this.#appendStderr(chunk)
        : bindWrite(process.stderr)
      this.#pumps.push(new Pump(stderr, write))
    }
  }

  /** The last part of standard error, if it is captured. */
  get stderr(): string | undefined {
    const tail = this.#stderrTail?.peek(MAX_STDERR_BYTES)
    // Truncation may have split the first character.
    if (tail?.length === MAX_STDERR_BYTES) return tail.toString().replace(/^\ufffd{1,3}/, '')
    return tail?.toString()
  }

  /** Resolves when all the output received so far has been forwarded. */
  async flush(): Promise<void> {
    for (const pump of this.#pumps) await pump.flush()
  }

  /** Whether the command only got SIGPIPE because the user quit the pager. That does not count as a failure. */
  isCausedByQuit(error: Error): boolean {
    return this.#readerGone?.aborted === true && endedBySignal(error as Partial<CommandError>, 'SIGPIPE')
  }

  #appendStderr(chunk: Buffer): void {
    const tail = this.#stderrTail as ByteQueue
    tail.push(chunk)
    tail.skip(tail.length - MAX_STDERR_BYTES)
  }
}

/** Binds the stream's current `write` method, because a later redirection may lead back into this same command. */
function bindWrite(stream: NodeJS.WriteStream): (chunk: Buffer) => Promise<unknown> {
  const write = stream.write.bind(stream)
  return (chunk) => new Promise((resolve) => write(chunk, resolve))
}

/** Passes each chunk from a reader to `write`, until the reader ends or `signal` aborts. */
class Pump {
  readonly #reader: StreamReader
  #bytesWritten = 0
  #onProgress = ignore

  constructor(reader: StreamReader, write: (chunk: Buffer) => unknown, signal?: AbortSignal) {
    this.#reader = reader
    void this.#run(write, signal)
  }

  /** Resolves when the bytes received so far have been written, or when the pump has stopped. */
  async flush(): Promise<void> {
    const bytesReceived = this.#reader.received
    while (this.#bytesWritten < bytesReceived) await this.#nextProgress()
  }

  #nextProgress(): Promise<void> {
    const notifyEarlierCallers = this.#onProgress
    return new Promise((resolve) => {
      this.#onProgress = () => {
        notifyEarlierCallers()
        resolve()
      }
    })
  }

  async #run(write: (chunk: Buffer) => unknown, signal: AbortSignal | undefined): Promise<void> {
    while (!signal?.aborted) {
      const chunk = await this.#reader.read().catch(ignore)
      if (!chunk) break
      await write(chunk)
      this.#addProgress(chunk.length)
    }
    this.#reader.stop()
    // Nothing more will be written, so no call to flush() should wait.
    this.#addProgress(Infinity)
  }

  #addProgress(bytes: number): void {
    const notify = this.#onProgress
    this.#bytesWritten += bytes
    this.#onProgress = ignore
    notify()
  }
}
