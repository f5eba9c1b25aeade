import { closeSync, statSync } from 'node:fs'
import type { Readable, Writable } from 'node:stream'
import { codeOf } from '../../errors.js'
import { ignore } from '../promises.js'
import { isPermissionDenied, onWindows } from '../runtime.js'
import { StreamReader } from '../streams/chunks.js'
import { sleep, sleepSync } from '../timers.js'
import { notFound, type Host, type Invocation, type Place, type Plumbing, type Wiring } from './host.js'
import { posix } from './posix.js'
import { spawnChild, type Child } from './spawn.js'
import { windows } from './windows.js'

export const host: Host = onWindows() ? windows : posix

export interface Launched {
  child: Child
  exited: Promise<void>
  stdin: Writable | undefined
  stdout: StreamReader | undefined
  stderr: StreamReader | undefined
  /** Ends all of its processes, and resolves to those that we may not signal. */
  terminate(): Promise<number[]>
  /** For an exit handler. It waits too, so that a pager or an editor can put the terminal right. */
  terminateSync(): void
}

/** Starts a program. Throws an error whose message says why it could not. */
export async function launch(invocation: Invocation, wiring: Wiring, place: Place): Promise<Launched> {
  assertFolder(place.cwd)
  const plumbing = await host.plumb(invocation, wiring, place)
  const { stdio, detached, ours, theirs } = plumbing
  const settings = { cwd: place.cwd ?? '.', env: place.env, stdio, detached }
  try {
    return await spawnChild(plumbing.invocation, settings, (child, exited) => adopt(child, exited, plumbing))
  } catch (error) {
    for (const stream of Object.values(ours)) stream.destroy()
    const missing = codeOf(error) === 'ENOENT' || codeOf(error) === 'EACCES'
    throw missing ? notFound(invocation.program) : error
  } finally {
    for (const fd of theirs) closeSync(fd)
  }
}

function assertFolder(cwd: string | undefined): void {
  try {
    if (cwd === undefined || statSync(cwd).isDirectory()) return
  } catch (error) {
    if (isPermissionDenied(error)) return
  }
  throw new Error(`its cwd, ${cwd}, is not a directory`)
}

function adopt(child: Child, exited: Promise<void>, { ours, detached }: Plumbing): Launched {
  const stdin = ours.stdin ?? child.stdin ?? undefined
  // Node would close it when the first process exits, and the others would take their input for complete.
  Reflect.set(child, 'stdin', null)
  const pull = (stream: Readable | null) => (stream ? new StreamReader(stream.resume()) : undefined)
  return {
    child,
    exited,
    stdin: stdin?.on('error', ignore),
    stdout: pull(ours.stdout ?? child.stdout),
    stderr: pull(ours.stderr ?? child.stderr),
    async terminate() {
      const steps = host.terminate(child, { detached, exiting: false })
      for (let step = steps.next(); ; step = steps.next()) {
        if (step.done) return step.value
        await sleep(step.value)
      }
    },
    terminateSync() {
      for (const pause of host.terminate(child, { detached, exiting: true })) sleepSync(pause)
    },
  }
}
