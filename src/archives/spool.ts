import { open, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { OpenError } from '../errors.js'
import type { Source } from '../system/streams/source.js'
import type { Archive, RandomAccess } from './archive.js'

/** Puts all that `read` gives into a temporary file. That has no name while it is used, so nothing can leave it behind. */
export async function spool(
  read: Source['read'],
  { name, compressed: packed, maxDecompressedSize: mostUnpacked }: Archive,
): Promise<RandomAccess> {
  const path = join(tmpdir(), `anyopen-${crypto.randomUUID()}`)
  const file = await open(path, 'wx+', 0o600)
  let size = 0
  try {
    await rm(path)
    for (let chunk; (chunk = await read());) {
      if ((size += chunk.length) > mostUnpacked && packed) {
        throw new OpenError(
          'ERR_TOO_LARGE',
          `${name} unpacks to more than ${mostUnpacked} bytes, which would have to be put aside. Pass the option member, or raise maxBuffer.`,
        )
      }
      await file.appendFile(chunk)
    }
  } catch (error) {
    await file.close()
    throw error
  }
  let [position, end] = [0, size]
  return {
    size,
    seek: (offset, limit) => Promise.resolve(void ([position, end] = [offset, Math.min(limit, size)])),
    async read() {
      if (position >= end) return null
      const { buffer, bytesRead } = await file.read({
        buffer: Buffer.allocUnsafe(Math.min(end - position, 256 * 1024)),
        position,
      })
      position += bytesRead
      return buffer.subarray(0, bytesRead)
    },
    close: () => file.close(),
    abort: () => file.close(),
  }
}
