import type { Socket } from 'node:net'
import type { OpenOptions } from '../../spec/options/options.js'
import { whenScriptEnds } from '../../system/lifetime/script-end.js'
import { platform, type Subprocess } from '../../system/processes/launch.js'
import { ignore } from '../../system/promises.js'
import { setChildRef } from '../../system/runtime.js'
import { settlesWithin } from '../../system/timers.js'
import type { AnyChannel, SinkControls, ChunkReuse } from '../transport.js'
import type { Job } from './job.js'
import { OutputForwarder, readsOutput, type CommandMode } from './stdio.js'

// After its reader closes early, a command has this long to exit before it is killed.
const GRACE_PERIOD_MS = 1000

/** Connects a handle to a running command. It decides when the command's failure is reported. */
export class CommandChannel implements AnyChannel {
  readonly textForm = { legacyCharset: platform.legacyCharset }
  readonly takesBack: ChunkReuse | undefined
  readonly #job: Job
  readonly #subprocess: Subprocess
  readonly #mode: CommandMode
  readonly #forwarder: OutputForwarder
  readonly #readerGone = new AbortController()
  #outputEnded = false
  #inputEnded = false
  #closing = false
  #cancelWarning = ignore

  constructor(job: Job, subprocess: Subprocess, mode: CommandMode, options: OpenOptions) {
    const { child, stdin, stdout, stderr } = subprocess
    this.#job = job
    this.#subprocess = subprocess
    this.#mode = mode
    this.takesBack = stdout
    this.#forwarder = new OutputForwarder(subprocess, mode, options)
    void job.exited.then(() => this.#onExit())
    // A command that is only waiting for us must not keep a finished script alive. In mode 'r', its stdout keeps the
    // script alive until the pipe is full. After stdout has ended, the child process does.
    const input = stdin as Partial<Socket> | undefined
    setChildRef(child, false)
    input?.unref?.()
    stderr?.setRef(false)
    if (mode === 'r') void stdout?.stopped.then(() => job.ref())
    else stdout?.setRef(false)
  }

  get facts() {
    const { pid, exitCode, signalCode } = this.#subprocess.child
    const forwarder = this.#forwarder
    return {
      pid,
      exitCode,
      signalCode,
      get stderr() {
        return forwarder.stderr
      },
    }
  }

  get outlet(): SinkControls {
    return { readerGone: this.#readerGone.signal, endsWithInput: true }
  }

  async read(): Promise<Buffer | null> {
    const { stdout, child } = this.#subprocess
    if (this.#mode === 'r+') stdout?.setRef(true)
    const chunk = await stdout?.read()
    if (this.#mode === 'r+') stdout?.setRef(false)
    if (chunk) return chunk
    await this.#finish()
    this.#outputEnded = true
    // A killed command may have stopped in the middle of a line. Throwing here keeps that part from being read as a line.
    const error = this.#job.getError(this.#forwarder.stderr)
    if (error && (this.#job.interrupted || child.signalCode)) throw error
    return null
  }

  async write(chunk: Buffer): Promise<void> {
    if (!this.#readerGone.signal.aborted) {
      const written = await this.#job.write(chunk)
      if (!written) this.#readerGone.abort()
    }
    // In mode 'r+', a read reports the failure instead, after all the output.
    if (this.#mode === 'w' && this.#job.done) await this.#finishAndCheck()
  }

  async end(): Promise<void> {
    this.#inputEnded = true
    await this.#job.endInput()
  }

  async close(): Promise<void> {
    this.#startClosing()
    if (this.#mode === 'r' && !this.#outputEnded) return this.#closeEarly()
    if (this.#mode !== 'run') await this.end()
    await this.#finishAndCheck()
  }

  async abort(): Promise<void> {
    this.#startClosing()
    await this.#job.kill()
    this.#job.destroyOutput()
    await this.#job.finish()
    this.#job.warnIfRunning()
  }

  #onExit(): void {
    if (this.#mode !== 'r') {
      if (!this.#inputEnded) this.#readerGone.abort()
    } else if (!this.#closing && this.#job.failed) {
      // If the reader is never closed, the failure becomes a warning when the script ends.
      this.#cancelWarning = whenScriptEnds(() => this.#finishAndCheck())
    }
  }

  #startClosing(): void {
    this.#closing = true
    this.#cancelWarning()
  }

  async #closeEarly(): Promise<void> {
    const { stdout } = this.#subprocess
    // Closing early normally ignores the exit status. But if the command has already been interrupted, or has exited
    // without any output, then closing did not cause its failure.
    const shouldCheck = this.#job.interrupted || (this.#job.done && stdout?.received === 0)
    stdout?.stop()
    const exitedInTime = await settlesWithin(this.#job.exited, GRACE_PERIOD_MS)
    if (!exitedInTime) await this.#job.kill()
    if (shouldCheck) await this.#finishAndCheck()
    else await this.#finish()
    this.#job.warnIfRunning()
  }

  async #finish(): Promise<void> {
    await this.#job.finish()
    if (readsOutput(this.#mode)) this.#subprocess.stdout?.stop()
    await this.#forwarder.flush()
  }

  async #finishAndCheck(): Promise<void> {
    await this.#finish()
    const error = this.#job.getError(this.#forwarder.stderr)
    if (error && !this.#forwarder.isCausedByQuit(error)) throw error
  }
}
