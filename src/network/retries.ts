import type { OpenOptions } from '../spec/options/options.js'

/** The tries that a transfer has left. */
export class Retries {
  readonly #allowed: number
  #used = 0

  constructor({ retries = 2 }: OpenOptions) {
    this.#allowed = retries
  }

  /** After progress. */
  reset(): void {
    this.#used = 0
  }

  /** Takes a try, if one is left. */
  take(): boolean {
    return this.#used++ < this.#allowed
  }

  /** The milliseconds to wait before the try that was taken. */
  get backOff(): number {
    return Math.min(100 * 2 ** this.#used, 10_000) * (0.75 + Math.random() / 2)
  }
}
