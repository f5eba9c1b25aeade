// Blocks are deflated side by side, each primed with the bytes before it, and joined into one member.
import { availableParallelism } from 'node:os'
import zlib from 'node:zlib'
import { deferred, ignore } from '../system/promises.js'
import type { Filter } from './filter.js'

const BLOCK = 1024 * 1024
const WINDOW = 32 * 1024
const HEADER = Buffer.of(0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 3)
// One thread of the pool is left for files and name lookups.
const THREADS = Math.max(
  1,
  Math.min(availableParallelism(), (Number(process.env.UV_THREADPOOL_SIZE) || 4) - 1),
)

export class GzipFilter implements Filter {
  /** The output in its order. A part may be done before those ahead of it. */
  readonly #parts: Promise<Buffer | null>[] = []
  readonly #running = new Set<Promise<unknown>>()
  #block = Buffer.alloc(0)
  #filled = 0
  #window = Buffer.alloc(0)
  #checksum = 0
  #inputBytes = 0
  #outputBytes = 0
  #stopped = false
  #change = deferred()

  async write(chunk: Buffer): Promise<Buffer> {
    for (let offset = 0; offset < chunk.length && !this.#stopped;) {
      this.#makeRoom(chunk.length - offset)
      const copied = chunk.copy(this.#block, this.#filled, offset)
      offset += copied
      if ((this.#filled += copied) < BLOCK) continue
      while (!this.#stopped && (this.#running.size >= THREADS || this.#parts.length > 2 * THREADS)) {
        await this.#change.promise
      }
      this.#deflate(zlib.constants.Z_SYNC_FLUSH)
    }
    return Buffer.alloc(0)
  }

  end(): void {
    this.#deflate(zlib.constants.Z_FINISH)
    const trailer = Buffer.alloc(8)
    trailer.writeUInt32LE(this.#checksum)
    trailer.writeUInt32LE(this.#inputBytes % 2 ** 32, 4)
    this.#parts.push(Promise.resolve(trailer), Promise.resolve(null))
  }

  async read(): Promise<Buffer | null> {
    while (this.#parts.length === 0 && !this.#stopped) await this.#change.promise
    const part = this.#parts.shift() ?? null
    this.#changed()
    return part
  }

  async flush(): Promise<number> {
    if (this.#filled > 0) this.#deflate(zlib.constants.Z_SYNC_FLUSH)
    await Promise.all(this.#running)
    return this.#outputBytes
  }

  stop(): Promise<void> {
    this.#stopped = true
    this.#parts.length = 0
    return Promise.resolve(this.#changed())
  }

  /** The first block starts small, as most files are. */
  #makeRoom(wanted: number): void {
    if (this.#filled + wanted <= this.#block.length || this.#block.length === BLOCK) return
    const larger = Buffer.allocUnsafe(Math.min(BLOCK, 16 * (this.#filled + wanted)))
    this.#block.copy(larger, 0, 0, this.#filled)
    this.#block = larger
  }

  #deflate(finishFlush: number): void {
    if (this.#stopped) return
    const block = this.#block.subarray(0, this.#filled)
    const isFirst = this.#inputBytes === 0
    // One piece of output means one trip to the thread pool.
    const options = {
      finishFlush,
      chunkSize: block.length + 1024,
      ...(isFirst ? {} : { dictionary: this.#window }),
    }
    const part = new Promise<Buffer>((resolve, reject) =>
      zlib.deflateRaw(block, options, (error, packed) =>
        error ? reject(error) : resolve(isFirst ? Buffer.concat([HEADER, packed]) : packed),
      ),
    )
    const running: Promise<unknown> = part
      .then((packed) => (this.#outputBytes += packed.length), ignore)
      .then(() => (this.#running.delete(running), this.#changed()))
    this.#running.add(running)
    this.#parts.push(part)
    this.#window = Buffer.concat([this.#window, block.subarray(-WINDOW)]).subarray(-WINDOW)
    if (block.length > 0) this.#checksum = zlib.crc32(block, this.#checksum)
    this.#inputBytes += block.length
    this.#block = Buffer.alloc(0)
    this.#filled = 0
    this.#changed()
  }

  #changed(): void {
    this.#change.resolve()
    this.#change = deferred()
  }
}
