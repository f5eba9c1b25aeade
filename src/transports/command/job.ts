import { toError, type CommandError } from '../../errors.js'
import { timeLimit } from '../../spec/options/check-options.js'
import type { OpenOptions } from '../../spec/options/options.js'
import { atExit } from '../../system/lifetime/exit.js'
import type { Subprocess } from '../../system/processes/launch.js'
import { deferred } from '../../system/promises.js'
import { setChildRef, warn } from '../../system/runtime.js'
import { writeTo, type StreamReader } from '../../system/streams/chunks.js'
import type { Source } from '../../system/streams/source.js'
import { clearTimeout, setTimeout, settlesWithin, sleep } from '../../system/timers.js'
import { endedBySignal, exitError, isAcceptedExitCode, stillRunningWarning } from './status.js'

// After a command exits, its remaining output fits in the pipe's buffer and arrives immediately. If the pipe stays
// open for longer than this timeout, a daemon has inherited it.
const FINAL_OUTPUT_TIMEOUT_MS = 50
const MAX_PIPE_BUFFER_SIZE = 1024 * 1024
const CTRL_C_DELAY_MS = 50

/** Manages a running command: writes its input, enforces its timeout, kills it, and checks its exit status. */
export class Job {
  /** Resolves when the command has exited, or when it turns out that we cannot kill it. */
  readonly exited: Promise<void>
  readonly #command: string
  readonly #subprocess: Subprocess
  readonly #options: OpenOptions
  readonly #killFailed = deferred()
  #timedOut = false
  /** The processes that kept running because we have no permission to signal them. */
  #unkillablePids: number[] = []
  #input: Source | undefined
  #inputError: Error | undefined
  #killing: Promise<void> | undefined
  #finishing: Promise<void> | undefined
  #timer: NodeJS.Timeout | undefined
  #exitError: CommandError | undefined

  constructor(command: string, subprocess: Subprocess, options: OpenOptions) {
    this.#command = command
    this.#subprocess = subprocess
    this.#options = options
    const exitHook = atExit(() => {
      if (this.#running) subprocess.terminateSync()
    })
    this.exited = Promise.race([subprocess.exited, this.#killFailed.promise]).then(async () => {
      subprocess.stdout?.addCapacity(MAX_PIPE_BUFFER_SIZE)
      subprocess.stderr?.addCapacity(MAX_PIPE_BUFFER_SIZE)
      // Ctrl-C can end the command before the signal reaches us. Wait for the signal, so that it ends the script
      // instead of being reported as a failed command.
      if (endedBySignal(subprocess.child, 'SIGINT')) await sleep(CTRL_C_DELAY_MS)
      await exitHook.release()
    })
    const timeout = timeLimit(options.timeout)
    if (timeout) this.#timer = setTimeout(() => void this.#onTimeout(), timeout).unref()
  }

  /** Whether there is nothing left to wait for, because the command has exited or cannot be killed. */
  get done(): boolean {
    return !this.#running || this.#unkillablePids.length > 0
  }

  /** Whether we killed the command because it timed out or because reading its input failed. */
  get interrupted(): boolean {
    return this.#timedOut || this.#inputError !== undefined
  }

  get failed(): boolean {
    if (this.interrupted) return true
    return !this.#running && !isAcceptedExitCode(this.#options, this.#subprocess.child.exitCode)
  }

  get #running(): boolean {
    const { exitCode, signalCode } = this.#subprocess.child
    return exitCode === null && signalCode === null
  }

  /** Returns the error to report, if the command is done and has failed. */
  getError(stderr: string | undefined): Error | undefined {
    if (!this.done || !this.failed) return undefined
    if (this.#inputError) return this.#inputError
    const { exitCode, signalCode } = this.#subprocess.child
    const status = { command: this.#command, exitCode, signalCode, timedOut: this.#timedOut, stderr }
    this.#exitError ??= exitError(status, this.#options, this.#unkillablePids)
    return this.#exitError
  }

  /** Resolves to `false` if the command has stopped reading its input. */
  write(chunk: Buffer): Promise<boolean> {
    const { stdin } = this.#subprocess
    if (!stdin || this.#unkillablePids.length > 0) return Promise.resolve(false)
    return writeTo(stdin, chunk).then(
      () => true,
      () => false,
    )
  }

  async endInput(): Promise<void> {
    // A command that is being killed must not see end-of-file, or it would treat partial input as complete.
    await this.#killing
    if (this.#unkillablePids.length === 0) this.#subprocess.stdin?.end()
  }

  /** Writes all of `source` to the command. Kills the command if reading the source fails. */
  async pipeInput(source: Source): Promise<void> {
    this.#input = source
    try {
      for (let chunk; (chunk = await source.read());) {
        const written = await this.write(chunk)
        if (!written) break
      }
      await source.close()
      await this.endInput()
    } catch (error) {
      if (this.#killing || !this.#running) return
      this.#inputError = toError(error)
      await this.#interrupt()
    }
  }

  /** Makes the command keep the script alive. */
  ref(): void {
    if (this.#unkillablePids.length === 0) setChildRef(this.#subprocess.child, true)
  }

  /** Waits for the command to exit and for its final output. It does not wait for a daemon, whose pipes stay open. */
  finish(): Promise<void> {
    this.ref()
    this.#finishing ??= this.#finish()
    return this.#finishing
  }

  /** Closes the stdout and stderr pipes, even if a process still has them open. */
  destroyOutput(): void {
    this.#subprocess.stdout?.stop()
    this.#subprocess.stderr?.stop()
  }

  /** Kills all of the command's processes. Its input stays open meanwhile, so none treats partial input as complete. */
  kill(): Promise<void> {
    this.ref()
    this.#killing ??= this.#running ? this.#kill() : Promise.resolve()
    return this.#killing
  }

  /** Warns about processes that could not be killed, unless the timeout error already mentions them. */
  warnIfRunning(): void {
    if (this.#timedOut || this.#unkillablePids.length === 0) return
    warn(stillRunningWarning(this.#command, this.#unkillablePids))
  }

  async #kill(): Promise<void> {
    this.#unkillablePids = await this.#subprocess.terminate()
    if (this.#unkillablePids.length === 0) return
    setChildRef(this.#subprocess.child, false)
    this.#killFailed.resolve()
  }

  async #finish(): Promise<void> {
    const { stdin, stdout, stderr } = this.#subprocess
    await this.exited
    await this.#killing
    clearTimeout(this.#timer)
    await this.#input?.abort(undefined)
    // The input of a process that is still running stays open, unless a pending write would keep the script alive.
    if (this.#unkillablePids.length === 0 || stdin?.writableLength) stdin?.destroy()
    const openOutputs = [stdout, stderr].filter((output) => output && !output.complete) as StreamReader[]
    if (openOutputs.length > 0) {
      const allStopped = Promise.all(openOutputs.map((output) => output.stopped))
      await settlesWithin(allStopped, FINAL_OUTPUT_TIMEOUT_MS)
    }
  }

  async #onTimeout(): Promise<void> {
    const { stdout } = this.#subprocess
    if (!this.#running) {
      // A command that finished in time has not timed out, even if its output has not been read yet.
      const outputEnded = !stdout || (await settlesWithin(stdout.stopped, FINAL_OUTPUT_TIMEOUT_MS))
      if (outputEnded) return
    }
    this.#timedOut = true
    await this.#interrupt()
  }

  async #interrupt(): Promise<void> {
    await this.kill()
    await this.finish()
    this.destroyOutput()
  }
}
