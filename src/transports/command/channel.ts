import type { Socket } from 'node:net'
import type { OpenOptions } from '../../spec/options/options.js'
import { whenScriptEnds } from '../../system/lifetime/script-end.js'
import { host, type Launched } from '../../system/processes/launch.js'
import { ignore } from '../../system/promises.js'
import { setChildRef } from '../../system/runtime.js'
import { settlesWithin } from '../../system/timers.js'
import type { AnyChannel, SinkControls, ChunkReuse } from '../transport.js'
import type { Job } from './job.js'
import { readsOutput, SideOutput, type Use } from './side-output.js'

// How long a command whose reader has closed gets to end by itself.
const GRACE = 1000

export class CommandChannel implements AnyChannel {
  readonly textForm = { legacyCharset: host.legacyCharset }
  readonly takesBack: ChunkReuse | undefined
  readonly #job: Job
  readonly #launched: Launched
  readonly #use: Use
  readonly #side: SideOutput
  readonly #gone = new AbortController()
  #readToEnd = false
  #inputEnded = false
  #dismissed = false
  #cancelWarning = ignore

  constructor(job: Job, launched: Launched, use: Use, options: OpenOptions) {
    const { child, stdin, stdout, stderr } = launched
    this.#job = job
    this.#launched = launched
    this.#use = use
    this.takesBack = stdout
    this.#side = new SideOutput(launched, use, options)
    void job.exited.then(() => this.#onExit())
    // A command that only waits for us must not keep a finished script alive. A reader's output holds the
    // script until its pipe is full, and after its end the command itself does.
    const input = stdin as Partial<Socket> | undefined
    setChildRef(child, false)
    input?.unref?.()
    stderr?.setRef(false)
    if (use === 'r') void stdout?.stopped.then(() => job.hold())
    else stdout?.setRef(false)
  }

  get facts() {
    const { pid, exitCode, signalCode } = this.#launched.child
    const side = this.#side
    return {
      pid,
      exitCode,
      signalCode,
      get stderr() {
        return side.stderr
      },
    }
  }

  get outlet(): SinkControls {
    return { readerGone: this.#gone.signal, endsWithInput: true }
  }

  async read(): Promise<Buffer | null> {
    const { stdout } = this.#launched
    if (this.#use === 'r+') stdout?.setRef(true)
    const chunk = await stdout?.read()
    if (this.#use === 'r+') stdout?.setRef(false)
    if (chunk) return chunk
    await this.#finish()
    this.#readToEnd = true
    // A command that was killed stopped anywhere, so its last bytes are not a whole line.
    const failure = this.#job.failure(this.#side.stderr)
    if (failure && (this.#job.cutShort || this.#launched.child.signalCode)) throw failure
    return null
  }

  async write(chunk: Buffer): Promise<void> {
    if (!this.#gone.signal.aborted && !(await this.#job.write(chunk))) this.#gone.abort()
    // With r+, the failure comes after the output, from a read.
    if (this.#use === 'w' && this.#job.over) await this.#finishAndCheck()
  }

  async end(): Promise<void> {
    this.#inputEnded = true
    await this.#job.endInput()
  }

  async close(): Promise<void> {
    this.#dismiss()
    if (this.#use === 'r' && !this.#readToEnd) return this.#closeEarly()
    if (this.#use !== 'run') await this.end()
    await this.#finishAndCheck()
  }

  async abort(): Promise<void> {
    this.#dismiss()
    await this.#job.stop()
    this.#job.cutOutput()
    await this.#job.finish()
    this.#job.warnIfRunning()
  }

  #onExit(): void {
    if (this.#use !== 'r') return void (this.#inputEnded || this.#gone.abort())
    if (this.#dismissed || !this.#job.failed) return
    this.#cancelWarning = whenScriptEnds(() => this.#finishAndCheck())
  }

  #dismiss(): void {
    this.#dismissed = true
    this.#cancelWarning()
  }

  async #closeEarly(): Promise<void> {
    const { stdout } = this.#launched
    // With no output to leave unread, this is no early close: the command failed while nobody was listening.
    const failedUnseen = this.#job.cutShort || (this.#job.over && stdout?.received === 0)
    stdout?.stop()
    if (!(await settlesWithin(this.#job.exited, GRACE))) await this.#job.stop()
    await (failedUnseen ? this.#finishAndCheck() : this.#finish())
    this.#job.warnIfRunning()
  }

  async #finish(): Promise<void> {
    await this.#job.finish()
    if (readsOutput(this.#use)) this.#launched.stdout?.stop()
    await this.#side.catchUp()
  }

  async #finishAndCheck(): Promise<void> {
    await this.#finish()
    const failure = this.#job.failure(this.#side.stderr)
    if (failure && !this.#side.excuses(failure)) throw failure
  }
}
