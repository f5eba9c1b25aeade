import type { AnyChannel } from './transport.js'

const CHUNK_SIZE = 64 * 1024

/** A seekable channel of bytes that are in memory. */
export function memoryChannel(content: Buffer, offset = 0, limit = content.length): AnyChannel {
  let position = offset
  return {
    content,
    extent: {
      offset,
      size: content.length,
      readFrom: (from, { end }) => memoryChannel(content, from, end + 1),
    },
    read() {
      // The caller may change the chunk, so it gets a copy. That is kept small, because a seek discards it.
      const chunk = Buffer.from(content.subarray(position, Math.min(position + CHUNK_SIZE, limit)))
      position += chunk.length
      return chunk.length > 0 ? chunk : null
    },
  }
}
