// The transport for '|command', sh`…` and command(), and the implementation of `run`.
import { fileURLToPath } from 'node:url'
import { invalidArgument, toError } from '../../errors.js'
import type { OpenOptions } from '../../spec/options/options.js'
import type { CommandTarget } from '../../spec/values.js'
import { launch, platform } from '../../system/processes/launch.js'
import type { StdioConfig } from '../../system/processes/platform.js'
import { unlessAborted } from '../../system/promises.js'
import { flushStdout } from '../../system/stdio/stdout.js'
import { contentSource } from '../stream/content.js'
import type { AnyTransport } from '../transport.js'
import { CommandChannel } from './channel.js'
import { buildInvocation } from './invocation.js'
import { Job } from './job.js'
import { signalExitCode, spawnError } from './status.js'
import { chooseStdio, type CommandMode } from './stdio.js'

export const commandTransport: AnyTransport<CommandTarget> = {
  modes: ['r', 'w', 'r+'],
  connect(target, { mode, options }) {
    if (mode !== 'r' && options.input !== undefined) {
      throw invalidArgument(
        `The option 'input' works only in mode 'r'. In mode '${mode}', write to the handle instead.`,
      )
    }
    return startCommand(target, mode as CommandMode, options)
  },
}

/** Runs a command without a handle, and resolves to its exit code. */
export async function runCommand(target: CommandTarget, options: OpenOptions): Promise<number> {
  const channel = await startCommand(target, 'run', options)
  try {
    await unlessAborted(channel.close(), options.signal)
  } catch (error) {
    await channel.abort()
    throw error
  }
  const { exitCode, signalCode } = channel.facts
  return exitCode ?? signalExitCode(signalCode as NodeJS.Signals)
}

/** Starts a command. By default, `stdio` follows from the mode and the options. */
export async function startCommand(
  target: CommandTarget,
  mode: CommandMode,
  options: OpenOptions,
  stdio?: StdioConfig,
): Promise<CommandChannel> {
  // The input is awaited first, so that the command does not start if its input cannot be opened.
  const input = await options.input
  const source =
    input === undefined ? undefined : contentSource(input, options.encoding, `the input of |${target.name}`)
  try {
    stdio ??= chooseStdio(mode, options)
    const { invocation, env } = buildInvocation(target, options)
    // Our earlier output must appear before the command's output.
    if (stdio.stdout === 'inherit') await flushStdout()
    const cwd = options.cwd instanceof URL ? fileURLToPath(options.cwd) : options.cwd
    const context = { cwd, env: platform.environment(env) }
    const subprocess = await launch(invocation, stdio, context).catch((error) => {
      throw spawnError(target.name, toError(error))
    })
    const job = new Job(target.name, subprocess, options)
    if (source) void job.pipeInput(source)
    return new CommandChannel(job, subprocess, mode, options)
  } catch (error) {
    await source?.abort(error)
    throw error
  }
}
