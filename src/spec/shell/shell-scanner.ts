/** The quote character that is open at some point in a script, or `''` if there is none. */
export type Quoting = '' | '"' | "'"

/** The state at the end of a literal: either its quoting, or the reason why a value would be unsafe there. */
export type ValueContext = { quoting: Quoting } | { hazard: string }

/** A piece of shell syntax that has a start and an end, such as quotes or `$(…)`. */
interface Construct {
  opens: RegExp
  /** If this is missing, the scanner cannot find the end, and assumes that the construct lasts to the end of the script. */
  closes?: string
  /** Set if nothing can be nested inside the construct. With `'with escapes'`, a backslash still escapes. */
  opaque?: 'with escapes' | 'fully'
  /** Set if a value is unsafe inside the construct. It describes the position for the error message. */
  hazard?: string
}

const SINGLE_QUOTES: Construct = { opens: /'/y, closes: "'", opaque: 'fully' }
const DOUBLE_QUOTES: Construct = { opens: /"/y, closes: '"' }
const ARITHMETIC = 'inside arithmetic, which evaluates it'
const SUBSCRIPT = 'inside brackets, which may be a subscript that evaluates it'

const EXPANSIONS: Construct[] = [
  { opens: /\$\(\(/y, closes: '))', hazard: ARITHMETIC },
  { opens: /\$\[/y, closes: ']', hazard: ARITHMETIC },
  { opens: /\$\w+\[/y, closes: ']', hazard: SUBSCRIPT },
  { opens: /\$\(/y, closes: ')' },
  { opens: /\$\{/y, closes: '}', hazard: 'inside ${…}' },
  { opens: /`/y, closes: '`', opaque: 'with escapes', hazard: 'inside backquotes (use $(…) instead)' },
]

const UNQUOTED: Construct[] = [
  ...EXPANSIONS,
  SINGLE_QUOTES,
  DOUBLE_QUOTES,
  { opens: /\$'/y, closes: "'", opaque: 'with escapes', hazard: "inside $'…'" },
  { opens: /\(\(/y, closes: '))', hazard: ARITHMETIC },
  { opens: /\(/y, closes: ')' },
  { opens: /(?<![^\s;&|(!])\[\[(?=\s)/y, closes: ']]', hazard: 'inside [[ … ]], which may evaluate it' },
  { opens: /\[(?!\s)|(?<=\w)\[/y, closes: ']', hazard: SUBSCRIPT },
  { opens: /(?<![^\s;&|()])#/y, closes: '\n', opaque: 'fully', hazard: 'inside a comment' },
  { opens: /(?<!<)<<(?!<)/y, opaque: 'fully', hazard: 'in or after a here-document' },
]

// A case pattern ends in an unpaired parenthesis, which the scanner would mistake for the end of the enclosing group.
const NESTED_CASE: Construct = {
  opens: /(?<![^\s;&|(])case\s/y,
  opaque: 'fully',
  hazard: 'after a case inside (…)',
}

// Matches text that ends inside the word after `>&` or `<&`.
const AFTER_FD_DUPLICATION = /[<>]&(?![\d-])\s*(?:[^\s;&|<>()"']|"[^"]*(?:"|$)|'[^']*(?:'|$))*$/

/** Tracks POSIX shell quoting through the literal parts of a template. */
export class ShellScanner {
  readonly #stack: Construct[] = []
  #started = false

  /** Scans the next literal, and returns the context of the value that follows it. */
  scan(literal: string): ValueContext {
    // The dot is a placeholder for the previous value, so that the literal continues that value's word.
    const text = this.#started ? `.${literal}` : literal
    this.#started = true
    let index = 0
    let lastTokenStart = 0
    while (index < text.length) {
      lastTokenStart = index
      index += this.#consumeToken(text, index)
    }

    const inner = this.#stack.at(-1)
    const hazard = this.#stack.findLast((construct) => construct.hazard)?.hazard
    if (hazard) return { hazard }
    if (AFTER_FD_DUPLICATION.test(text)) return { hazard: 'after >&, where bash expands it twice' }
    if (inner === SINGLE_QUOTES) return { quoting: "'" }
    if (index > text.length) return { hazard: 'after a backslash' }
    if (text.slice(lastTokenStart) === '$') return { hazard: 'after a $' }
    return { quoting: inner === DOUBLE_QUOTES ? '"' : '' }
  }

  /** Consumes the token at `index`, and returns its length. */
  #consumeToken(text: string, index: number): number {
    const inner = this.#stack.at(-1)
    if (text[index] === '\\' && inner?.opaque !== 'fully') return 2
    if (inner?.closes && text.startsWith(inner.closes, index)) {
      this.#stack.pop()
      return inner.closes.length
    }
    for (const construct of constructsWithin(inner)) {
      construct.opens.lastIndex = index
      const match = construct.opens.exec(text)
      if (!match) continue
      this.#stack.push(construct)
      return match[0].length
    }
    return 1
  }
}

/** The constructs that can start inside `inner`, or at the top level if there is none. */
function constructsWithin(inner: Construct | undefined): Construct[] {
  if (inner?.opaque) return []
  if (inner === DOUBLE_QUOTES) return EXPANSIONS
  // The # in ${x#y} does not start a comment, and the << in $((1 << 2)) does not start a here-document.
  if (inner?.hazard) return UNQUOTED.filter(({ closes }) => closes !== undefined && closes !== '\n')
  return inner ? [...UNQUOTED, NESTED_CASE] : UNQUOTED
}
