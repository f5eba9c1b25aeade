// The interface that posix.ts and windows.ts implement, and the types and helpers that they share.
import type { ChildProcess } from 'node:child_process'
import type { Readable, Writable } from 'node:stream'

/** A program and its arguments. */
export interface Invocation {
  program: string
  args: readonly string[]
  /** Windows only: `program` is a command line for this shell, or for the system shell if this is `true`. */
  shell?: string | true
}

type StdioMode = 'pipe' | 'inherit' | 'ignore'

/** How to connect a child's standard streams. */
export interface StdioConfig {
  stdin: StdioMode
  stdout: StdioMode
  stderr: StdioMode | 'merge'
  /** Starts the child in its own session, where signals from the terminal do not reach it. */
  detached?: boolean
}

export interface SpawnContext {
  cwd: string | undefined
  env: NodeJS.ProcessEnv
}

/** Environment variables to set. A value of `undefined` removes the variable. */
export type EnvOverrides = Readonly<Record<string, string | undefined>>

/** What to spawn, with its standard streams already prepared. */
export interface SpawnPlan {
  invocation: Invocation
  stdio: (StdioMode | number)[]
  /** Our ends of the pipes that were created before the spawn. */
  parentStreams: { stdin?: Writable; stdout?: Readable; stderr?: Readable }
  /** The child's ends of those pipes. We close our copies after the spawn. */
  childFds: number[]
  detached: boolean
}

/**
 * The steps of killing a process tree, as a generator so that they can run synchronously or asynchronously. It
 * yields delays in milliseconds, and returns the pids that are still running.
 */
export type Termination = Generator<number, number[]>

/** How one family of operating systems runs commands. */
export interface Platform {
  /** The system shell, or `undefined` if that is not a POSIX shell. */
  readonly shell: string | undefined
  /** Returns the invocation that runs a script in a non-POSIX shell. */
  nonPosixInvocation(script: string, shell: string | undefined): Invocation
  /** Returns `process.env` with the overrides applied. */
  environment(overrides: EnvOverrides): NodeJS.ProcessEnv
  /** Sets up the child's standard streams. Throws if it can already tell that the program would not start. */
  prepareSpawn(invocation: Invocation, config: StdioConfig, context: SpawnContext): Promise<SpawnPlan>
  /** Kills a child and its descendants. If `exiting` is set, the event loop does not run during the delays. */
  terminate(
    child: ChildProcess & { pid: number },
    options: { detached: boolean; exiting: boolean },
  ): Termination
  /** The charset for command output that is not UTF-8, if the system has one. */
  readonly legacyCharset?: () => string | undefined
}

export function programNotFound(program: string): Error {
  return Object.assign(new Error(`${program} was not found, or is not executable`), { code: 'ENOENT' })
}

/** Returns the `stdio` option for the runtime's built-in streams. Merging stderr into a pipe is up to the platform. */
export function defaultStdio({ stdin, stdout, stderr }: StdioConfig): SpawnPlan['stdio'] {
  if (stderr !== 'merge') return [stdin, stdout, stderr]
  return [stdin, stdout, stdout === 'inherit' ? 1 : 'ignore']
}
