import type { Stats } from 'node:fs'
import { OpenError } from '../../errors.js'
import { onWindows } from '../../system/runtime.js'
import { SNIFF_SIZE } from '../../text/markup.js'
import type { AnyChannel } from '../transport.js'
import { readFirstBytes, withPath } from './calls.js'
import type { Descriptor } from './descriptor.js'
import { SeekableFile } from './seekable-file.js'

/** A file in a `+` mode. Its writes are synchronous, which keeps the position exact and costs less than a trip to the thread pool. */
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
  const first = file.channelAt(0, Infinity)
  const size = () => (descriptor.closing ? stats : (stats = fs.fstatSync(fd))).size
  const opening = Buffer.alloc(SNIFF_SIZE)
  const existing = opening.subarray(0, await descriptor.read(opening, 0))
  const close = () => (size(), first.close?.())
  return {
    read: () => first.read?.() ?? null,
    close,
    abort: close,
    extent: {
      offset: 0,
      get size() {
        return stats.isFile() ? size() : undefined
      },
      readFrom: async (offset, { end }) => ({ ...(await file.readFrom(offset, end)), extent: { offset } }),
    },
    textForm: { opening: existing },
    outlet: { existing: existing.length > 0 ? (count) => readFirstBytes(fs, path, count) : undefined },
    editor: {
      landsAt: (position) => (appending ? size() : position),
      writeAt: (chunk, position) =>
        about(path, () => {
          for (let done = 0; done < chunk.length;) {
            done += fs.writeSync(
              fd,
              chunk,
              done,
              Math.min(chunk.length - done, 2 ** 30),
              appending ? size() : position + done,
            )
          }
          return appending ? size() : position + chunk.length
        }),
      // Windows does not truncate through a descriptor that appends.
      truncate: (length) =>
        about(path, () =>
          appending && onWindows() ? fs.truncateSync(path, length) : fs.ftruncateSync(fd, length),
        ),
    },
  }
}

function about<Value>(path: string, action: () => Value): Value {
  try {
    return action()
  } catch (error) {
    throw withPath(error as Error, path)
  }
}
