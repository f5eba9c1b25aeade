import type { Stats } from 'node:fs'
import { changedError } from '../../errors.js'
import { sleep } from '../../system/timers.js'
import type { Descriptor } from './descriptor.js'

export const SAMPLE_SIZE = 64
// An append changes the modification time a moment before it changes the size.
const APPEND_DELAY_MS = 20

/** A few bytes of a file. They tell a file that was appended to from one that was rewritten with longer content. */
export interface Sample {
  bytes: Buffer
  offset: number
}

/** Detects that an open file was overwritten or truncated. A file that only grows stays the same version. */
export class FileVersion {
  #stats: Stats
  #samples: Sample[] | undefined

  constructor(stats: Stats) {
    this.#stats = stats
  }

  /** `lastRead` stands in for the samples, which are only taken by the first call. */
  async assertUnchanged(descriptor: Descriptor, lastRead: Sample | undefined): Promise<void> {
    const { fs, fd, path } = descriptor
    const before = this.#stats
    const samples = this.#samples
    let stats = fs.fstatSync(fd)
    if (stats.size === before.size && stats.mtimeMs !== before.mtimeMs) {
      await sleep(APPEND_DELAY_MS, undefined)
      if (!descriptor.closing) stats = fs.fstatSync(fd)
    }
    if (!isUnchangedOrLonger(before, stats)) throw changedError(path)
    if (samples && stats.size === before.size) return

    const offsets = [0, Math.max(0, stats.size - SAMPLE_SIZE)]
    const newSamples = await Promise.all(offsets.map((offset) => readSample(descriptor, offset, SAMPLE_SIZE)))
    for (const sample of samples ?? [lastRead]) {
      if (!(await stillHas(descriptor, sample))) throw changedError(path)
    }
    // A read that was aborted gets no bytes, and another call may have seen a later size.
    if (descriptor.closing || stats.size < this.#stats.size) return
    this.#stats = stats
    this.#samples = newSamples
  }
}

export function isUnchangedOrLonger(before: Stats, after: Stats): boolean {
  const isSameFile = after.ino === before.ino && after.dev === before.dev
  const isUnchanged = after.size === before.size && after.mtimeMs === before.mtimeMs
  return isSameFile && (isUnchanged || after.size > before.size)
}

export async function stillHas(descriptor: Descriptor, sample: Sample | undefined): Promise<boolean> {
  if (!sample) return true
  const { bytes } = await readSample(descriptor, sample.offset, sample.bytes.length)
  return bytes.equals(sample.bytes)
}

async function readSample(descriptor: Descriptor, offset: number, length: number): Promise<Sample> {
  const buffer = Buffer.alloc(length)
  const bytesRead = await descriptor.read(buffer, offset)
  return { bytes: buffer.subarray(0, bytesRead), offset }
}
