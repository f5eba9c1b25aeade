import { setImmediate } from '../timers.js'

const closers = new Set<() => Promise<void>>()

/**
 * Runs `close` if the script runs out of work first: a forgotten writer would leave a cut gzip file, or a
 * command that waits for input for ever. If it rejects, nobody is left to tell, so that becomes a warning and
 * a failing exit code. Returns the function that calls it off.
 */
export function whenScriptEnds(close: () => Promise<void>): () => void {
  if (closers.size === 0) process.on('beforeExit', closeNewest)
  closers.add(close)
  return () => forget(close)
}

// One at a time, as a newer writer may feed an older one. The event comes again when that is done.
function closeNewest(): void {
  const close = [...closers].at(-1)
  if (!close) return
  forget(close)
  setImmediate(() => void close().catch(report))
}

function forget(close: () => Promise<void>): void {
  if (closers.delete(close) && closers.size === 0) process.off('beforeExit', closeNewest)
}

function report(error: Error): void {
  process.emitWarning(error)
  process.exitCode ||= 1
}
