import { invalidArgument } from './errors.js'
import { parseAllowed } from './open.js'
import { show } from './spec/describe.js'
import { checkOptions } from './spec/options/check-options.js'
import type { OpenOptions } from './spec/options/options.js'
import type { CommandSpec } from './spec/values.js'
import { withCallSite } from './system/lifetime/call-site.js'

/**
 * Runs a command with the script's own standard input, output and error, checks its status, and resolves to its
 * exit code. Under `check: false`, a signal gives 128 plus its number, as in a shell.
 * @example
 * await run('|git push')
 * const differs = (await run(sh`diff -q ${a} ${b}`, { check: [0, 1] })) === 1
 */
export async function run(spec: string | CommandSpec, options?: OpenOptions): Promise<number> {
  const checked = checkOptions(options)
  const target = parseAllowed(spec, checked)
  if (target.kind !== 'command') {
    throw invalidArgument(
      `run takes a '|command', sh\`\` or command(), but ${show(target.name)} is none. A string must start with '|'.`,
    )
  }
  checked.signal?.throwIfAborted()
  return withCallSite(
    import('./transports/command/command.js').then(({ runCommand }) => runCommand(target, checked)),
  )
}
