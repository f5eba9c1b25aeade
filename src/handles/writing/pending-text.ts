import { ended } from './printable.js'

// Few enough that the pieces of each line are still young when they are joined, which spares the collector.
const JOIN_EVERY = 256

/** Text that waits to be written. */
export class PendingText {
  /** About how long it is. */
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

  /** As `puts` would. Even a look at the end of a line that was just put together costs a copy of it, so that waits. */
  addLine(line: string): void {
    this.size += line.length + 1
    if (this.#lines.push(line) === JOIN_EVERY) this.#joinLines()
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
    this.#text += joined.includes(`\n${newline}`)
      ? lines.map((line) => ended(line, newline)).join('')
      : joined
    this.#lines = []
  }
}
