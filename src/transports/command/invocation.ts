import { basename } from 'node:path'
import { invalidArgument } from '../../errors.js'
import type { OpenOptions } from '../../spec/options/options.js'
import type { CommandTarget } from '../../spec/values.js'
import { platform } from '../../system/processes/launch.js'
import type { EnvOverrides, Invocation } from '../../system/processes/platform.js'
import { pasteboardLocale } from '../../system/processes/posix.js'
import { findProgram } from '../../system/processes/programs.js'

const POSIX_SHELL = /^(a|ba|da|k|mk|z)?sh(\.exe)?$/i
// The parts of a script in which `|` is not a pipe and `&&` is not an operator: escapes, quotes, `||` and comments.
const IGNORED_SYNTAX = /\\.|'[^']*'|"(\\.|[^"\\])*"|\|\||\s#[^\n]*/gs

/** Returns the program and arguments that run a command, and the changes to its environment. */
export function buildInvocation(
  target: CommandTarget,
  options: OpenOptions,
): { invocation: Invocation; env: EnvOverrides } {
  const userEnv = options.env ?? {}
  const locale = options.encoding ? {} : pasteboardLocale(target.name, userEnv)
  const env = { ...userEnv, ...locale }
  if ('program' in target) return { invocation: target, env }
  const shell = options.shell ?? defaultShell(options)
  const shellName = basename(shell ?? '')
  if (shell && POSIX_SHELL.test(shellName)) {
    const script = options.pipefail ? withPipefail(target.script, shellName) : target.script
    const startup = skipStartupFiles(shellName, options)
    // The space keeps a script that starts with `-` from being parsed as an option.
    const args = [...startup.flags, '-c', `${startup.prelude} ${script}`, shellName, ...target.args]
    return { invocation: { program: shell, args }, env: { ...env, ...startup.env } }
  }
  if (target.args.length > 0 || options.pipefail) {
    const feature = options.pipefail ? "The option 'pipefail'" : 'An sh template with values'
    throw invalidArgument(
      `${feature} needs a POSIX shell, but ${shell ?? 'the system shell'} is not one. ` +
        "Choose one, for example with { shell: 'bash' }, or use command().",
    )
  }
  return { invocation: platform.nonPosixInvocation(target.script, shell), env }
}

function defaultShell({ pipefail }: OpenOptions): string | undefined {
  if (!pipefail) return platform.shell
  // Debian's sh does not support pipefail.
  return findProgram('bash') ?? findProgram('/bin/bash') ?? findProgram('zsh') ?? platform.shell
}

/**
 * Returns the flags, script prelude and environment that keep a shell from reading startup files.
 *
 * bash reads ~/.bashrc if its input is a socket, because it mistakes that for a remote login. Also, a shell that we
 * chose in place of sh must not read any file that sh would not read.
 */
function skipStartupFiles(shellName: string, { shell, env }: OpenOptions) {
  const isBash = shellName.startsWith('bash')
  const replacesSh = !shell
  const flags: string[] = []
  if (isBash) flags.push('--norc')
  if (shellName.startsWith('zsh') && replacesSh) flags.push('-f')

  const overridesBashEnv = env && 'BASH_ENV' in env
  const bashEnv = isBash && replacesSh && !overridesBashEnv ? process.env.BASH_ENV : undefined
  if (!bashEnv) return { flags, prelude: '', env: {} }
  // BASH_ENV is hidden while bash starts, and then restored for the programs that the script runs.
  const prelude = 'export BASH_ENV="$__BASH_ENV"; unset __BASH_ENV;'
  return { flags, prelude, env: { BASH_ENV: undefined, __BASH_ENV: bashEnv } }
}

/**
 * Turns on pipefail for a script. In its last pipeline, SIGPIPE (exit code 141) is ignored in every stage but the
 * last. If the SIGPIPE hides another stage's failure, the script exits with that stage's code.
 */
function withPipefail(script: string, shellName: string): string {
  // In `yes | head -1 && next`, the shell treats SIGPIPE as a failure and skips `next`. That must not look like success.
  const hasAndAfterPipe = /^[^|]*\|[^]*&&/.test(script.replace(IGNORED_SYNTAX, ''))
  if (hasAndAfterPipe) return `set -o pipefail; ${script}`
  const stageCodes = pipeStatusExpansion(shellName)
  return `set -o pipefail; ${script}

set -- $? ${stageCodes}
[ "$1" = 141 ] || exit "$1"
for stage; do case $stage in 0 | 141) ;; *) exit "$stage" ;; esac; done
${stageCodes ? 'exit "$stage"' : ''}`
}

/** Returns the shell syntax for the exit codes of the last pipeline's stages, or `''` if the shell has none. */
function pipeStatusExpansion(shellName: string): string {
  if (shellName.startsWith('bash')) return '"${PIPESTATUS[@]}"'
  if (shellName.startsWith('zsh')) return '$pipestatus'
  return ''
}
