import { setImmediate } from '../timers.js'

const closeCallbacks = new Set<() => Promise<void>>()

/**
 * Runs `close` when the event loop becomes empty, unless the returned function is called first. Without this, a
 * writer that was never closed would leave a truncated gzip file, or a command that waits for input forever.
 *
 * If `close` rejects, no caller is left to catch the error, so it becomes a warning and a nonzero exit code.
 */
export function whenScriptEnds(close: () => Promise<void>): () => void {
  if (closeCallbacks.size === 0) process.on('beforeExit', closeNewest)
  closeCallbacks.add(close)
  return () => unregister(close)
}

// Writers are closed one at a time, because a newer one may write to an older one. Node emits 'beforeExit' again
// after each close has finished.
function closeNewest(): void {
  const close = [...closeCallbacks].at(-1)
  if (!close) return
  unregister(close)
  setImmediate(() => void close().catch(reportError))
}

function unregister(close: () => Promise<void>): void {
  const removed = closeCallbacks.delete(close)
  if (removed && closeCallbacks.size === 0) process.off('beforeExit', closeNewest)
}

function reportError(error: Error): void {
  process.emitWarning(error)
  process.exitCode ||= 1
}
