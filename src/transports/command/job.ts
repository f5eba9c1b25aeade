import type { CommandError } from '../../errors.js'
import { timeLimit } from '../../spec/check-options.js'
import type { OpenOptions } from '../../spec/options.js'
import { atExit } from '../../system/exit.js'
import { ignore, settlesWithin, sleep } from '../../system/promises.js'
import type { Puller } from '../../system/streams.js'
import type { Launched } from './launch.js'
import { terminateTree, terminateTreeSync } from './process-tree.js'
import { failureOf } from './status.js'

// After an exit, the output that is left fits in the system's buffer and comes at once. If the pipe stays
// open beyond this many milliseconds, a daemon has it.
const LAST_OUTPUT_WAIT = 50
const SYSTEM_BUFFER = 1024 * 1024
const CTRL_C_WAIT = 50

/** A running command: its status, its time limit, and the stopping of it. */
export class Job {
  timedOut = false
  readonly exited: Promise<void>
  readonly #command: string
  readonly #launched: Launched
  readonly #options: OpenOptions
  #stopping: Promise<void> | undefined
  #finishing: Promise<void> | undefined
  #timer: NodeJS.Timeout | undefined
  #failure: CommandError | undefined

  constructor(command: string, launched: Launched, options: OpenOptions) {
    this.#command = command
    this.#launched = launched
    this.#options = options
    const removeExitHook = atExit(() => this.running && terminateTreeSync(launched.child.pid))
    this.exited = launched.exited.then(async () => {
      for (const output of [launched.stdout, launched.stderr]) output?.allow(SYSTEM_BUFFER)
      // Ctrl-C can end the command before it reaches us. It should end the script too, not fail its command.
      if (launched.child.signalCode === 'SIGINT' || launched.child.exitCode === 130) await sleep(CTRL_C_WAIT)
      await removeExitHook()
    })
    const limit = timeLimit(options.timeout)
    if (limit) this.#timer = setTimeout(() => void this.#timeOut(), limit).unref()
  }

  get running(): boolean {
    return this.#launched.child.exitCode === null && this.#launched.child.signalCode === null
  }

  /** Once the command has ended: the error, unless its status is accepted. */
  failure(stderr: string | undefined): CommandError | undefined {
    const { exitCode, signalCode } = this.#launched.child
    const status = {
      command: this.#command,
      exitCode,
      signalCode,
      timedOut: this.timedOut,
      stderr,
    }
    return this.running ? undefined : (this.#failure ??= failureOf(status, this.#options))
  }

  /** Waits for the exit and the last output. A daemon is not waited for, and its pipes stay open. */
  finish(): Promise<void> {
    this.#launched.child.ref()
    return (this.#finishing ??= this.#finish())
  }

  /** Closes the output pipes, whoever holds them. */
  cutOutput(): void {
    this.#launched.stdout?.cut()
    this.#launched.stderr?.cut()
  }

  /** Ends all of the command's processes. Its input stays open until then, so that none takes it for complete. */
  stop(): Promise<void> {
    this.#launched.child.ref()
    return (this.#stopping ??= this.running
      ? terminateTree(this.#launched.child.pid).catch(ignore)
      : Promise.resolve())
  }

  async #finish(): Promise<void> {
    const { stdin, stdout, stderr } = this.#launched
    await this.exited
    await this.#stopping
    clearTimeout(this.#timer)
    stdin?.destroy()
    const open = [stdout, stderr].filter((output) => output && !output.complete) as Puller[]
    if (open.length > 0) {
      await settlesWithin(Promise.all(open.map((output) => output.stopped)), LAST_OUTPUT_WAIT)
    }
  }

  async #timeOut(): Promise<void> {
    const { stdout } = this.#launched
    // A command that has ended in time is not late just because its reader is.
    if (!this.running && (!stdout || (await settlesWithin(stdout.stopped, LAST_OUTPUT_WAIT)))) return
    this.timedOut = true
    await this.stop()
    await this.finish()
    this.cutOutput()
  }
}
