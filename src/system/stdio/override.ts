const UNDO = Symbol.for('anyopen.undo')

type Override = { [UNDO]?: { ended: boolean; previous: PropertyDescriptor | undefined } }

/**
 * Replaces a method until the returned function is called. Overrides may end in any order. One that ends while a
 * newer one is active stays installed until that ends too, and can detect this with `hasEnded`.
 */
export function override(
  object: object,
  key: string,
  createMethod: (hasEnded: () => boolean) => object,
): () => void {
  const undo = { ended: false, previous: Object.getOwnPropertyDescriptor(object, key) }
  const method = createMethod(() => undo.ended)
  Object.assign(method, { [UNDO]: undo })
  Object.defineProperty(object, key, { value: method, writable: true, configurable: true })
  return () => {
    undo.ended = true
    removeEndedOverrides(object, key)
  }
}

function removeEndedOverrides(object: object, key: string): void {
  for (;;) {
    const newest = (Reflect.get(object, key) as Override)[UNDO]
    if (!newest?.ended) return
    if (newest.previous) Object.defineProperty(object, key, newest.previous)
    else Reflect.deleteProperty(object, key)
  }
}
