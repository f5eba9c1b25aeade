import { withNewline } from './printable.js'

// With so few lines, their strings are still in V8's young generation when they are joined, which keeps garbage
// collection cheap.
const LINES_PER_JOIN = 256

/** Collects the strings from `print` and `puts` until they are written. */
export class PendingText {
  /** The approximate length of the text. */
  size = 0
  readonly #newline: string
  #text = ''
  #lines: string[] = []

  constructor(newline: string) {
    this.#newline = newline
  }

  add(text: string): void {
    this.#joinLines()
    this.#text += text
    this.size += text.length
  }

  /**
   * Adds a line, with a newline unless it already ends with one. That check is put off until the lines are joined,
   * because V8 has to copy a freshly concatenated string even to look at its last character.
   */
  addLine(line: string): void {
    this.size += line.length + 1
    this.#lines.push(line)
    if (this.#lines.length === LINES_PER_JOIN) this.#joinLines()
  }

  take(): string {
    this.#joinLines()
    const text = this.#text
    this.#text = ''
    this.size = 0
    return text
  }

  #joinLines(): void {
    const lines = this.#lines
    if (lines.length === 0) return
    const newline = this.#newline
    const joined = lines.join(newline) + newline
    const mayHaveExtraNewlines = joined.includes(`\n${newline}`)
    this.#text += mayHaveExtraNewlines ? lines.map((line) => withNewline(line, newline)).join('') : joined
    this.#lines = []
  }
}
