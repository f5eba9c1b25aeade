import type { UrlFacts } from '../../network/url-facts.js'
import { toBuffer } from '../../spec/options/content.js'
import type { OpenOptions } from '../../spec/options/options.js'
import type { Source } from '../../system/streams/source.js'
import type { AnyChannel } from '../../transports/transport.js'
import type { Ending, Opened } from '../opened.js'

/** A channel's bytes as they are stored, within the range that was asked for. It reports the progress. */
export class StoredBytes implements Source {
  /** How many bytes there are to give, if that is known. */
  readonly total: number | undefined
  readonly #channel: AnyChannel
  readonly #ending: Pick<Ending, 'close' | 'abort'>
  readonly #onProgress: OpenOptions['onProgress']
  /** Offsets in the resource: of the channel's next byte, of the next to give, and of the first not to give. */
  #at: number
  #next: number
  readonly #limit: number
  #transferred = 0

  constructor({ channel, ending, options }: Opened) {
    const { extent } = channel
    // A range is for a stored resource, not for a command's output or an error page.
    const { start = 0, end = Infinity } = extent ? options : {}
    this.#channel = channel
    this.#ending = ending
    this.#onProgress = options.onProgress
    this.#at = extent?.offset ?? 0
    this.#next = start
    this.#limit = end + 1
    const size = extent ? extent.size : (channel.facts as Partial<UrlFacts> | undefined)?.contentLength
    this.total = size === undefined ? undefined : Math.max(0, Math.min(size, this.#limit) - start)
  }

  async read(): Promise<Buffer | null> {
    while (this.#next < this.#limit) {
      const bytes = await this.#channel.read?.()
      if (!bytes) break
      const chunk = this.#wanted(Buffer.isBuffer(bytes) ? bytes : toBuffer(bytes))
      if (chunk.length === 0) continue
      this.#onProgress?.({ transferred: (this.#transferred += chunk.length), total: this.total })
      return chunk
    }
    return null
  }

  recycle(chunk: Buffer): void {
    this.#channel.takesBack?.recycle?.(chunk)
  }

  close(): Promise<void> {
    return this.#ending.close()
  }

  abort(reason: unknown): Promise<void> {
    return this.#ending.abort(reason)
  }

  #wanted(chunk: Buffer): Buffer {
    const at = this.#at
    this.#at += chunk.length
    const whole = at === this.#next && this.#at <= this.#limit
    const wanted = whole ? chunk : chunk.subarray(this.#next - at, this.#limit - at)
    this.#next += wanted.length
    return wanted
  }
}
