import type { CommandError } from '../../errors.js'
import type { OpenOptions } from '../../spec/options/options.js'
import type { Wiring } from '../../system/processes/host.js'
import type { Launched } from '../../system/processes/launch.js'
import { ignore } from '../../system/promises.js'
import { stdinIsTaken } from '../../system/stdio/stdin.js'
import { currentCapture } from '../../system/stdio/stdout.js'
import type { StreamReader } from '../../system/streams/chunks.js'

const STDERR_TAIL = 64 * 1024

/** A handle's mode, or `run` for no handle at all. */
export type Use = 'r' | 'w' | 'r+' | 'run'

export function readsOutput(use: Use): boolean {
  return use === 'r' || use === 'r+'
}

/** What the handle does not use is ours, and follows our own output into a pager or a redirection. */
export function wiringFor(use: Use, { input, stderr = 'inherit' }: OpenOptions): Wiring {
  const capture = currentCapture()
  const live = capture && !capture.readerGone?.aborted
  const fed = use === 'w' || use === 'r+' || Boolean(input)
  const stdin = fed ? 'pipe' : input === '' || stdinIsTaken() ? 'ignore' : 'inherit'
  const stdout = readsOutput(use) || live ? 'pipe' : capture ? 'ignore' : 'inherit'
  if (stderr === 'inherit' && live && capture.takesStderr) {
    return { stdin, stdout, stderr: readsOutput(use) ? 'pipe' : 'merge' }
  }
  return { stdin, stdout, stderr: stderr === 'capture' ? 'pipe' : stderr }
}

/** Takes the output of a command that its handle does not read, for as long as any comes. */
export class SideOutput {
  readonly #readerGone = currentCapture()?.readerGone
  readonly #pumps: Pump[] = []
  #tail: Buffer | undefined

  constructor({ stdout, stderr }: Launched, use: Use, options: OpenOptions) {
    if (stdout && !readsOutput(use)) {
      this.#pumps.push(new Pump(stdout, writerTo(process.stdout), this.#readerGone))
    }
    if (options.stderr === 'capture') this.#tail = Buffer.alloc(0)
    if (stderr) {
      this.#pumps.push(new Pump(stderr, this.#tail ? (chunk) => this.#keep(chunk) : writerTo(process.stderr)))
    }
  }

  /** The tail of standard error, if it is captured. */
  get stderr(): string | undefined {
    const tail = this.#tail
    // The cut may have fallen inside a character.
    return tail?.length === STDERR_TAIL ? tail.toString().replace(/^\ufffd{1,3}/, '') : tail?.toString()
  }

  /** Resolves when all that has come so far has been passed on. */
  async catchUp(): Promise<void> {
    for (const pump of this.#pumps) await pump.catchUp()
  }

  /** A command that loses its output because the user quit the pager has not failed. */
  excuses(failure: Error): boolean {
    const { signalCode, exitCode } = failure as Partial<CommandError>
    return this.#readerGone?.aborted === true && (signalCode === 'SIGPIPE' || exitCode === 141)
  }

  #keep(chunk: Buffer): void {
    this.#tail = Buffer.concat([this.#tail as Buffer, chunk]).subarray(-STDERR_TAIL)
  }
}

/** Writes to the stream as it is now. A later redirection may lead into this very command. */
function writerTo(stream: NodeJS.WriteStream): (chunk: Buffer) => Promise<unknown> {
  const write = stream.write.bind(stream)
  return (chunk) => new Promise((resolve) => write(chunk, resolve))
}

class Pump {
  readonly #output: StreamReader
  #passed = 0
  #onProgress = ignore

  constructor(output: StreamReader, take: (chunk: Buffer) => unknown, stop?: AbortSignal) {
    this.#output = output
    void this.#run(take, stop)
  }

  async catchUp(): Promise<void> {
    for (const goal = this.#output.received; this.#passed < goal;) {
      const earlier = this.#onProgress
      await new Promise<void>((resolve) => (this.#onProgress = () => resolve(earlier())))
    }
  }

  async #run(take: (chunk: Buffer) => unknown, stop: AbortSignal | undefined): Promise<void> {
    for (let chunk; !stop?.aborted && (chunk = await this.#output.read().catch(ignore));) {
      await take(chunk)
      this.#advance(chunk.length)
    }
    this.#output.stop()
    this.#advance(Infinity)
  }

  #advance(bytes: number): void {
    const notify = this.#onProgress
    this.#passed += bytes
    this.#onProgress = ignore
    notify()
  }
}
