// Injected into what is bundled, as Jest's fake timers stop the global one.
export const queueMicrotask = (task) => void Promise.resolve().then(task)
