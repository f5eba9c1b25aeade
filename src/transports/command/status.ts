import { CommandError } from '../../errors.js'
import { shorten } from '../../spec/describe.js'
import type { OpenOptions } from '../../spec/options/options.js'
import { isOutOfDescriptors } from '../../system/runtime.js'

export type Status = Pick<CommandError, 'command' | 'exitCode' | 'signalCode' | 'timedOut' | 'stderr'>

/** The error for a command whose status is not accepted. `survivors` are its processes that could not be stopped. */
export function failureOf(status: Status, { timeout }: OpenOptions, survivors: number[]): CommandError {
  if (status.timedOut) {
    const rest =
      survivors.length > 0
        ? `, and ${stillRuns(survivors)}`
        : '. Raise the timeout option if it needs longer.'
    return commandError(status, `timed out after ${timeout} ms${rest}`)
  }
  if (status.signalCode) return commandError(status, `was ended by ${status.signalCode}.`)
  if (status.exitCode === 127) {
    return commandError(
      status,
      `failed: a command was not found (exit code 127). ${adviceForMissing(status.command)}`,
    )
  }
  if (status.exitCode === 126) {
    return commandError(status, 'failed: a command is not executable (exit code 126).')
  }
  return commandError(
    status,
    `failed with exit code ${status.exitCode}. If that is expected, list it in the check option.`,
  )
}

export function notStarted(command: string, cause: NodeJS.ErrnoException): CommandError {
  const status = { command, exitCode: null, signalCode: null, timedOut: false, stderr: undefined, cause }
  const advice =
    cause.code === 'ENOENT'
      ? ` ${adviceForMissing(command)}`
      : isOutOfDescriptors(cause)
        ? ' Too many files are open: run fewer commands at once, or raise ulimit -n.'
        : ''
  return commandError(status, `could not start: ${cause.message.replace(/\.$/, '')}.${advice}`)
}

export function stillRunning(command: string, survivors: number[]): string {
  return `The command \`${shorten(command, 200)}\` ${stillRuns(survivors)}`
}

function stillRuns(survivors: number[]): string {
  return `still runs: this user may not signal process ${survivors.join(', ')}. Stop it with the rights that it has.`
}

export function accepts({ check = true }: OpenOptions, exitCode: number | null): boolean {
  if (typeof check === 'boolean') return !check || exitCode === 0
  // One call can serve any spec, and a list such as [200, 404] is meant for HTTP.
  const forHttp =
    check.every((status) => status >= 200 && status < 600) && check.some((status) => status >= 300)
  return exitCode !== null && (check.includes(exitCode) || (forHttp && exitCode === 0))
}

function adviceForMissing(command: string): string {
  return /\bpb(copy|paste)\b/.test(command)
    ? 'Only macOS has pbcopy and pbpaste: open(clipboard) works on every system.'
    : 'Check its name and PATH.'
}

function commandError(status: Status, problem: string): CommandError {
  const tail = status.stderr?.trimEnd().slice(-2000)
  return new CommandError(
    `The command \`${shorten(status.command, 200)}\` ${problem}${tail ? `\n${tail}` : ''}`,
    status,
  )
}
