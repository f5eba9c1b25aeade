import type { Stats } from 'node:fs'
import type { OpenOptions } from '../../spec/options.js'
import { handled } from '../../system/promises.js'
import type { HintedChannel } from '../transport.js'
import type { Descriptor } from './descriptor.js'

// Reads start small, so that one gets() is cheap, and grow, as each is a trip to the thread pool.
const FIRST_READ = 64 * 1024
const LARGEST_READ = 1024 * 1024

export function fileReader(
  descriptor: Descriptor,
  stats: Stats,
  { start = 0, end = Infinity }: OpenOptions,
): HintedChannel {
  const seeks = start > 0 && (stats.isFile() || stats.isBlockDevice())
  // Files under /proc claim to be empty.
  const knownSize = stats.isFile() && stats.size > 0 ? stats.size : undefined
  let position = seeks ? start : 0
  let readSize = FIRST_READ
  let atEnd = false
  let ahead: Promise<Buffer | null> | undefined

  async function readNext(): Promise<Buffer | null> {
    if (atEnd || position > end) return null
    // One byte more than is expected shows the end without another read.
    const expected = knownSize !== undefined && position < knownSize ? knownSize - position + 1 : Infinity
    const buffer = Buffer.allocUnsafe(Math.min(readSize, expected, end + 1 - position))
    const length = await descriptor.read(buffer, seeks ? position : null)
    position += length
    atEnd = length < buffer.length && position === knownSize
    if (length === buffer.length) readSize = Math.min(readSize * 4, LARGEST_READ)
    if (length === 0) return null
    // A short chunk that the caller keeps must not hold on to a large buffer.
    return length * 2 < buffer.length ? Buffer.from(buffer.subarray(0, length)) : buffer.subarray(0, length)
  }

  return {
    offset: position,
    size: knownSize === undefined ? undefined : Math.max(0, knownSize - position),
    async read() {
      const chunk = await (ahead ?? readNext())
      // The next read runs while this chunk is worked on. On a device it would take what is not ours yet.
      ahead = chunk && stats.isFile() && readSize === LARGEST_READ ? handled(readNext()) : undefined
      return chunk
    },
    close: () => descriptor.close(),
    abort: () => descriptor.close(),
  }
}
