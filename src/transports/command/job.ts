import { toError, type CommandError } from '../../errors.js'
import { timeLimit } from '../../spec/options/check-options.js'
import type { OpenOptions } from '../../spec/options/options.js'
import { atExit } from '../../system/lifetime/exit.js'
import type { Launched } from '../../system/processes/launch.js'
import { deferred } from '../../system/promises.js'
import { setChildRef, warn } from '../../system/runtime.js'
import { writeTo, type StreamReader } from '../../system/streams/chunks.js'
import type { Source } from '../../system/streams/source.js'
import { clearTimeout, setTimeout, settlesWithin, sleep } from '../../system/timers.js'
import { accepts, failureOf, stillRunning } from './status.js'

// After an exit, the output that is left fits in the system's buffer and comes at once. If the pipe stays
// open beyond this many milliseconds, a daemon has it.
const LAST_OUTPUT_WAIT = 50
const SYSTEM_BUFFER = 1024 * 1024
const CTRL_C_WAIT = 50

/** A running command: its input, its status, its time limit, and the stopping of it. */
export class Job {
  /** Resolves when the command has exited, or has been given up as one that cannot be stopped. */
  readonly exited: Promise<void>
  readonly #command: string
  readonly #launched: Launched
  readonly #options: OpenOptions
  readonly #givenUp = deferred()
  #timedOut = false
  #survivors: number[] = []
  #input: Source | undefined
  #inputFailure: Error | undefined
  #stopping: Promise<void> | undefined
  #finishing: Promise<void> | undefined
  #timer: NodeJS.Timeout | undefined
  #failure: CommandError | undefined

  constructor(command: string, launched: Launched, options: OpenOptions) {
    this.#command = command
    this.#launched = launched
    this.#options = options
    const hook = atExit(() => this.#running && launched.terminateSync())
    this.exited = Promise.race([launched.exited, this.#givenUp.promise]).then(async () => {
      for (const output of [launched.stdout, launched.stderr]) output?.allow(SYSTEM_BUFFER)
      // Ctrl-C can end the command before it reaches us. It should end the script too, not fail its command.
      if (launched.child.signalCode === 'SIGINT' || launched.child.exitCode === 130) await sleep(CTRL_C_WAIT)
      await hook.release()
    })
    const limit = timeLimit(options.timeout)
    if (limit) this.#timer = setTimeout(() => void this.#timeOut(), limit).unref()
  }

  /** Whether there is nothing more to wait for. */
  get over(): boolean {
    return !this.#running || this.#survivors.length > 0
  }

  /** Whether it was stopped for its time limit, or for a failure of its input. */
  get cutShort(): boolean {
    return this.#timedOut || this.#inputFailure !== undefined
  }

  get failed(): boolean {
    return this.cutShort || (!this.#running && !accepts(this.#options, this.#launched.child.exitCode))
  }

  get #running(): boolean {
    return this.#launched.child.exitCode === null && this.#launched.child.signalCode === null
  }

  /** Once it is over: the error, unless its status is accepted. */
  failure(stderr: string | undefined): Error | undefined {
    if (!this.over || !this.failed) return undefined
    const { exitCode, signalCode } = this.#launched.child
    const status = { command: this.#command, exitCode, signalCode, timedOut: this.#timedOut, stderr }
    return this.#inputFailure ?? (this.#failure ??= failureOf(status, this.#options, this.#survivors))
  }

  /** Resolves to false if the command does not read any more. */
  write(chunk: Buffer): Promise<boolean> {
    const { stdin } = this.#launched
    if (!stdin || this.#survivors.length > 0) return Promise.resolve(false)
    return writeTo(stdin, chunk).then(
      () => true,
      () => false,
    )
  }

  async endInput(): Promise<void> {
    // A command that is being stopped must not see its input end.
    await this.#stopping
    if (this.#survivors.length === 0) this.#launched.stdin?.end()
  }

  /** Writes all of `source` to the command, or stops the command if that fails. */
  async feed(source: Source): Promise<void> {
    this.#input = source
    try {
      for (let chunk; (chunk = await source.read());) if (!(await this.write(chunk))) break
      await source.close()
      await this.endInput()
    } catch (error) {
      if (this.#stopping || !this.#running) return
      this.#inputFailure = toError(error)
      await this.#cutOff()
    }
  }

  /** Makes the command keep the script alive. */
  hold(): void {
    if (this.#survivors.length === 0) setChildRef(this.#launched.child, true)
  }

  /** Waits for the exit and the last output. A daemon is not waited for, and its pipes stay open. */
  finish(): Promise<void> {
    this.hold()
    return (this.#finishing ??= this.#finish())
  }

  /** Closes the output pipes, whoever holds them. */
  cutOutput(): void {
    this.#launched.stdout?.stop()
    this.#launched.stderr?.stop()
  }

  /** Ends all of the command's processes. Its input stays open until then, so that none takes it for complete. */
  stop(): Promise<void> {
    this.hold()
    return (this.#stopping ??= this.#running ? this.#stop() : Promise.resolve())
  }

  /** For a caller who gets no error that would say so. */
  warnIfRunning(): void {
    if (!this.#timedOut && this.#survivors.length > 0) warn(stillRunning(this.#command, this.#survivors))
  }

  async #stop(): Promise<void> {
    this.#survivors = await this.#launched.terminate()
    if (this.#survivors.length === 0) return
    setChildRef(this.#launched.child, false)
    this.#givenUp.resolve()
  }

  async #finish(): Promise<void> {
    const { stdin, stdout, stderr } = this.#launched
    await this.exited
    await this.#stopping
    clearTimeout(this.#timer)
    await this.#input?.abort(undefined)
    // What still runs keeps its input open, unless a write that waits would keep the script alive.
    if (this.#survivors.length === 0 || stdin?.writableLength) stdin?.destroy()
    const open = [stdout, stderr].filter((output) => output && !output.complete) as StreamReader[]
    if (open.length > 0) {
      await settlesWithin(Promise.all(open.map((output) => output.stopped)), LAST_OUTPUT_WAIT)
    }
  }

  async #timeOut(): Promise<void> {
    const { stdout } = this.#launched
    // A command that has ended in time is not late just because its reader is.
    if (!this.#running && (!stdout || (await settlesWithin(stdout.stopped, LAST_OUTPUT_WAIT)))) return
    this.#timedOut = true
    await this.#cutOff()
  }

  async #cutOff(): Promise<void> {
    await this.stop()
    await this.finish()
    this.cutOutput()
  }
}
