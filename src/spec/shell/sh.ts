import { invalidArgument } from '../../errors.js'
import { show } from '../describe.js'
import { createSpec, quote, toArgument, type CommandSpec } from '../values.js'
import { ShellScanner, type Quoting } from './shell-scanner.js'

/** A value in an `sh` template: one argument, or an array of arguments. */
export type ShellValue = string | number | bigint | readonly (string | number | bigint)[]

const ENDS_IN_ASSIGNMENT = /(?:^|[\s;&|(])\w+=[^\s(]*$/

// A function definition, `set` and `shift` all change what "$@" means.
const CHANGES_ARGUMENTS = /\(\s*\)|\b(set|shift|function)\b/

const LONG_ARRAY_LENGTH = 1000

const CONTROL_CHARACTERS: Record<string, string> = { n: '\n', r: '\r', t: '\t' }

/**
 * Builds a shell command from a template. Each interpolated value becomes exactly one argument, with or without quotes
 * around it, and is never parsed as shell syntax. An array becomes one argument for each element.
 *
 * Throws a `TypeError` if a value is in a position where this cannot be guaranteed, such as inside `$((…))`.
 * @example await open(sh`grep -c -- ${word} ${files} | sort`).readLines()
 */
export function sh(template: TemplateStringsArray, ...values: readonly ShellValue[]): CommandSpec {
  if (!Array.isArray((template as Partial<TemplateStringsArray> | undefined)?.raw)) {
    throw invalidArgument(
      `sh is a template tag, as in sh\`ls \${directory}\`, but it was called with ${show(template)}.`,
    )
  }
  const literals = template.raw.map((literal) => toArgument(unescapeLiteral(literal)))
  const wordLists = values.map((value) =>
    Array.isArray(value) ? Array.from(value, toArgument) : [toArgument(value)],
  )
  const quotings = quotingOfEachValue(literals)
  if (values.some((value, index) => Array.isArray(value) && ENDS_IN_ASSIGNMENT.test(literals[index] ?? ''))) {
    throw invalidArgument(
      'sh cannot put an array after NAME=, because the shell would run its second element. Join it into one string.',
    )
  }
  const quotedLists = wordLists.map((words) => words.map(quote))
  const name = interpolate(literals, quotings, quotedLists).trim()
  if (name === '') throw invalidArgument('The sh template has no command in it.')

  return createSpec({ kind: 'command', name, ...buildScript(literals, quotings, wordLists) })
}

/**
 * Builds the script and its arguments. A value is never part of the script text. It is passed as an argument, and the
 * script first moves it into a variable, where functions and `set` in the template cannot change it.
 *
 * Linux limits the script to 128 KiB, so a long array stays in "$@" if the template leaves "$@" alone.
 */
function buildScript(
  literals: string[],
  quotings: Quoting[],
  wordLists: string[][],
): { script: string; args: string[] } {
  const longestList = wordLists.reduce(
    (longest, words) => (words.length > longest.length ? words : longest),
    [],
  )
  const keepsLongest = longestList.length > LONG_ARRAY_LENGTH && !CHANGES_ARGUMENTS.test(literals.join(' '))
  const keptWords = keepsLongest ? longestList : []
  const movedWords = wordLists.filter((words) => words !== keptWords).flat()

  let variableCount = 0
  const nextVariable = () => `"\${__value${++variableCount}}"`
  const references = wordLists.map((words) => (words === keptWords ? ['"$@"'] : words.map(nextVariable)))
  const body = interpolate(literals, quotings, references)

  const assignments = movedWords.map((_, index) => `__value${index + 1}=\${${index + 1}} `).join('')
  const script = assignments ? `${assignments}; shift ${movedWords.length}; ${body}` : body
  return { script, args: [...movedWords, ...keptWords] }
}

/**
 * Decodes the common escape sequences in the raw text of a template, and keeps every other backslash. JavaScript would
 * drop the backslash in `\.` or `\d`, which would silently change a pattern.
 */
function unescapeLiteral(raw: string): string {
  return raw.replace(
    /\\(?:([\\`nrt]|\$\{)|x([\da-f]{2})|u([\da-f]{4})|u\{([\da-f]{1,5})\})/gi,
    (escape, character?: string, ...hexDigits: (string | undefined)[]) => {
      // The pattern ignores case only for the sake of hex digits. These are not escape sequences.
      if (/^\\[NRTUX]/.test(escape)) return escape
      if (character) return CONTROL_CHARACTERS[character] ?? character
      return String.fromCodePoint(parseInt(hexDigits[0] ?? hexDigits[1] ?? hexDigits[2] ?? '', 16))
    },
  )
}

/** Finds out which quotes surround each value. Throws if a value is in an unsafe position. */
function quotingOfEachValue(literals: string[]): Quoting[] {
  const scanner = new ShellScanner()
  return literals.slice(0, -1).map((literal, index) => {
    const context = scanner.scan(literal)
    if ('quoting' in context) return context.quoting
    throw invalidArgument(
      `sh cannot safely insert value ${index + 1} ${context.hazard}. ` +
        'Pass it as an environment variable with the env option, or use command().',
    )
  })
}

/** Joins the literals and the values. Any open quote is closed before each value, and opened again after it. */
function interpolate(literals: string[], quotings: Quoting[], wordLists: string[][]): string {
  let text = literals[0] ?? ''
  for (const [index, quoting] of quotings.entries()) {
    const nextLiteral = literals[index + 1] ?? ''
    const value = (wordLists[index] ?? []).join(' ')
    const quoteJustOpened = quoting !== '' && text.endsWith(quoting) && !text.endsWith(`\\${quoting}`)
    const quotesOnlyValue = quoteJustOpened && literals[index] !== '' && nextLiteral.startsWith(quoting)
    if (quotesOnlyValue) {
      // The quotes are removed. Around an empty array, they would produce an empty argument.
      text = text.slice(0, -1) + value + nextLiteral.slice(1)
    } else {
      text += quoting + value + quoting + nextLiteral
    }
  }
  return text
}
