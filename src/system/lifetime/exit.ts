// We listen for a signal only while nobody else does, which is when it would end the process. So a script's own
// handler decides alone, and a library that acts only as the last listener, as signal-exit does, still acts.
import { ignore } from '../promises.js'
import { onWindows } from '../runtime.js'
import { nextTurn } from '../timers.js'

const POSIX_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT', 'SIGALRM', 'SIGUSR2', 'SIGXCPU']
const WINDOWS_SIGNALS = ['SIGINT', 'SIGBREAK', 'SIGHUP']

export interface ExitHook {
  /** Calls the hook off. */
  release(): Promise<void>
  /** The same at once, at the risk of losing a signal that has come and is not handled yet. */
  releaseNow(): void
}

const hooks = new Set<{ cleanUp: () => void }>()
const listeners = new Map<string, () => void>()
let justAdded = false
const emitter: NodeJS.EventEmitter = process

/** Runs `cleanUp` if the process exits, also by a signal. */
export function atExit(cleanUp: () => void): ExitHook {
  const hook = { cleanUp }
  if (hooks.size === 0) install()
  hooks.add(hook)
  const releaseNow = () => void (hooks.delete(hook) && hooks.size === 0 && uninstall())
  return {
    releaseNow,
    async release() {
      hook.cleanUp = ignore
      // Node drops a signal that has come but whose listener is gone. Two turns let a waiting Ctrl-C be handled.
      await nextTurn()
      await nextTurn()
      releaseNow()
    },
  }
}

function install(): void {
  for (const signal of onWindows() ? WINDOWS_SIGNALS : POSIX_SIGNALS) {
    listeners.set(signal, () => onSignal(signal))
    standIn(signal)
  }
  emitter.on('exit', cleanUpAll).on('removeListener', standIn).on('newListener', makeWay)
}

function uninstall(): void {
  emitter.off('exit', cleanUpAll).off('removeListener', standIn).off('newListener', makeWay)
  for (const [signal, listener] of listeners) emitter.off(signal, listener)
  listeners.clear()
}

function standIn(event: string): void {
  const listener = listeners.get(event)
  if (!listener || emitter.listenerCount(event) > 0) return
  emitter.on(event, listener)
  // Deno would call it for the very signal that a `once` listener is leaving to handle.
  justAdded = true
  void Promise.resolve().then(() => (justAdded = false))
}

// The event comes before its listener is added. With none at all for that moment, Node would stop watching the signal.
function makeWay(event: string, added: unknown): void {
  const listener = listeners.get(event)
  if (!listener || added === listener) return
  void Promise.resolve().then(() => emitter.listenerCount(event) > 1 && emitter.off(event, listener))
}

function onSignal(signal: string): void {
  if (justAdded || emitter.listenerCount(signal) > 1) return
  // Still listening meanwhile, so that a second Ctrl-C does not cut the cleaning short.
  cleanUpAll()
  hooks.clear()
  uninstall()
  process.kill(process.pid, onWindows() ? 'SIGINT' : signal)
}

// The newest first: a command that writes to a pager is stopped before the pager is waited for.
function cleanUpAll(): void {
  for (const hook of [...hooks].reverse()) {
    const { cleanUp } = hook
    hook.cleanUp = ignore
    cleanUp()
  }
}
