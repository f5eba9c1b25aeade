export function ignore(): void {}

/** Marks a promise so that leaving it un-awaited is no unhandled rejection. Awaiting it still rejects. */
export function handled<T>(promise: Promise<T>): Promise<T> {
  promise.catch(ignore)
  return promise
}

/** Like `handled`, and calls `listener` if it rejects and someone has awaited it. */
export function whenHeard<T>(promise: Promise<T>, listener: () => void): Promise<T> {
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

/** Calls `listener` when `signal` aborts, at once if it has. Returns the function that stops listening. */
export function onAbort(signal: AbortSignal | undefined, listener: (reason: unknown) => void): () => void {
  if (!signal) return ignore
  const notify = () => listener(signal.reason)
  if (signal.aborted) notify()
  else signal.addEventListener('abort', notify, { once: true })
  return () => signal.removeEventListener('abort', notify)
}

/** Settles as `promise` does, or rejects with the signal's reason if that comes first. */
export function unlessAborted<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return promise
  return new Promise((resolve, reject) => {
    promise.then(resolve, reject).finally(onAbort(signal, reject)).catch(ignore)
  })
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

export function nextTurn(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve))
}
