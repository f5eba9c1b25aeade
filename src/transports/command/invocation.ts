import { basename } from 'node:path'
import { invalidArgument } from '../../errors.js'
import type { OpenOptions } from '../../spec/options/options.js'
import type { CommandTarget } from '../../spec/values.js'
import type { Invocation, Variables } from '../../system/processes/host.js'
import { host } from '../../system/processes/launch.js'
import { localeFor } from '../../system/processes/posix.js'
import { findProgram } from '../../system/processes/programs.js'

const POSIX_SHELL = /^(a|ba|da|k|mk|z)?sh(\.exe)?$/i

/** The program and arguments that run a target, and the variables that it gets beside ours. */
export function invocationOf(
  target: CommandTarget,
  options: OpenOptions,
): { invocation: Invocation; variables: Variables } {
  const own = options.env ?? {}
  const variables = { ...own, ...(options.encoding ? {} : localeFor(target.name, own)) }
  if ('program' in target) return { invocation: target, variables }
  const shell = options.shell ?? defaultShell(options)
  const name = basename(shell ?? '')
  if (shell && POSIX_SHELL.test(name)) {
    const script = options.pipefail ? withPipefail(target.script, name) : target.script
    const quiet = withoutStartupFiles(name, options)
    // The space keeps a script that starts with - from being taken for an option.
    const args = [...quiet.flags, '-c', `${quiet.prelude} ${script}`, name, ...target.args]
    return { invocation: { program: shell, args }, variables: { ...variables, ...quiet.variables } }
  }
  if (target.args.length > 0 || options.pipefail) {
    throw invalidArgument(
      `${options.pipefail ? 'pipefail' : 'An sh template with values'} needs a POSIX shell, which ` +
        `${shell ?? "the system's shell"} is not. Pass one such as { shell: 'bash' }, or use command().`,
    )
  }
  return { invocation: host.inForeignShell(target.script, shell), variables }
}

function defaultShell({ pipefail }: OpenOptions): string | undefined {
  // Debian's sh lacks pipefail.
  const better = pipefail
    ? (findProgram('bash') ?? findProgram('/bin/bash') ?? findProgram('zsh'))
    : undefined
  return better ?? host.shell
}

/**
 * bash reads ~/.bashrc if its input is a socket, as it takes that for a remote login. And a shell that stands in for
 * sh, and that the caller did not name, must read no file that sh would not.
 */
function withoutStartupFiles(name: string, { shell, env }: OpenOptions) {
  const isBash = name.startsWith('bash')
  const flags = isBash ? ['--norc'] : name.startsWith('zsh') && !shell ? ['-f'] : []
  const file = isBash && !shell && !(env && 'BASH_ENV' in env) ? process.env.BASH_ENV : undefined
  if (!file) return { flags, prelude: '', variables: {} }
  const prelude = 'export BASH_ENV="$__BASH_ENV"; unset __BASH_ENV;'
  return { flags, prelude, variables: { BASH_ENV: undefined, __BASH_ENV: file } }
}

/** Forgives SIGPIPE (status 141) before the last stage of the last pipeline, and finds a failure that it hides. */
function withPipefail(script: string, shell: string): string {
  // In `yes | head -1 && next`, the shell takes SIGPIPE for failure and skips `next`. That must not pass for success.
  const maySkip = /\|[^]*&&/.test(script.replace(/\\.|'[^']*'|"(\\.|[^"\\])*"|\|\||\s#[^\n]*/gs, ''))
  if (maySkip) return `set -o pipefail; ${script}`
  const stages = shell.startsWith('bash')
    ? '"${PIPESTATUS[@]}"'
    : shell.startsWith('zsh')
      ? '$pipestatus'
      : ''
  return `set -o pipefail; ${script}

set -- $? ${stages}
[ "$1" = 141 ] || exit "$1"
for stage; do case $stage in 0 | 141) ;; *) exit "$stage" ;; esac; done
${stages && 'exit "$stage"'}`
}
