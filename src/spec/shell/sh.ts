import { invalidArgument } from '../../errors.js'
import { show } from '../describe.js'
import { quote, seal, toWord, type CommandSpec } from '../values.js'
import { ShellScanner, type Quoting } from './shell-scanner.js'

/** A value in an `sh` template: one argument, or an array of arguments. */
export type ShellValue = string | number | bigint | readonly (string | number | bigint)[]

const ASSIGNMENT = /(?:^|[\s;&|(])\w+=[^\s(]*$/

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
      `sh is a template tag, as in sh\`ls \${folder}\`, but was called with ${show(template)}.`,
    )
  }
  const pieces = template.raw.map((piece) => toWord(unescape(piece)))
  const words = values.map((value) => (Array.isArray(value) ? Array.from(value, toWord) : [toWord(value)]))
  const quotings = quotingsBetween(pieces)
  if (values.some((value, index) => Array.isArray(value) && ASSIGNMENT.test(pieces[index] ?? ''))) {
    throw invalidArgument(
      'sh cannot put an array after NAME=, as its second word would be run. Join it into one string.',
    )
  }
  const name = weave(
    pieces,
    quotings,
    words.map((value) => value.map(quote)),
  ).trim()
  if (name === '') throw invalidArgument('The sh template has no command in it.')

  return seal({ kind: 'command', name, ...scriptOf(pieces, quotings, words) })
}

/**
 * No value is ever part of the script. Each is an argument, moved to a variable so that functions and `set`
 * in the template cannot disturb it. Linux caps a script at 128 KiB, so a long array stays in "$@" if it can.
 */
function scriptOf(
  pieces: string[],
  quotings: Quoting[],
  words: string[][],
): { script: string; args: string[] } {
  const disturbs = /\(\s*\)|\b(set|shift|function)\b/.test(pieces.join(' '))
  const longest = words.reduce((best, next) => (next.length > best.length ? next : best), [])
  const inPlace = longest.length > 1000 && !disturbs ? longest : []
  const moved = words.filter((value) => value !== inPlace).flat()
  let count = 0
  const references = words.map((value) =>
    value === inPlace ? ['"$@"'] : value.map(() => `"\${__value${++count}}"`),
  )
  const moves = moved.map((_, index) => `__value${index + 1}=\${${index + 1}} `).join('')
  const body = weave(pieces, quotings, references)
  return { script: moves ? `${moves}; shift ${moved.length}; ${body}` : body, args: [...moved, ...inPlace] }
}

const CONTROLS: Record<string, string> = { n: '\n', r: '\r', t: '\t' }

// JavaScript would drop the backslash of `\.` or `\d`, and so change a pattern without a word.
function unescape(raw: string): string {
  return raw.replace(
    /\\(?:([\\`nrt]|\$\{)|x([\da-f]{2})|u([\da-f]{4})|u\{([\da-f]{1,5})\})/gi,
    (escape, plain?: string, ...digits: (string | undefined)[]) => {
      if (/^\\[NRTUX]/.test(escape)) return escape
      if (plain) return CONTROLS[plain] ?? plain
      return String.fromCodePoint(parseInt(digits[0] ?? digits[1] ?? digits[2] ?? '', 16))
    },
  )
}

function quotingsBetween(pieces: string[]): Quoting[] {
  const scanner = new ShellScanner()
  return pieces.slice(0, -1).map((piece, index) => {
    const place = scanner.scan(piece)
    if ('quoting' in place) return place.quoting
    throw invalidArgument(
      `sh cannot keep value ${index + 1} as one word ${place.hazard}. ` +
        'Pass it in the env option and name the variable there, or use command().',
    )
  })
}

/** Joins pieces and words, stepping out of any quotes for the length of each value. */
function weave(pieces: string[], quotings: Quoting[], words: string[][]): string {
  let text = pieces[0] ?? ''
  for (const [index, quoting] of quotings.entries()) {
    const after = pieces[index + 1] ?? ''
    // Quotes that would stand empty are dropped: round an empty array they would make a word.
    const opensHere = quoting !== '' && text.endsWith(quoting) && !text.endsWith(`\\${quoting}`)
    const wraps = opensHere && pieces[index] !== '' && after.startsWith(quoting)
    const value = (words[index] ?? []).join(' ')
    text = wraps ? text.slice(0, -1) + value + after.slice(1) : text + quoting + value + quoting + after
  }
  return text
}
