import { Worker } from 'node:worker_threads'
import { ignore } from '../promises.js'

const TIMEOUT_MS = 5000

/**
 * Does asynchronous work from an exit handler, which cannot await. It runs `code` in a worker and blocks this thread
 * meanwhile. The code can use `data` and `require`, and must call `done()` when it has finished.
 *
 * The code is a string because our files have no known path once the user's script is bundled.
 */
export function runExitTask(code: string, data: unknown): void {
  const doneFlag = new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT))
  const script = `const { data, doneFlag } = require('node:worker_threads').workerData
    const done = () => {
      Atomics.store(doneFlag, 0, 1)
      Atomics.notify(doneFlag, 0)
    }
    process.on('uncaughtException', done)
    ${code}`
  try {
    const worker = new Worker(script, { eval: true, execArgv: [], workerData: { data, doneFlag } })
    worker.on('error', ignore)
    worker.unref()
    Atomics.wait(doneFlag, 0, 0, TIMEOUT_MS)
  } catch {
    // Workers are not allowed here. The process must still exit.
  }
}
