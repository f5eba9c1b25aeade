import type { ChildProcess } from 'node:child_process'
import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import { execa, type Options } from 'execa'
import type { Invocation } from './platform.js'

export type Child = ChildProcess & { pid: number }

/**
 * Starts a program, and resolves to the result of `onSpawn`. That is called in the same tick, because Node discards
 * a child's unread output when it exits. Rejects with the system error if the program does not start.
 */
export async function spawnChild<Result>(
  { program, args, shell }: Invocation,
  options: Omit<Options, 'stdio'> & { stdio: (string | number)[] },
  onSpawn: (child: Child, exited: Promise<void>) => Result,
): Promise<Result> {
  // When no file descriptor is left, execa throws because the child has no streams, and the child's 'error' event
  // has no listener. The diagnostics channel lets us reach the child first and catch the real error.
  let spawnError: Promise<unknown> | undefined
  const onChild = (message: unknown) => {
    const child = (message as { process: ChildProcess }).process
    spawnError = new Promise((resolve) => child.on('error', resolve))
  }
  let subprocess
  subscribe('child_process', onChild)
  try {
    const fixedOptions = {
      shell: shell ?? false,
      extendEnv: false,
      buffer: false,
      reject: false,
      cleanup: false,
    }
    subprocess = execa(program, args, { ...options, ...fixedOptions } as unknown as Options)
  } catch (error) {
    throw (await spawnError) ?? error
  } finally {
    unsubscribe('child_process', onChild)
  }
  if (subprocess.pid === undefined) throw (await subprocess).cause
  // execa's own promise also waits for the pipes to close, and a daemon may keep them open.
  const exited = new Promise<void>((resolve) => subprocess.once('exit', () => resolve()))
  return onSpawn(subprocess as unknown as Child, exited)
}
