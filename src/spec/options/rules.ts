// The building blocks for validating options at run time.
import { invalidArgument } from '../../errors.js'
import { show } from '../describe.js'
import { hintForUnknownOption } from './spelling.js'

/** Validates one option. `expected` completes the message "The option 'name' must be …". */
export type Rule = readonly [expected: string, test: (value: unknown, name: string) => boolean]

// The values of these options may contain secrets, so error messages do not quote them.
const SENSITIVE_OPTION = /^(auth|proxy|tls|env|headers|input|body|json|s3|gcs|azure)/

export const boolean: Rule = ['true or false', (value) => typeof value === 'boolean']
export const text: Rule = ['a non-empty string', isNonEmptyString]
export const count: Rule = ['a non-negative integer', isCount]

export function oneOf(...choices: string[]): Rule {
  return [`one of ${choices.join(', ')}`, (value) => choices.includes(value as string)]
}

/** The rule for an option that contains nested options, such as `tls`. */
export function nestedOptions(name: string, rules: Record<string, Rule>): Rule {
  function test(value: unknown): boolean {
    if (!isRecord(value)) return false
    // This throws its own error, which names the nested option.
    validateOptions<Record<string, unknown>>(rules, value, `${name}.`)
    return true
  }
  return ['an object', test]
}

/** Returns a copy of `options` without its `undefined` values. Throws a `TypeError` that names any invalid option. */
export function validateOptions<Options>(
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
      throw invalidArgument(
        `Unknown option '${name}'. ${hintForUnknownOption(key, Object.keys(rules), prefix)}`,
      )
    }
    if (value === undefined) continue
    const [expected, test] = rules[key as keyof Options]
    if (!test(value, name)) {
      const actual = SENSITIVE_OPTION.test(name) ? '' : `, got ${show(value)}`
      throw invalidArgument(`The option '${name}' must be ${expected}${actual}.`)
    }
    checked[key] = value
  }
  return checked as Options
}

/** Whether the value is a plain object. A Map, a URL or a promise has no own properties, and would look empty. */
export function isRecord(value: unknown): value is Record<string, unknown> {
  return tagOf(value) === 'Object'
}

/** Returns the name of a value's built-in class. Unlike `instanceof`, it works across realms and copies of undici. */
export function tagOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice('[object '.length, -1)
}

export function isNonEmptyString(value: unknown): boolean {
  return typeof value === 'string' && value !== ''
}

/** Whether the value is a non-negative integer. */
export function isCount(value: unknown): boolean {
  return Number.isSafeInteger(value) && (value as number) >= 0
}

export function hasMethods(value: unknown, ...names: string[]): boolean {
  return names.every((name) => typeof (value as Record<string, unknown> | null)?.[name] === 'function')
}
