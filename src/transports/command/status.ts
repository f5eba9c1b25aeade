// Interprets a command's exit status, and builds its error messages.
import { constants } from 'node:os'
import { CommandError } from '../../errors.js'
import { shorten } from '../../spec/describe.js'
import type { OpenOptions } from '../../spec/options/options.js'
import { isOutOfDescriptors } from '../../system/runtime.js'

export type Status = Pick<CommandError, 'command' | 'exitCode' | 'signalCode' | 'timedOut' | 'stderr'>

const EXIT_NOT_EXECUTABLE = 126
const EXIT_NOT_FOUND = 127
// A shell reports a signal as this number plus the signal's number.
const EXIT_SIGNAL_BASE = 128
// These are fixed numbers because `os.constants.signals` has no SIGPIPE on Windows, where a POSIX shell may still run.
const SHELL_EXIT_CODES = { SIGINT: 130, SIGPIPE: 141 }

// These limit how much of the command and of its standard error appears in a message.
const MAX_COMMAND_LENGTH = 200
const MAX_STDERR_LENGTH = 2000

/** Whether the `check` option accepts an exit code. The code is `null` if a signal killed the command. */
export function isAcceptedExitCode({ check = true }: OpenOptions, exitCode: number | null): boolean {
  if (typeof check === 'boolean') return !check || exitCode === 0
  if (exitCode === null) return false
  // The same options may be used for any kind of spec. A list such as [200, 404] is meant for HTTP, so it accepts 0.
  const isHttpList =
    check.every((status) => status >= 200 && status < 600) && check.some((status) => status >= 300)
  return check.includes(exitCode) || (isHttpList && exitCode === 0)
}

/** Returns the exit code that a shell would report for a command that this signal killed. */
export function signalExitCode(signal: NodeJS.Signals): number {
  return EXIT_SIGNAL_BASE + constants.signals[signal]
}

/** Whether a signal killed the command, either directly or as reported by its shell's exit code. */
export function endedBySignal(
  { exitCode, signalCode }: Partial<Pick<Status, 'exitCode' | 'signalCode'>>,
  signal: keyof typeof SHELL_EXIT_CODES,
): boolean {
  return signalCode === signal || exitCode === SHELL_EXIT_CODES[signal]
}

/** Creates the error for a command that timed out, or whose exit status is not accepted. */
export function exitError(status: Status, { timeout }: OpenOptions, unkillablePids: number[]): CommandError {
  if (status.timedOut) {
    const detail =
      unkillablePids.length > 0
        ? `, and ${describeStillRunning(unkillablePids)}`
        : '. Increase the timeout option if it needs more time.'
    return commandError(status, `timed out after ${timeout} ms${detail}`)
  }
  if (status.signalCode) return commandError(status, `was killed by ${status.signalCode}.`)
  if (status.exitCode === EXIT_NOT_FOUND) {
    return commandError(
      status,
      `failed: a command was not found (exit code ${EXIT_NOT_FOUND}). ${notFoundHint(status.command)}`,
    )
  }
  if (status.exitCode === EXIT_NOT_EXECUTABLE) {
    return commandError(
      status,
      `failed: a command is not executable (exit code ${EXIT_NOT_EXECUTABLE}). Check its permissions.`,
    )
  }
  return commandError(
    status,
    `failed with exit code ${status.exitCode}. If that is expected, list it in the check option.`,
  )
}

/** Creates the error for a command that could not start. */
export function spawnError(command: string, cause: NodeJS.ErrnoException): CommandError {
  const status = { command, exitCode: null, signalCode: null, timedOut: false, stderr: undefined, cause }
  let problem = `could not start: ${cause.message.replace(/\.$/, '')}.`
  if (cause.code === 'ENOENT') {
    problem += ` ${notFoundHint(command)}`
  } else if (isOutOfDescriptors(cause)) {
    problem += ' Too many files are open. Run fewer commands at once, or raise the limit with ulimit -n.'
  }
  return commandError(status, problem)
}

export function stillRunningWarning(command: string, unkillablePids: number[]): string {
  return `${describeCommand(command)} ${describeStillRunning(unkillablePids)}`
}

function describeCommand(command: string): string {
  return `The command \`${shorten(command, MAX_COMMAND_LENGTH)}\``
}

function describeStillRunning(pids: number[]): string {
  return (
    `is still running: this user has no permission to signal process ${pids.join(', ')}. ` +
    'Kill it as the user that it runs as.'
  )
}

function notFoundHint(command: string): string {
  return /\bpb(copy|paste)\b/.test(command)
    ? 'Only macOS has pbcopy and pbpaste. Use open(clipboard), which works on every system.'
    : 'Check its name and PATH.'
}

function commandError(status: Status, problem: string): CommandError {
  const message = `${describeCommand(status.command)} ${problem}`
  const stderrTail = status.stderr?.trimEnd().slice(-MAX_STDERR_LENGTH)
  return new CommandError(stderrTail ? `${message}\n${stderrTail}` : message, status)
}
