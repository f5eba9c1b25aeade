import { invalidArgument } from '../errors.js'

type Method = (...args: unknown[]) => unknown

/** Adds methods and getters to a class that forward each call to an object in one of its private fields. */
export function delegate<Owner extends object, Target extends object>(
  ownerClass: { prototype: Owner },
  targetClass: { prototype: Target },
  names: readonly (keyof Target)[],
  getTarget: (owner: Owner) => Target,
): void {
  for (const name of names) {
    const method = Object.getOwnPropertyDescriptor(targetClass.prototype, name)?.value as Method | undefined
    function value(this: Owner, ...args: unknown[]): unknown {
      return (method as Method).apply(getTarget(this), args)
    }
    function get(this: Owner): unknown {
      return getTarget(this)[name]
    }
    const descriptor = method ? { value, writable: true } : { get }
    Object.defineProperty(ownerClass.prototype, name, { configurable: true, ...descriptor })
  }
}

/**
 * Adds methods that always throw. The types leave them out, so they are only for JavaScript callers, who would
 * otherwise get an unhelpful "not a function". `explanation` completes the sentence "Cannot call name() on …".
 */
export function defineUnsupported(
  ownerClass: { prototype: object },
  names: readonly string[],
  explanation: string,
): void {
  for (const name of names) {
    const value = () => {
      throw invalidArgument(`Cannot call ${name}() on ${explanation}.`)
    }
    Object.defineProperty(ownerClass.prototype, name, { value, writable: true, configurable: true })
  }
}
