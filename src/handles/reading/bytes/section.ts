import { ByteQueue, EMPTY } from '../../../system/streams/byte-queue.js'
import type { Source } from '../../../system/streams/source.js'
import type { Range } from './channel-reader.js'
import type { Resource } from './resource.js'

/** One range of a resource, read in order. */
export class Section implements Source {
  start: number
  readonly limit: number
  protected readonly resource: Resource
  protected position: number
  readonly #loaded: Buffer

  /** `loaded` holds the first bytes of the range, if they have been read already. */
  constructor(resource: Resource, { start, limit }: Range, loaded = EMPTY) {
    this.resource = resource
    this.start = start
    this.limit = limit
    this.position = start
    this.#loaded = loaded
  }

  /** Whether the next bytes can be read without opening another channel. */
  get isOpen(): boolean {
    return this.resource.reaches(this.position, this.limit)
  }

  async read(): Promise<Buffer | null> {
    const usesLoaded = this.position === this.start && this.#loaded.length > 0
    const chunk = usesLoaded ? this.#loaded : await this.resource.read(this.position, this.limit)
    this.position += chunk?.length ?? 0
    return chunk
  }

  recycle(chunk: Buffer): void {
    // A caller may still hold another part of the memory that the loaded bytes are in.
    if (chunk !== this.#loaded) this.resource.recycle(chunk)
  }

  close(): Promise<void> {
    return this.resource.close()
  }

  abort(reason: unknown): Promise<void> {
    return this.resource.abort(reason)
  }
}

/** The last bytes of a resource of unknown size. They are found by reading all of it, and only then is `start` known. */
export class TailSection extends Section {
  #count: number

  /** `range.start` is negative. The open channel starts at `channelOffset`. */
  constructor(resource: Resource, range: Range, channelOffset: number) {
    super(resource, { start: channelOffset, limit: range.limit })
    this.#count = -range.start
  }

  override async read(): Promise<Buffer | null> {
    const count = this.#count
    if (count === 0) return null
    this.#count = 0
    const { resource } = this
    const { onRead } = resource
    const tail = new ByteQueue()
    resource.onRead = () => {}
    for (let chunk; (chunk = await resource.read(this.position, Infinity));) {
      this.position += chunk.length
      tail.push(chunk)
      tail.skip(tail.length - count)
    }
    resource.onRead = onRead
    resource.measuredSize = this.position
    this.start = this.position - tail.length
    const bytes = tail.take(Math.max(0, this.limit - this.start))
    if (bytes.length === 0) return null
    onRead(bytes.length)
    return bytes
  }
}
