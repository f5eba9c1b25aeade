// This replaces the global queueMicrotask in all bundled code, because Jest's fake timers stop the global one.
export const queueMicrotask = (task) => void Promise.resolve().then(task)
