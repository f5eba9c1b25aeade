import { closeSync, statSync } from 'node:fs'
import type { Readable, Writable } from 'node:stream'
import { codeOf } from '../../errors.js'
import { ignore } from '../promises.js'
import { isPermissionDenied, onWindows } from '../runtime.js'
import { StreamReader } from '../streams/chunks.js'
import { sleep, sleepSync } from '../timers.js'
import {
  programNotFound,
  type Invocation,
  type Platform,
  type SpawnContext,
  type SpawnPlan,
  type StdioConfig,
} from './platform.js'
import { posix } from './posix.js'
import { spawnChild, type Child } from './spawn.js'
import { windows } from './windows.js'

export const platform: Platform = onWindows() ? windows : posix

/** A child process that has started, with its piped streams. */
export interface Subprocess {
  child: Child
  exited: Promise<void>
  stdin: Writable | undefined
  stdout: StreamReader | undefined
  stderr: StreamReader | undefined
  /** Kills the child and its descendants. Resolves to the pids that we have no permission to signal. */
  terminate(): Promise<number[]>
  /** The same for an exit handler. It also waits, so that a pager or an editor can restore the terminal. */
  terminateSync(): void
}

/** Starts a program. If that fails, the error's message gives the reason. */
export async function launch(
  invocation: Invocation,
  config: StdioConfig,
  context: SpawnContext,
): Promise<Subprocess> {
  assertDirectory(context.cwd)
  const plan = await platform.prepareSpawn(invocation, config, context)
  const { stdio, detached, parentStreams, childFds } = plan
  const options = { cwd: context.cwd ?? '.', env: context.env, stdio, detached }
  try {
    return await spawnChild(plan.invocation, options, (child, exited) => toSubprocess(child, exited, plan))
  } catch (error) {
    for (const stream of Object.values(parentStreams)) stream.destroy()
    const isMissing = codeOf(error) === 'ENOENT' || codeOf(error) === 'EACCES'
    throw isMissing ? programNotFound(invocation.program) : error
  } finally {
    for (const fd of childFds) closeSync(fd)
  }
}

function assertDirectory(cwd: string | undefined): void {
  try {
    if (cwd === undefined || statSync(cwd).isDirectory()) return
  } catch (error) {
    if (isPermissionDenied(error)) return
  }
  throw new Error(`its cwd, ${cwd}, is not a directory`)
}

function toSubprocess(
  child: Child,
  exited: Promise<void>,
  { parentStreams, detached }: SpawnPlan,
): Subprocess {
  const stdin = parentStreams.stdin ?? child.stdin ?? undefined
  stdin?.on('error', ignore)
  // Node closes child.stdin when the child exits. Its descendants would then treat partial input as complete.
  Reflect.set(child, 'stdin', null)
  return {
    child,
    exited,
    stdin,
    stdout: startReading(parentStreams.stdout ?? child.stdout),
    stderr: startReading(parentStreams.stderr ?? child.stderr),
    async terminate() {
      const steps = platform.terminate(child, { detached, exiting: false })
      for (;;) {
        const step = steps.next()
        if (step.done) return step.value
        await sleep(step.value)
      }
    },
    terminateSync() {
      for (const delay of platform.terminate(child, { detached, exiting: true })) sleepSync(delay)
    },
  }
}

function startReading(stream: Readable | null): StreamReader | undefined {
  return stream ? new StreamReader(stream.resume()) : undefined
}
