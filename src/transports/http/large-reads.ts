import type { OnReadOpts, Socket } from 'node:net'

const SMALLEST = 64 * 1024
const LARGEST = 512 * 1024

/**
 * The `onread` option for a socket that is to behave as usual, but read more at a time while data comes
 * fast. Node's own reads are 64 KiB, and each is a trip through the event loop and the HTTP parser.
 */
export function largeReads(socketOf: () => Socket): OnReadOpts {
  let buffer = Buffer.allocUnsafe(SMALLEST)
  return {
    buffer: () => buffer,
    callback(length) {
      const filled = buffer.subarray(0, length)
      if (length * 2 < buffer.length) return socketOf().push(Buffer.from(filled))
      buffer = Buffer.allocUnsafe(Math.min(buffer.length * 2, LARGEST))
      return socketOf().push(filled)
    },
  }
}
