import { basename } from 'node:path'
import { misuse } from '../../errors.js'
import type { OpenOptions } from '../../spec/options.js'
import type { CommandTarget } from '../../spec/values.js'
import { findProgram } from '../../system/programs.js'

export interface Invocation {
  program: string
  args: readonly string[]
  /** On Windows: `program` is a command line for this shell, or for the system's. */
  shell?: string | true
}

const POSIX_SHELL = /^(a|ba|da|k|mk|z)?sh(\.exe)?$/i

/** The program and arguments that run a target. */
export function invocationOf(target: CommandTarget, options: OpenOptions): Invocation {
  if ('program' in target) return target
  const shell = options.shell ?? defaultShell(options)
  if (shell && POSIX_SHELL.test(basename(shell))) {
    const script = options.pipefail ? withPipefail(target.script, basename(shell)) : target.script
    // The space keeps a script that starts with - from being taken for an option.
    return { program: shell, args: ['-c', ` ${script}`, basename(shell), ...target.args] }
  }
  if (target.args.length > 0 || options.pipefail) {
    throw misuse(
      `${options.pipefail ? 'pipefail' : 'An sh template with values'} needs a POSIX shell, which ` +
        `${shell ?? "the system's shell"} is not. Pass one such as { shell: 'bash' }, or use command().`,
    )
  }
  if (shell && process.platform !== 'win32') return { program: shell, args: ['-c', target.script] }
  return { program: target.script, args: [], shell: shell ?? true }
}

function defaultShell({ pipefail }: OpenOptions): string | undefined {
  // Debian's sh lacks pipefail.
  const better = pipefail
    ? (findProgram('bash') ?? findProgram('/bin/bash') ?? findProgram('zsh'))
    : undefined
  return better ?? (process.platform === 'win32' ? undefined : '/bin/sh')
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
