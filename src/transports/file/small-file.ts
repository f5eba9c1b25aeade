import nodeFs from 'node:fs'
import type { FileTarget } from '../../spec/values.js'
import { isReplaceable, needsBlockingOpen, openFlags } from '../../system/files.js'
import { memoryChannel } from '../memory.js'
import type { AnyChannel, AnyRequest } from '../transport.js'
import { Descriptor } from './descriptor.js'
import { channelOfDescriptor, fileTransport } from './file.js'

const MAX_SIZE = 64 * 1024

/**
 * Opens a file that is going to be read to its end. A small regular file is read and closed at once, because the layers
 * of a streaming read would cost more than its system calls. Any other file, and any error, takes the usual way.
 */
export function openToReadAll(target: FileTarget, request: AnyRequest): AnyChannel | Promise<AnyChannel> {
  const path = target.name
  if (!isReplaceable(path) || needsBlockingOpen(nodeFs, path)) return fileTransport.connect(target, request)
  return new Promise((resolve) => {
    nodeFs.open(path, openFlags(nodeFs, 'r'), (error, fd) => {
      if (error) return resolve(fileTransport.connect(target, request))
      readIfSmall(fd, (content) => {
        resolve(
          content
            ? memoryChannel(content)
            : channelOfDescriptor(new Descriptor(nodeFs, fd, path, undefined), request),
        )
      })
    })
  })
}

/** If it passes the content to `callback`, it has closed the file. */
function readIfSmall(fd: number, callback: (content?: Buffer) => void): void {
  const size = sizeOfRegularFile(fd)
  if (size === undefined || size > MAX_SIZE) return callback()
  // One more byte shows whether the file has grown.
  const buffer = Buffer.allocUnsafe(size + 1)
  nodeFs.read(fd, buffer, 0, buffer.length, 0, (error, length) => {
    if (error || length !== size) return callback()
    try {
      nodeFs.closeSync(fd)
    } catch {
      // The descriptor is released in any case, and nothing was written.
    }
    callback(buffer.subarray(0, size))
  })
}

function sizeOfRegularFile(fd: number): number | undefined {
  try {
    const stats = nodeFs.fstatSync(fd)
    return stats.isFile() ? stats.size : undefined
  } catch {
    return undefined
  }
}
