import { invalidArgument } from '../errors.js'

type Method = (...args: unknown[]) => unknown

/** Gives a class methods and getters that pass each call on to a part that it holds privately. */
export function delegate<Holder extends object, Part extends object>(
  holder: { prototype: Holder },
  part: { prototype: Part },
  names: readonly (keyof Part)[],
  partOf: (holder: Holder) => Part,
): void {
  for (const name of names) {
    const method = Object.getOwnPropertyDescriptor(part.prototype, name)?.value as Method | undefined
    function value(this: Holder, ...args: unknown[]): unknown {
      return (method as Method).apply(partOf(this), args)
    }
    function get(this: Holder): unknown {
      return partOf(this)[name]
    }
    Object.defineProperty(holder.prototype, name, {
      configurable: true,
      ...(method ? { value, writable: true } : { get }),
    })
  }
}

/** The types leave these methods out. For JavaScript, they name the cause where "not a function" would not. */
export function defineUnsupported(
  holder: { prototype: object },
  names: readonly string[],
  why: string,
): void {
  for (const name of names) {
    const value = () => {
      throw invalidArgument(`Cannot call ${name}() on ${why}.`)
    }
    Object.defineProperty(holder.prototype, name, { value, writable: true, configurable: true })
  }
}
