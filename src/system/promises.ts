// Small helpers for promises and abort signals.

export function ignore(): void {}

/** A write returns this promise if there is nothing to wait for. A loop can compare against it to skip the `await`. */
export const RESOLVED = Promise.resolve()

/** Prevents an unhandled rejection if `promise` is never awaited. Awaiting it still throws. */
export function handled<T>(promise: Promise<T>): Promise<T> {
  promise.catch(ignore)
  return promise
}

/** Works like `handled`, and also calls `listener` if the promise rejects and someone has awaited it. */
export function onAwaitedRejection<T>(promise: Promise<T>, listener: () => void): Promise<T> {
  const copy = handled(promise.then((value) => value))
  // `await` does not call `then` on a promise whose `constructor` is `Promise`, so the constructor is hidden.
  return Object.defineProperties(copy, {
    constructor: { value: undefined },
    then: {
      value(...handlers: Parameters<Promise<T>['then']>) {
        promise.catch(listener)
        return promise.then(...handlers)
      },
    },
  })
}

export interface Deferred<T> {
  promise: Promise<T>
  resolve: (value: T) => void
  reject: (reason: unknown) => void
}

export function deferred<T = void>(): Deferred<T> {
  const result = {} as Deferred<T>
  result.promise = new Promise((resolve, reject) => {
    result.resolve = resolve
    result.reject = reject
  })
  return result
}

interface AbortListeners {
  callbacks: Set<() => void>
  notifyAll: () => void
}

// Each signal gets one event listener, however many handles share it. Node warns about a leak if there are more than 10.
const listenersBySignal = new WeakMap<AbortSignal, AbortListeners>()

/** Calls `listener` when `signal` aborts, or immediately if it already has. Returns a function that stops listening. */
export function onAbort(signal: AbortSignal | undefined, listener: (reason: unknown) => void): () => void {
  if (!signal) return ignore
  const notify = () => listener(signal.reason)
  if (signal.aborted) {
    notify()
    return ignore
  }
  const { callbacks, notifyAll } = listenersOf(signal)
  if (callbacks.size === 0) signal.addEventListener('abort', notifyAll, { once: true })
  callbacks.add(notify)
  return () => {
    const removed = callbacks.delete(notify)
    if (removed && callbacks.size === 0) signal.removeEventListener('abort', notifyAll)
  }
}

function listenersOf(signal: AbortSignal): AbortListeners {
  let listeners = listenersBySignal.get(signal)
  if (!listeners) {
    const callbacks = new Set<() => void>()
    listeners = { callbacks, notifyAll: () => callbacks.forEach((callback) => callback()) }
    listenersBySignal.set(signal, listeners)
  }
  return listeners
}

/** Settles like `promise`, or rejects with the signal's reason if the signal aborts first. */
export function unlessAborted<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return promise
  return new Promise((resolve, reject) => {
    const stopListening = onAbort(signal, reject)
    promise.then(resolve, reject).finally(stopListening).catch(ignore)
  })
}

/**
 * Caches the result of `load`, unless it rejects. Even for a module that is already loaded, `import()` takes longer
 * than a small request.
 */
export function lazily<Value>(load: () => Promise<Value>): () => Promise<Value> {
  let loading: Promise<Value> | undefined
  return () => {
    loading ??= load().catch((error: unknown) => {
      loading = undefined
      throw error
    })
    return loading
  }
}

/** Whether a callback has returned something that must be awaited. */
export function isPending(result: unknown): result is PromiseLike<unknown> {
  return (
    typeof result === 'object' &&
    result !== RESOLVED &&
    typeof (result as PromiseLike<unknown> | null)?.then === 'function'
  )
}
