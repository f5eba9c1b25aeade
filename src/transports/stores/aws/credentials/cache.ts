import { handled, unlessAborted } from '../../../../system/promises.js'
import { RefCount } from '../../../../system/ref-count.js'
import type { AwsCredentials, CredentialSource } from './source.js'

// Credentials are renewed this long before they expire, or after half of their lifetime if that is later.
const RENEWAL_MARGIN_MS = 5 * 60_000

interface Renewal {
  result: Promise<AwsCredentials>
  waiters: RefCount<void>
}

/** Keeps credentials until they are about to expire. Requests that arrive during a renewal share it. */
export class CredentialCache {
  #credentials: AwsCredentials | undefined
  #renewAt = 0
  #renewal: Renewal | undefined

  async get(source: CredentialSource, signal: AbortSignal | undefined): Promise<AwsCredentials> {
    const current = this.#credentials
    if (current && Date.now() < this.#renewAt) return current
    this.#renewal ??= this.#startRenewal(source)
    const release = this.#renewal.waiters.ref()
    try {
      return await unlessAborted(this.#renewal.result, signal)
    } catch (error) {
      const isStillValid = current && Date.now() < Number(current.expiration)
      if (isStillValid && !signal?.aborted) return current
      throw error
    } finally {
      release()
    }
  }

  /** If every waiter aborts, the renewal is aborted too, so that no program or request keeps the process alive. */
  #startRenewal(source: CredentialSource): Renewal {
    const controller = new AbortController()
    const result = source(controller.signal).then((credentials) => {
      const lifetime = (credentials.expiration?.getTime() ?? Infinity) - Date.now()
      this.#credentials = credentials
      this.#renewAt = Date.now() + Math.max(lifetime / 2, lifetime - RENEWAL_MARGIN_MS)
      return credentials
    })
    const waiters = new RefCount(() => {
      this.#renewal = undefined
      controller.abort()
    })
    return { result: handled(result), waiters }
  }
}
