import { open, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { OpenError } from '../errors.js'
import type { Source } from '../system/streams/source.js'
import type { Archive, RandomAccess } from './archive.js'

const READ_SIZE = 256 * 1024

/**
 * Copies everything that `read` returns into a temporary file, to make it seekable.
 * The file is unlinked as soon as it is open, so it cannot be left behind.
 */
export async function spool(
  read: Source['read'],
  { name, compressed, maxDecompressedSize }: Archive,
): Promise<RandomAccess> {
  const path = join(tmpdir(), `anyopen-${crypto.randomUUID()}`)
  const file = await open(path, 'wx+', 0o600)
  let size = 0
  try {
    await rm(path)
    for (let chunk; (chunk = await read());) {
      size += chunk.length
      if (compressed && size > maxDecompressedSize) {
        throw new OpenError(
          'ERR_TOO_LARGE',
          `${name} decompresses to more than ${maxDecompressedSize} bytes, which would have to be stored in a temporary file. Raise maxBuffer, or decompress it to a file first.`,
        )
      }
      await file.appendFile(chunk)
    }
  } catch (error) {
    await file.close()
    throw error
  }

  let position = 0
  let end = size
  return {
    size,
    seek(offset, limit) {
      position = offset
      end = Math.min(limit, size)
      return Promise.resolve()
    },
    async read() {
      if (position >= end) return null
      const { buffer, bytesRead } = await file.read({
        buffer: Buffer.allocUnsafe(Math.min(end - position, READ_SIZE)),
        position,
      })
      position += bytesRead
      return buffer.subarray(0, bytesRead)
    },
    close: () => file.close(),
    abort: () => file.close(),
  }
}
