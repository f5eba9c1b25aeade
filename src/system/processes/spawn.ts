import type { ChildProcess } from 'node:child_process'
import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import { execa, type Options } from 'execa'
import type { Invocation } from './host.js'

export type Child = ChildProcess & { pid: number }

/**
 * Starts a program, and calls `adopt` in the same tick, as Node discards a child's unread output when it exits.
 * Rejects with the system's error if it does not start.
 */
export async function spawnChild<Result>(
  { program, args, shell }: Invocation,
  options: Omit<Options, 'stdio'> & { stdio: (string | number)[] },
  adopt: (child: Child, exited: Promise<void>) => Result,
): Promise<Result> {
  // With no descriptor left, execa throws over the child's missing streams, and its error event has no listener.
  let refusal: Promise<unknown> | undefined
  const onChild = (message: unknown) => {
    refusal = new Promise((resolve) => (message as { process: ChildProcess }).process.on('error', resolve))
  }
  let subprocess
  subscribe('child_process', onChild)
  try {
    const fixed = { shell: shell ?? false, extendEnv: false, buffer: false, reject: false, cleanup: false }
    subprocess = execa(program, args, { ...options, ...fixed } as unknown as Options)
  } catch (error) {
    throw (await refusal) ?? error
  } finally {
    unsubscribe('child_process', onChild)
  }
  if (subprocess.pid === undefined) throw (await subprocess).cause
  // execa's own promise also waits for the pipes, which a daemon may hold open.
  const exited = new Promise<void>((resolve) => subprocess.once('exit', () => resolve()))
  return adopt(subprocess as unknown as Child, exited)
}
