import type { Socket } from 'node:net'
import { toError } from '../../errors.js'
import type { CommandTarget } from '../../spec/values.js'
import { settlesWithin } from '../../system/promises.js'
import { writeTo } from '../../system/streams.js'
import { stdoutFlushed } from '../stdout.js'
import type { BuiltInTransport, HintedChannel, TransportRequest } from '../transport.js'
import { invocationOf } from './invocation.js'
import { Job } from './job.js'
import { launch, type Launched, type Wiring } from './launch.js'
import { SideOutput, wiringFor } from './side-output.js'
import { notStarted } from './status.js'

// How long a command whose reader has closed gets to end by itself.
const GRACE = 1000

export const commandTransport: BuiltInTransport<CommandTarget> = {
  modes: ['r', 'w', 'r+'],
  connect: (target, request) => startCommand(target, request, wiringFor(request)),
}

export async function startCommand(
  target: CommandTarget,
  request: TransportRequest,
  wiring: Wiring,
): Promise<HintedChannel> {
  // What we have printed comes before what the command prints.
  if (wiring.stdout === 'inherit') await stdoutFlushed()
  const launched = await launch(invocationOf(target, request.options), wiring, request.options).catch(
    (error) => {
      throw notStarted(target.name, toError(error))
    },
  )
  return new CommandChannel(new Job(target.name, launched, request.options), launched, request)
}

class CommandChannel implements HintedChannel {
  readonly unranged = true
  readonly facts: object
  readonly #job: Job
  readonly #launched: Launched
  readonly #mode: TransportRequest['mode']
  readonly #side: SideOutput
  readonly #gone = new AbortController()
  #readToEnd = false
  #inputEnded = false

  constructor(job: Job, launched: Launched, request: TransportRequest) {
    const { child, stdin, stdout, stderr } = launched
    this.#job = job
    this.#launched = launched
    this.#mode = request.mode
    this.#side = new SideOutput(launched, request)
    this.facts = child
    if (stdin) void job.exited.then(() => this.#inputEnded || this.#gone.abort())
    // A command that only waits for us must not keep a finished script alive. A reader's output holds the
    // script until its pipe is full, and after its end the command itself does.
    for (const holder of [child, stdin as Socket | undefined]) holder?.unref()
    stderr?.hold(false)
    if (request.mode === 'r') void stdout?.stopped.then(() => child.ref())
    else stdout?.hold(false)
  }

  get readerGone(): AbortSignal {
    return this.#gone.signal
  }

  async read(): Promise<Buffer | null> {
    const { stdout } = this.#launched
    if (this.#mode === 'r+') stdout?.hold(true)
    const chunk = await stdout?.read()
    if (this.#mode === 'r+') stdout?.hold(false)
    if (chunk) return chunk
    await this.#finish()
    this.#readToEnd = true
    // A command that was killed stopped anywhere, so its last bytes are not a whole line.
    const failure = this.#job.failure(this.#side.stderr)
    if (failure?.timedOut || failure?.signalCode) throw failure
    return null
  }

  recycle(chunk: Buffer): void {
    this.#launched.stdout?.recycle(chunk)
  }

  async write(chunk: Buffer): Promise<void> {
    const { stdin } = this.#launched
    if (stdin && !this.#gone.signal.aborted) await writeTo(stdin, chunk).catch(() => this.#gone.abort())
    // With r+, the failure comes after the output, from a read.
    if (this.#mode === 'w' && !this.#job.running) await this.#finishAndCheck()
  }

  async end(): Promise<void> {
    // A command that is being stopped must not see its input end.
    if (this.#job.timedOut) await this.#job.stop()
    this.#inputEnded = true
    // All writes have been taken by now, and a real pipe has no half to shut down.
    this.#launched.stdin?.destroy()
  }

  async close(): Promise<void> {
    if (this.#mode === 'r' && !this.#readToEnd) return this.#closeEarly()
    await this.end()
    await this.#finishAndCheck()
  }

  async abort(): Promise<void> {
    await this.#job.stop()
    this.#job.cutOutput()
    await this.#job.finish()
  }

  async #closeEarly(): Promise<void> {
    const { stdout } = this.#launched
    // With no output to leave unread, this is no early close: the command failed while nobody was listening.
    const failedUnseen = this.#job.timedOut || (!this.#job.running && stdout?.received === 0)
    stdout?.cut()
    if (!(await settlesWithin(this.#job.exited, GRACE))) await this.#job.stop()
    await (failedUnseen ? this.#finishAndCheck() : this.#finish())
  }

  async #finish(): Promise<void> {
    await this.#job.finish()
    if (this.#mode !== 'w') this.#launched.stdout?.cut()
    await this.#side.catchUp()
  }

  async #finishAndCheck(): Promise<void> {
    await this.#finish()
    const failure = this.#job.failure(this.#side.stderr)
    if (failure && !this.#side.excuses(failure)) throw failure
  }
}
