import { parseMediaType } from '../../network/media-type.js'
import type { AnyChannel } from '../transport.js'
import { contentSource } from './content.js'

const FIRST_SLICE_SIZE = 64 * 1024
const MAX_SLICE_SIZE = 4 * 1024 * 1024

/** Reads the bytes of a Blob from `offset` up to, but not including, `limit`. */
export function blobChannel(blob: Blob, offset = 0, limit = Infinity): AnyChannel {
  // In Bun, the size is 0 for a missing file and infinite for a pipe. Only streaming those gives the right result.
  const hasSize = blob.size > 0 && blob.size < Infinity
  const content = hasSize ? slicesOf(blob, offset, Math.min(limit, blob.size)) : blob.slice(offset)
  const source = contentSource(content, undefined, 'the Blob')
  const extent: AnyChannel['extent'] = {
    offset: offset || undefined,
    size: blob.size,
    readFrom: (from, { end }) => blobChannel(blob, from, end + 1),
  }
  return { ...source, extent, textForm: { declared: parseMediaType(blob.type) } }
}

/** `blob.stream()` copies a whole part for its first chunk. These slices start small, so that a seek is cheap. */
async function* slicesOf(blob: Blob, start: number, limit: number): AsyncGenerator<Buffer> {
  let size = FIRST_SLICE_SIZE
  while (start < limit) {
    const end = Math.min(start + size, limit)
    yield Buffer.from(await blob.slice(start, end).arrayBuffer())
    start = end
    size = Math.min(2 * size, MAX_SLICE_SIZE)
  }
}
