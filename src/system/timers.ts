// Test runners replace the global timers and clocks with ones that stand still. Reading and writing must go on
// under them, as it does in node:fs, so everything here is taken at load from where they do not reach.
import timers from 'node:timers'
import { unlessAborted } from './promises.js'

export const { setTimeout, clearTimeout, setImmediate, clearImmediate } = timers

/** Jest can fake this one before we load, and marks its stand-ins with their clock. */
export const nextTick: (callback: () => void) => void =
  // eslint-disable-next-line @typescript-eslint/unbound-method -- it is only looked at
  'clock' in process.nextTick ? setImmediate : process.nextTick.bind(process)

/** Milliseconds, for measuring. */
export function now(): number {
  return process.uptime() * 1000
}

export function nextTurn(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve))
}

const LONGEST_TURN = 10

/** For a loop whose awaits may never wait. Await what the function returns, and timers and signals get in. */
export function createYielder(): () => Promise<void> | undefined {
  let lastTurn = now()
  return () => (now() - lastTurn > LONGEST_TURN ? nextTurn().then(() => void (lastTurn = now())) : undefined)
}

/** Whether `promise` settles within the time. Leaves no timer behind. */
export function settlesWithin(promise: Promise<unknown>, milliseconds: number): Promise<boolean> {
  return new Promise((resolve) => {
    // If the event loop was held up, input that came in time is seen before the time is called.
    const timer = setTimeout(() => setImmediate(resolve, false), milliseconds)
    const settled = () => {
      clearTimeout(timer)
      resolve(true)
    }
    promise.then(settled, settled)
  })
}

export async function sleep(milliseconds: number, signal?: AbortSignal): Promise<void> {
  let timer
  try {
    await unlessAborted(new Promise((resolve) => (timer = setTimeout(resolve, milliseconds))), signal)
  } finally {
    clearTimeout(timer)
  }
}

/** Stops the thread, for exit handlers and synchronous writes, which cannot await. */
export function sleepSync(milliseconds: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds)
}

/** The milliseconds to wait before asking again a descriptor that was not ready so many times. 0 is one turn. */
export function pollDelay(misses: number): number {
  return misses < 32 ? 0 : Math.min(misses - 31, 20)
}

/** Whether a test runner has stopped the global timers, on which our dependencies wait. */
export function timersAreFaked(): boolean {
  return 'clock' in globalThis.setImmediate
}
