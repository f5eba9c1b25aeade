// Runs cleanup tasks when the process exits or is killed by a signal.
//
// We listen for a signal only while it has no other listener, because only then would it end the process. So a
// script's own handler stays in full control. It also keeps libraries such as signal-exit working, which act only
// when they are the last listener.
import { ignore } from '../promises.js'
import { onWindows } from '../runtime.js'
import { nextTurn } from '../timers.js'

const POSIX_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT', 'SIGALRM', 'SIGUSR2', 'SIGXCPU']
const WINDOWS_SIGNALS = ['SIGINT', 'SIGBREAK', 'SIGHUP']

export interface ExitHook {
  /** Removes the hook. */
  release(): Promise<void>
  /** Removes the hook synchronously. A signal that has arrived but has not been handled yet may be lost. */
  releaseNow(): void
}

const hooks = new Set<{ cleanUp: () => void }>()
const signalListeners = new Map<string, () => void>()
let listenerJustAdded = false
const emitter: NodeJS.EventEmitter = process

/** Runs `cleanUp` when the process exits or is killed by a signal. */
export function atExit(cleanUp: () => void): ExitHook {
  const hook = { cleanUp }
  if (hooks.size === 0) install()
  hooks.add(hook)
  const releaseNow = () => {
    const removed = hooks.delete(hook)
    if (removed && hooks.size === 0) uninstall()
  }
  return {
    releaseNow,
    async release() {
      hook.cleanUp = ignore
      // Node drops a pending signal if its listener is removed. Two event loop turns let a pending Ctrl-C be handled.
      await nextTurn()
      await nextTurn()
      releaseNow()
    },
  }
}

function install(): void {
  for (const signal of onWindows() ? WINDOWS_SIGNALS : POSIX_SIGNALS) {
    signalListeners.set(signal, () => onSignal(signal))
    listenIfUnhandled(signal)
  }
  emitter.on('exit', runHooks).on('removeListener', listenIfUnhandled).on('newListener', onNewListener)
}

function uninstall(): void {
  emitter.off('exit', runHooks).off('removeListener', listenIfUnhandled).off('newListener', onNewListener)
  for (const [signal, listener] of signalListeners) emitter.off(signal, listener)
  signalListeners.clear()
}

function listenIfUnhandled(event: string): void {
  const listener = signalListeners.get(event)
  if (!listener || emitter.listenerCount(event) > 0) return
  emitter.on(event, listener)
  // A `once` listener is removed just before it handles a signal. Deno would then call ours for that same signal.
  listenerJustAdded = true
  void Promise.resolve().then(() => (listenerJustAdded = false))
}

/** Removes our listener for a signal when someone else adds one. */
function onNewListener(event: string, added: unknown): void {
  const listener = signalListeners.get(event)
  if (!listener || added === listener) return
  // 'newListener' is emitted before the listener is added. If we removed ours now, the signal would have no listener
  // for a moment, and Node would stop watching it.
  void Promise.resolve().then(() => {
    if (emitter.listenerCount(event) > 1) emitter.off(event, listener)
  })
}

function onSignal(signal: string): void {
  if (listenerJustAdded || emitter.listenerCount(signal) > 1) return
  // We keep listening while the hooks run, so that a second Ctrl-C does not interrupt them.
  runHooks()
  hooks.clear()
  uninstall()
  process.kill(process.pid, onWindows() ? 'SIGINT' : signal)
}

// The newest hook runs first, so a command that writes to a pager is killed before we wait for the pager.
function runHooks(): void {
  for (const hook of [...hooks].reverse()) {
    const { cleanUp } = hook
    hook.cleanUp = ignore
    cleanUp()
  }
}
