import type { OpenOptions } from '../spec/options/options.js'

const BASE_DELAY_MS = 100
const MAX_DELAY_MS = 10_000

/** Counts the retries of one transfer, and computes the delay before each. */
export class Retries {
  readonly #max: number
  #used = 0

  constructor({ retries = 2 }: OpenOptions) {
    this.#max = retries
  }

  /** Call this after progress, so that only consecutive failures count. */
  reset(): void {
    this.#used = 0
  }

  /** Uses up one retry. Returns `false` if none was left. */
  take(): boolean {
    return this.#used++ < this.#max
  }

  /** The delay in milliseconds before the retry that was just taken: exponential, with 25% jitter either way. */
  get delay(): number {
    const jitter = 0.75 + Math.random() / 2
    return Math.min(BASE_DELAY_MS * 2 ** this.#used, MAX_DELAY_MS) * jitter
  }

  /** The shorter delay before an FTP or SFTP transfer logs in again. */
  get reconnectDelay(): number {
    return this.delay / 4
  }
}
