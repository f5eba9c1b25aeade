export type Quoting = '' | '"' | "'"

/** Where a piece of script leaves off: in plain quotes or none, or somewhere that a value is not a word. */
export type Place = { quoting: Quoting } | { hazard: string }

interface Construct {
  opens: RegExp
  /** Absent if the scanner cannot find the end: the construct then lasts to the end of the script. */
  closes?: string
  /** Only its end, and perhaps an escape, means anything inside it. */
  opaque?: 'with escapes' | 'fully'
  hazard?: string
}

const SINGLE: Construct = { opens: /'/y, closes: "'", opaque: 'fully' }
const DOUBLE: Construct = { opens: /"/y, closes: '"' }
const ARITHMETIC = 'inside arithmetic, which evaluates it'
const SUBSCRIPT = 'inside brackets, which may be a subscript that evaluates it'

const EXPANSIONS: Construct[] = [
  { opens: /\$\(\(/y, closes: '))', hazard: ARITHMETIC },
  { opens: /\$\[/y, closes: ']', hazard: ARITHMETIC },
  { opens: /\$\w+\[/y, closes: ']', hazard: SUBSCRIPT },
  { opens: /\$\(/y, closes: ')' },
  { opens: /\$\{/y, closes: '}', hazard: 'inside ${…}' },
  { opens: /`/y, closes: '`', opaque: 'with escapes', hazard: 'inside backquotes, unlike $(…)' },
]

const UNQUOTED: Construct[] = [
  ...EXPANSIONS,
  SINGLE,
  DOUBLE,
  { opens: /\$'/y, closes: "'", opaque: 'with escapes', hazard: "inside $'…'" },
  { opens: /\(\(/y, closes: '))', hazard: ARITHMETIC },
  { opens: /\(/y, closes: ')' },
  { opens: /(?<![^\s;&|(!])\[\[(?=\s)/y, closes: ']]', hazard: 'inside [[ … ]], which may evaluate it' },
  { opens: /\[(?!\s)|(?<=\w)\[/y, closes: ']', hazard: SUBSCRIPT },
  { opens: /(?<![^\s;&|()])#/y, closes: '\n', opaque: 'fully', hazard: 'inside a comment' },
  { opens: /(?<!<)<<(?!<)/y, opaque: 'fully', hazard: 'in or after a here-document' },
]

// The unpaired parenthesis of a case pattern would be taken for the end of the group round it.
const NESTED_CASE: Construct = {
  opens: /(?<![^\s;&|(])case\s/y,
  opaque: 'fully',
  hazard: 'after a case inside (…)',
}

const AFTER_DUPLICATION = /[<>]&(?![\d-])\s*(?:[^\s;&|<>()"']|"[^"]*(?:"|$)|'[^']*(?:'|$))*$/

/** Follows a POSIX shell's quoting through the pieces of a template. */
export class ShellScanner {
  readonly #open: Construct[] = []
  #started = false

  scan(piece: string): Place {
    // The dot stands for the value before this piece, which is part of a word.
    const text = this.#started ? `.${piece}` : piece
    this.#started = true
    let index = 0
    let last = 0
    while (index < text.length) index += this.#step(text, (last = index))

    const inner = this.#open.at(-1)
    const hazard = this.#open.findLast((construct) => construct.hazard)?.hazard
    if (hazard) return { hazard }
    if (AFTER_DUPLICATION.test(text)) return { hazard: 'after >&, where bash expands it twice' }
    if (inner === SINGLE) return { quoting: "'" }
    if (index > text.length) return { hazard: 'after a backslash' }
    if (text.slice(last) === '$') return { hazard: 'after a $' }
    return { quoting: inner === DOUBLE ? '"' : '' }
  }

  /** Takes in the token at `index`, and returns its length. */
  #step(text: string, index: number): number {
    const inner = this.#open.at(-1)
    if (text[index] === '\\' && inner?.opaque !== 'fully') return 2
    if (inner?.closes && text.startsWith(inner.closes, index)) {
      this.#open.pop()
      return inner.closes.length
    }
    for (const construct of constructsWithin(inner)) {
      construct.opens.lastIndex = index
      const opening = construct.opens.exec(text)
      if (!opening) continue
      this.#open.push(construct)
      return opening[0].length
    }
    return 1
  }
}

function constructsWithin(inner: Construct | undefined): Construct[] {
  if (inner?.opaque) return []
  if (inner === DOUBLE) return EXPANSIONS
  // In ${x#y} and $((1 << 2)) there is no comment and no here-document.
  if (inner?.hazard) return UNQUOTED.filter(({ closes }) => closes !== undefined && closes !== '\n')
  return inner ? [...UNQUOTED, NESTED_CASE] : UNQUOTED
}
