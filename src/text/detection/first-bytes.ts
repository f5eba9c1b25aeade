import { EMPTY } from '../../system/streams/byte-queue.js'
import { SNIFF_SIZE } from './markup.js'

/** Keeps a copy of the first bytes of some data as they go by. They tell its compression and its charset. */
export class FirstBytes {
  bytes: Buffer

  constructor(bytes = EMPTY) {
    this.bytes = bytes
  }

  get full(): boolean {
    return this.bytes.length >= SNIFF_SIZE
  }

  /** `offset` is where the chunk lies in the data. A chunk that adds nothing, or would leave a gap, is ignored. */
  add(chunk: Buffer, offset: number): void {
    if (this.full || offset > this.bytes.length) return
    const added = chunk.subarray(this.bytes.length - offset, SNIFF_SIZE - offset)
    if (added.length > 0) this.bytes = Buffer.concat([this.bytes, added])
  }
}
