import { invalidArgument } from './errors.js'
import { parseAllowed } from './open.js'
import { show } from './spec/describe.js'
import { checkOptions } from './spec/options/check-options.js'
import type { OpenOptions } from './spec/options/options.js'
import type { CommandSpec } from './spec/values.js'
import { withCallSite } from './system/lifetime/call-site.js'
import { releaseStreams } from './transports/connect.js'

/**
 * Runs a command that shares the script's standard input, output and error, and waits for it to exit.
 *
 * Rejects with a `CommandError` if the command fails. Use the `check` option to accept exit codes other than 0.
 *
 * @param spec A string that starts with `|`, an `sh` template, or the result of `command()`.
 * @param options The same options as for opening a command, such as `cwd`, `env`, `input`, `timeout` and `check`.
 * @returns The exit code. With `check: false`, a command that a signal killed gives 128 plus the signal's number, as
 * in a shell.
 * @example
 * await run('|git push')
 * const differs = (await run(sh`diff -q ${a} ${b}`, { check: [0, 1] })) === 1
 */
export async function run(spec: string | CommandSpec, options?: OpenOptions): Promise<number> {
  const checkedOptions = checkOptions(options)
  const target = parseAllowed(spec, checkedOptions)
  if (target.kind !== 'command') {
    throw invalidArgument(
      `Cannot run ${show(target.name)}: it is not a command. Pass a string that starts with '|', an sh template or command().`,
    )
  }
  try {
    checkedOptions.signal?.throwIfAborted()
    return await withCallSite(
      import('./transports/command/command.js').then(({ runCommand }) => runCommand(target, checkedOptions)),
    )
  } catch (error) {
    void releaseStreams(target, checkedOptions, error)
    throw error
  }
}
