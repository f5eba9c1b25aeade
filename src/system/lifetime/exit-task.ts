import { Worker } from 'node:worker_threads'
import { ignore } from '../promises.js'

const LONGEST_WAIT = 5000

/**
 * For an exit handler, which cannot await: runs `code` in a worker while this thread stands still. The code has
 * `data`, `require` and a `done` to call. It is text, as no file of ours has a known path once a script is bundled.
 */
export function runExitTask(code: string, data: unknown): void {
  const flag = new Int32Array(new SharedArrayBuffer(4))
  const frame = `const { data, flag } = require('node:worker_threads').workerData
    const done = () => void (Atomics.store(flag, 0, 1), Atomics.notify(flag, 0))
    process.on('uncaughtException', done)
    ${code}`
  try {
    const worker = new Worker(frame, { eval: true, execArgv: [], workerData: { data, flag } })
    worker.on('error', ignore).unref()
    Atomics.wait(flag, 0, 0, LONGEST_WAIT)
  } catch {
    // Workers are not allowed here. The exit must go on all the same.
  }
}
