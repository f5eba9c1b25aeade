const UNDO = Symbol.for('anyopen.undo')

type Override = { [UNDO]?: { ended: boolean; previous: PropertyDescriptor | undefined } }

/** Replaces a method until the returned function is called. Overrides may end in any order. */
export function override(object: object, key: string, make: (ended: () => boolean) => object): () => void {
  const undo = { ended: false, previous: Object.getOwnPropertyDescriptor(object, key) }
  const value = Object.assign(
    make(() => undo.ended),
    { [UNDO]: undo },
  )
  Object.defineProperty(object, key, { value, writable: true, configurable: true })
  return () => {
    undo.ended = true
    for (let top; (top = (Reflect.get(object, key) as Override)[UNDO])?.ended;) {
      if (top.previous) Object.defineProperty(object, key, top.previous)
      else Reflect.deleteProperty(object, key)
    }
  }
}
