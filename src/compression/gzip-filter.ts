import { availableParallelism } from 'node:os'
import zlib from 'node:zlib'
import { deferred, ignore } from '../system/promises.js'
import type { Filter } from './filter.js'

const BLOCK_SIZE = 1024 * 1024
const WINDOW_SIZE = 32 * 1024
const HEADER = Buffer.of(0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 3)
const TRAILER_SIZE = 8
const BUFFER_GROWTH_FACTOR = 16
// Data that does not compress comes out slightly larger than it went in.
const OUTPUT_MARGIN = 1024

const THREAD_POOL_SIZE = Number(process.env.UV_THREADPOOL_SIZE) || 4
// One thread of the pool is left free for file I/O and DNS lookups.
const MAX_THREADS = Math.max(1, Math.min(availableParallelism(), THREAD_POOL_SIZE - 1))
const MAX_QUEUED_BLOCKS = 2 * MAX_THREADS

/**
 * Compresses to gzip on several threads. Blocks are deflated in parallel, each with the bytes before it as its
 * dictionary, and joined into a single gzip member.
 */
export class GzipFilter implements Filter {
  /** The output, in order. A block may finish before the ones ahead of it. */
  readonly #outputQueue: Promise<Buffer | null>[] = []
  readonly #runningJobs = new Set<Promise<void>>()
  #block = Buffer.alloc(0)
  #blockLength = 0
  /** The last input bytes before the current block. */
  #window = Buffer.alloc(0)
  #checksum = 0
  #inputBytes = 0
  #outputBytes = 0
  #stopped = false
  #stateChange = deferred()

  async write(chunk: Buffer): Promise<Buffer> {
    let offset = 0
    while (offset < chunk.length && !this.#stopped) {
      this.#growBlock(chunk.length - offset)
      const copied = chunk.copy(this.#block, this.#blockLength, offset)
      offset += copied
      this.#blockLength += copied
      if (this.#blockLength < BLOCK_SIZE) continue
      while (!this.#stopped && this.#isBusy) await this.#stateChange.promise
      this.#deflateBlock(zlib.constants.Z_SYNC_FLUSH)
    }
    return Buffer.alloc(0)
  }

  end(): void {
    this.#deflateBlock(zlib.constants.Z_FINISH)
    const trailer = Buffer.alloc(TRAILER_SIZE)
    trailer.writeUInt32LE(this.#checksum)
    trailer.writeUInt32LE(this.#inputBytes % 2 ** 32, 4)
    this.#outputQueue.push(Promise.resolve(trailer), Promise.resolve(null))
  }

  async read(): Promise<Buffer | null> {
    while (this.#outputQueue.length === 0 && !this.#stopped) await this.#stateChange.promise
    const output = this.#outputQueue.shift() ?? null
    this.#notifyStateChange()
    return output
  }

  async flush(): Promise<number> {
    if (this.#blockLength > 0) this.#deflateBlock(zlib.constants.Z_SYNC_FLUSH)
    await Promise.all(this.#runningJobs)
    return this.#outputBytes
  }

  stop(): Promise<void> {
    this.#stopped = true
    this.#outputQueue.length = 0
    this.#notifyStateChange()
    return Promise.resolve()
  }

  get #isBusy(): boolean {
    return this.#runningJobs.size >= MAX_THREADS || this.#outputQueue.length > MAX_QUEUED_BLOCKS
  }

  /** The buffer starts small and grows on demand, because most files are much smaller than a block. */
  #growBlock(extraBytes: number): void {
    const needed = this.#blockLength + extraBytes
    if (needed <= this.#block.length || this.#block.length === BLOCK_SIZE) return
    const larger = Buffer.allocUnsafe(Math.min(BLOCK_SIZE, BUFFER_GROWTH_FACTOR * needed))
    this.#block.copy(larger, 0, 0, this.#blockLength)
    this.#block = larger
  }

  #deflateBlock(finishFlush: number): void {
    if (this.#stopped) return
    const block = this.#block.subarray(0, this.#blockLength)
    const isFirst = this.#inputBytes === 0
    const options = {
      finishFlush,
      // If the output fits in one chunk, zlib needs only one trip to the thread pool.
      chunkSize: block.length + OUTPUT_MARGIN,
      ...(isFirst ? {} : { dictionary: this.#window }),
    }
    const output = new Promise<Buffer>((resolve, reject) => {
      zlib.deflateRaw(block, options, (error, compressed) => {
        if (error) reject(error)
        else resolve(isFirst ? Buffer.concat([HEADER, compressed]) : compressed)
      })
    })
    this.#trackJob(output)
    this.#outputQueue.push(output)
    this.#window = Buffer.concat([this.#window, block.subarray(-WINDOW_SIZE)]).subarray(-WINDOW_SIZE)
    if (block.length > 0) this.#checksum = zlib.crc32(block, this.#checksum)
    this.#inputBytes += block.length
    this.#block = Buffer.alloc(0)
    this.#blockLength = 0
    this.#notifyStateChange()
  }

  /** Errors are ignored here because `read()` reports them. */
  #trackJob(output: Promise<Buffer>): void {
    const job = output
      .then((compressed) => {
        this.#outputBytes += compressed.length
      }, ignore)
      .then(() => {
        this.#runningJobs.delete(job)
        this.#notifyStateChange()
      })
    this.#runningJobs.add(job)
  }

  #notifyStateChange(): void {
    this.#stateChange.resolve()
    this.#stateChange = deferred()
  }
}
