import type { Stats } from 'node:fs'
import { OpenError } from '../../errors.js'
import { onWindows } from '../../system/runtime.js'
import { SNIFF_SIZE } from '../../text/detection/markup.js'
import type { AnyChannel } from '../transport.js'
import { readFirstBytes, withPath } from './fs-helpers.js'
import { MAX_WRITE_SIZE, type Descriptor } from './descriptor.js'
import { SeekableFile } from './seekable-file.js'

/**
 * The channel for a file in a `+` mode. Writes are synchronous, which keeps the position exact and is cheaper than
 * using the thread pool.
 */
export async function editableFile(
  descriptor: Descriptor,
  stats: Stats,
  appending: boolean,
): Promise<AnyChannel> {
  const { fs, fd, path } = descriptor
  if (!stats.isFile() && !stats.isBlockDevice()) {
    throw new OpenError(
      'ERR_UNSUPPORTED_MODE',
      `Cannot open ${path} with a '+' mode: it is not a regular file. Open it once to read and once to write.`,
    )
  }
  const file = new SeekableFile(descriptor, stats)
  const firstChannel = file.channelAt(0, Infinity)
  const sample = Buffer.alloc(SNIFF_SIZE)
  const bytesRead = await descriptor.read(sample, 0)
  const firstBytes = sample.subarray(0, bytesRead)

  /** After the file is closed, this returns its last known size. */
  function currentSize(): number {
    if (!descriptor.closing) stats = fs.fstatSync(fd)
    return stats.size
  }

  function close(): unknown {
    // Records the final size while the descriptor is still open.
    currentSize()
    return firstChannel.close?.()
  }

  function writeAt(chunk: Buffer, position: number): number {
    let written = 0
    while (written < chunk.length) {
      const length = Math.min(chunk.length - written, MAX_WRITE_SIZE)
      const filePosition = appending ? currentSize() : position + written
      written += fs.writeSync(fd, chunk, written, length, filePosition)
    }
    return appending ? currentSize() : position + chunk.length
  }

  function truncate(length: number): void {
    // Windows cannot truncate a file through a descriptor that was opened for appending.
    if (appending && onWindows()) fs.truncateSync(path, length)
    else fs.ftruncateSync(fd, length)
  }

  return {
    read: () => firstChannel.read?.() ?? null,
    close,
    abort: close,
    extent: {
      offset: 0,
      get size() {
        return stats.isFile() ? currentSize() : undefined
      },
      readFrom: async (offset, { end }) => ({ ...(await file.readFrom(offset, end)), extent: { offset } }),
    },
    textForm: { opening: firstBytes },
    outlet: { existing: firstBytes.length > 0 ? (count) => readFirstBytes(fs, path, count) : undefined },
    editor: {
      landsAt: (position) => (appending ? currentSize() : position),
      writeAt: (chunk, position) => withPathInErrors(path, () => writeAt(chunk, position)),
      truncate: (length) => withPathInErrors(path, () => truncate(length)),
    },
  }
}

function withPathInErrors<Value>(path: string, action: () => Value): Value {
  try {
    return action()
  } catch (error) {
    throw withPath(error as Error, path)
  }
}
