import type { CommandError } from '../../errors.js'
import { ignore } from '../../system/promises.js'
import type { Puller } from '../../system/streams.js'
import { currentCapture, writeStdout } from '../stdout.js'
import type { TransportRequest } from '../transport.js'
import type { Job } from './job.js'
import type { Launched, Wiring } from './launch.js'

const STDERR_TAIL = 64 * 1024

/** What the handle does not use is ours, and follows our own output into a pager or a redirection. */
export function wiringFor({ mode, options }: TransportRequest): Wiring {
  const capture = currentCapture()
  const stdin = mode === 'r' ? 'inherit' : 'pipe'
  const stdout = mode !== 'w' || capture ? 'pipe' : 'inherit'
  const { stderr = 'inherit' } = options
  if (stderr === 'inherit' && capture?.takesStderr)
    return { stdin, stdout, stderr: mode === 'w' ? 'merge' : 'pipe' }
  return { stdin, stdout, stderr: stderr === 'capture' ? 'pipe' : stderr }
}

/** Takes the output of a command that its handle does not read. */
export class SideOutput {
  readonly done: Promise<unknown>
  readonly #capture = currentCapture()

  constructor(job: Job, { stdout, stderr }: Launched, { mode, options }: TransportRequest) {
    this.done = Promise.all([
      stdout && mode === 'w' && this.#forward(stdout),
      stderr && (options.stderr === 'capture' ? keepTail(stderr, job) : this.#forward(stderr)),
    ])
  }

  /** A command that loses its output because the user quit the pager has not failed. */
  excuses({ signalCode, exitCode }: CommandError): boolean {
    return this.#capture?.readerGone?.aborted === true && (signalCode === 'SIGPIPE' || exitCode === 141)
  }

  async #forward(output: Puller): Promise<void> {
    for (let chunk; !this.#capture?.readerGone?.aborted && (chunk = await output.read().catch(ignore));) {
      const bytes = chunk
      await new Promise((resolve) => writeStdout(bytes, resolve, this.#capture))
    }
    output.cut()
  }
}

async function keepTail(stderr: Puller, job: Job): Promise<void> {
  let tail = Buffer.alloc(0)
  for (let chunk; (chunk = await stderr.read().catch(ignore));)
    tail = Buffer.concat([tail, chunk]).subarray(-STDERR_TAIL)
  job.stderr = tail.toString()
}
