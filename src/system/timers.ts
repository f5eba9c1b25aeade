// Timers and a clock that keep working when a test runner fakes the global ones. Reading and writing must continue
// under fake timers, as they do in node:fs. So these are taken at load time from places that test runners do not patch.
import timers from 'node:timers'
import { unlessAborted } from './promises.js'

export const { setTimeout, clearTimeout, setImmediate, clearImmediate } = timers

/** Jest can fake `process.nextTick` before this module loads. Its fakes have a `clock` property. */
export const nextTick: (callback: () => void) => void =
  // eslint-disable-next-line @typescript-eslint/unbound-method -- it is only inspected, not called
  'clock' in process.nextTick ? setImmediate : process.nextTick.bind(process)

/** A monotonic time in milliseconds, for measuring durations. */
export function now(): number {
  return process.uptime() * 1000
}

/** Resolves in the next turn of the event loop. */
export function nextTurn(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve))
}

const MAX_TURN_MS = 10

/**
 * Keeps a loop from blocking the event loop when all its promises are already resolved. Await the result of the
 * returned function in each iteration, so that timers and signal handlers can run.
 */
export function createYielder(): () => Promise<void> | undefined {
  let lastTurnTime = now()
  return () => {
    if (now() - lastTurnTime <= MAX_TURN_MS) return undefined
    return nextTurn().then(() => {
      lastTurnTime = now()
    })
  }
}

/** Resolves to whether `promise` settles within the given time. The timer is cleared if it does. */
export function settlesWithin(promise: Promise<unknown>, milliseconds: number): Promise<boolean> {
  return new Promise((resolve) => {
    // If the event loop was blocked, setImmediate lets input that arrived in time be handled before the timeout.
    const timer = setTimeout(() => setImmediate(resolve, false), milliseconds)
    const onSettled = () => {
      clearTimeout(timer)
      resolve(true)
    }
    promise.then(onSettled, onSettled)
  })
}

export async function sleep(milliseconds: number, signal?: AbortSignal): Promise<void> {
  let timer
  try {
    const elapsed = new Promise((resolve) => {
      timer = setTimeout(resolve, milliseconds)
    })
    await unlessAborted(elapsed, signal)
  } finally {
    clearTimeout(timer)
  }
}

/** Blocks the thread. This is for exit handlers and synchronous writes, which cannot await. */
export function sleepSync(milliseconds: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT)), 0, 0, milliseconds)
}

const IMMEDIATE_RETRIES = 32
const MAX_POLL_DELAY_MS = 20

/** Returns how many milliseconds to wait before polling a descriptor again. 0 means the next turn of the event loop. */
export function pollDelay(retries: number): number {
  if (retries < IMMEDIATE_RETRIES) return 0
  return Math.min(retries - IMMEDIATE_RETRIES + 1, MAX_POLL_DELAY_MS)
}

/** Whether a test runner has faked the global timers, which our dependencies use. */
export function timersAreFaked(): boolean {
  return 'clock' in globalThis.setImmediate
}
