export function ignore(): void {}

/** What a write returns if there is nothing to wait for. A loop that knows it can skip the `await`. */
export const RESOLVED = Promise.resolve()

/** Marks a promise so that leaving it un-awaited is no unhandled rejection. Awaiting it still rejects. */
export function handled<T>(promise: Promise<T>): Promise<T> {
  promise.catch(ignore)
  return promise
}

/** Like `handled`, and calls `listener` if it rejects and someone has awaited it. */
export function onAwaitedRejection<T>(promise: Promise<T>, listener: () => void): Promise<T> {
  const copy = handled(promise.then((value) => value))
  // `await` calls `then` only on a promise that does not name Promise as its constructor.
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

// A signal gets one listener, however many handles share it. Node warns of a leak at the eleventh.
const watchers = new WeakMap<AbortSignal, Set<() => void> & { notifyAll: () => void }>()

/** Calls `listener` when `signal` aborts, at once if it has. Returns the function that stops listening. */
export function onAbort(signal: AbortSignal | undefined, listener: (reason: unknown) => void): () => void {
  if (!signal) return ignore
  const notify = () => listener(signal.reason)
  if (signal.aborted) {
    notify()
    return ignore
  }
  const all =
    watchers.get(signal) ??
    Object.assign(new Set<() => void>(), { notifyAll: (): void => all.forEach((one) => one()) })
  watchers.set(signal, all)
  if (all.size === 0) signal.addEventListener('abort', all.notifyAll, { once: true })
  all.add(notify)
  return () =>
    void (all.delete(notify) && all.size === 0 && signal.removeEventListener('abort', all.notifyAll))
}

/** Settles as `promise` does, or rejects with the signal's reason if that comes first. */
export function unlessAborted<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return promise
  return new Promise((resolve, reject) => {
    promise.then(resolve, reject).finally(onAbort(signal, reject)).catch(ignore)
  })
}

/** Remembers what `load` gives, unless it fails. Even of a module that is loaded, import() takes longer than a small request. */
export function lazily<Value>(load: () => Promise<Value>): () => Promise<Value> {
  let loading: Promise<Value> | undefined
  return () =>
    (loading ??= load().catch((error: unknown) => {
      loading = undefined
      throw error
    }))
}
