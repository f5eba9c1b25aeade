/** Counts the users of a shared resource, and calls `onUnused` whenever the last one releases it. */
export class RefCount<Result> {
  readonly #onUnused: () => Result
  #count = 0

  constructor(onUnused: () => Result) {
    this.#onUnused = onUnused
  }

  get inUse(): boolean {
    return this.#count > 0
  }

  /** Returns the function that releases this reference. Only its first call has an effect. */
  ref(): () => Result | undefined {
    let isReleased = false
    this.#count++
    return () => {
      if (isReleased) return undefined
      isReleased = true
      this.#count--
      return this.inUse ? undefined : this.#onUnused()
    }
  }
}
