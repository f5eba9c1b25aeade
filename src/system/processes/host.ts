import type { ChildProcess } from 'node:child_process'
import type { Readable, Writable } from 'node:stream'

export interface Invocation {
  program: string
  args: readonly string[]
  /** On Windows: `program` is a command line for this shell, or for the system's. */
  shell?: string | true
}

type Wire = 'pipe' | 'inherit' | 'ignore'

export interface Wiring {
  stdin: Wire
  stdout: Wire
  stderr: Wire | 'merge'
  /** In a session of its own, out of reach of the terminal's signals. */
  detached?: boolean
}

export interface Place {
  cwd: string | undefined
  env: NodeJS.ProcessEnv
}

export type Variables = Readonly<Record<string, string | undefined>>

/** A child's standard streams, ready for the spawn. */
export interface Plumbing {
  invocation: Invocation
  stdio: (Wire | number)[]
  /** Our ends of the pipes that were made beforehand. */
  ours: { stdin?: Writable; stdout?: Readable; stderr?: Readable }
  /** The child's ends of those, which we close after the spawn. */
  theirs: number[]
  detached: boolean
}

/** Yields the milliseconds to pause, and returns the processes that are still running. */
export type Termination = Generator<number, number[]>

/** How one family of systems runs commands. */
export interface Host {
  /** `undefined` if the system's shell is not a POSIX one. */
  readonly shell: string | undefined
  /** Runs a script by a shell that is not a POSIX one. */
  inForeignShell(script: string, shell: string | undefined): Invocation
  /** Our variables, with `own` laid over them. */
  environment(own: Variables): NodeJS.ProcessEnv
  /** Throws if it can tell that the program would not start. */
  plumb(invocation: Invocation, wiring: Wiring, place: Place): Promise<Plumbing>
  /** Ends a child and all below it. While `exiting`, the event loop does not run during the pauses. */
  terminate(child: ChildProcess & { pid: number }, how: { detached: boolean; exiting: boolean }): Termination
  /** The charset of a command's output that is not UTF-8, where the system has one. */
  readonly legacyCharset?: () => string | undefined
}

export function notFound(program: string): Error {
  return Object.assign(new Error(`${program} was not found, or is not executable`), { code: 'ENOENT' })
}

/** The runtime's own streams. Merging into a pipe is left to the host. */
export function plainStdio({ stdin, stdout, stderr }: Wiring): Plumbing['stdio'] {
  return [stdin, stdout, stderr !== 'merge' ? stderr : stdout === 'inherit' ? 1 : 'ignore']
}
