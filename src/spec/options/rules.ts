import { invalidArgument } from '../../errors.js'
import { show } from '../describe.js'
import { adviceForUnknown } from './spelling.js'

/** What an option must be, as the end of a sentence, and the test of it. */
export type Rule = readonly [expected: string, test: (value: unknown, name: string) => boolean]

export const boolean: Rule = ['true or false', (value) => typeof value === 'boolean']
export const text: Rule = ['a string that is not empty', (value) => typeof value === 'string' && value !== '']
export const count: Rule = ['a whole number, 0 or more', isCount]

export function oneOf(...choices: string[]): Rule {
  return [`one of ${choices.join(', ')}`, (value) => choices.includes(value as string)]
}

/** The rule for an option that holds options. */
export function group(name: string, rules: Record<string, Rule>): Rule {
  return [
    'an object',
    (value) => isRecord(value) && Boolean(checkAgainst<Record<string, unknown>>(rules, value, `${name}.`)),
  ]
}

/** Returns a copy of `options` without its `undefined` values, or throws a `TypeError` that names the wrong one. */
export function checkAgainst<Options>(
  rules: Record<keyof Options, Rule>,
  options: unknown,
  prefix = '',
): Options {
  const checked: Record<string, unknown> = {}
  if (options === undefined) return checked as Options
  if (!isRecord(options)) throw invalidArgument(`The options must be an object, got ${show(options)}.`)
  for (const [key, value] of Object.entries(options)) {
    const name = prefix + key
    if (!Object.hasOwn(rules, key)) {
      throw invalidArgument(`Unknown option '${name}'. ${adviceForUnknown(key, Object.keys(rules), prefix)}`)
    }
    if (value === undefined) continue
    const [expected, test] = rules[key as keyof Options]
    if (!test(value, name)) {
      const mayBeSecret = /^(auth|proxy|tls|env|headers|input|body|json|s3|gcs|azure)/.test(name)
      throw invalidArgument(
        `The option '${name}' must be ${expected}${mayBeSecret ? '' : `, got ${show(value)}`}.`,
      )
    }
    checked[key] = value
  }
  return checked as Options
}

/** A plain bag of values. A Map, a URL or a promise has no entries of its own, and would pass for empty. */
export function isRecord(value: unknown): value is Record<string, unknown> {
  return tagOf(value) === 'Object'
}

/** The name of a built-in class, which holds where `instanceof` does not: across realms and copies of undici. */
export function tagOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice(8, -1)
}

export function isCount(value: unknown): boolean {
  return Number.isSafeInteger(value) && (value as number) >= 0
}

export function hasMethods(value: unknown, ...names: string[]): boolean {
  return names.every((name) => typeof (value as Record<string, unknown> | null)?.[name] === 'function')
}
