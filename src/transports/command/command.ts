import { constants } from 'node:os'
import { fileURLToPath } from 'node:url'
import { invalidArgument, toError } from '../../errors.js'
import type { OpenOptions } from '../../spec/options/options.js'
import type { CommandTarget } from '../../spec/values.js'
import type { Wiring } from '../../system/processes/host.js'
import { host, launch } from '../../system/processes/launch.js'
import { unlessAborted } from '../../system/promises.js'
import { stdoutFlushed } from '../../system/stdio/stdout.js'
import { contentSource } from '../stream/content.js'
import type { AnyTransport } from '../transport.js'
import { CommandChannel } from './channel.js'
import { invocationOf } from './invocation.js'
import { Job } from './job.js'
import { wiringFor, type Use } from './side-output.js'
import { notStarted } from './status.js'

export const commandTransport: AnyTransport<CommandTarget> = {
  modes: ['r', 'w', 'r+'],
  connect(target, { mode, options }) {
    if (mode !== 'r' && options.input !== undefined) {
      throw invalidArgument(`The option 'input' is for the mode 'r'. In '${mode}', write to the handle.`)
    }
    return startCommand(target, mode as Use, options)
  },
}

export async function runCommand(target: CommandTarget, options: OpenOptions): Promise<number> {
  const channel = await startCommand(target, 'run', options)
  try {
    await unlessAborted(channel.close(), options.signal)
  } catch (error) {
    await channel.abort()
    throw error
  }
  const { exitCode, signalCode } = channel.facts
  return exitCode ?? 128 + constants.signals[signalCode as NodeJS.Signals]
}

export async function startCommand(
  target: CommandTarget,
  use: Use,
  options: OpenOptions,
  wiring?: Wiring,
): Promise<CommandChannel> {
  // A command is not started for an input that cannot be opened.
  const input = await options.input
  const source =
    input === undefined ? undefined : contentSource(input, options.encoding, `the input of |${target.name}`)
  try {
    wiring ??= wiringFor(use, options)
    const { invocation, variables } = invocationOf(target, options)
    // What we have printed comes before what the command prints.
    if (wiring.stdout === 'inherit') await stdoutFlushed()
    const cwd = options.cwd instanceof URL ? fileURLToPath(options.cwd) : options.cwd
    const launched = await launch(invocation, wiring, { cwd, env: host.environment(variables) }).catch(
      (error) => {
        throw notStarted(target.name, toError(error))
      },
    )
    const job = new Job(target.name, launched, options)
    if (source) void job.feed(source)
    return new CommandChannel(job, launched, use, options)
  } catch (error) {
    await source?.abort(error)
    throw error
  }
}
