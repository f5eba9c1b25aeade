import type { Readable } from 'node:stream'
import { attachCallSite } from '../../system/lifetime/call-site.js'
import { delegate } from '../delegate.js'
import type { Lifecycle } from '../lifecycle.js'
import type { Opened } from '../opened.js'
import { LineSplitter } from './line-splitter.js'
import { ReadBuffer } from './read-buffer.js'
import { ReadMethods } from './read-methods.js'
import { ReadQueue } from './read-queue.js'
import { StreamBridge } from './stream-bridge.js'

/** The reading half of a handle. Bytes go from `buffer` to `bridge` for Node's stream, or to `methods` for ours. */
export interface ReadingParts {
  buffer: ReadBuffer
  bridge: StreamBridge
  queue: ReadQueue
  methods: ReadMethods
}

export const READ_METHODS = [
  'gets',
  'lines',
  'eachLine',
  'readLines',
  'text',
  'json',
  'bytes',
  'seek',
] as const

export function readingParts(stream: Readable, opened: Opened, lifecycle: Lifecycle): ReadingParts {
  const buffer = new ReadBuffer(opened)
  const splitter = new LineSplitter(buffer, opened)
  const bridge = new StreamBridge(stream, buffer, splitter, (error, site) =>
    lifecycle.fail(attachCallSite(error, site)),
  )
  const queue = new ReadQueue({ stream, opened, lifecycle, buffer, bridge })
  return { buffer, bridge, queue, methods: new ReadMethods({ opened, buffer, splitter, queue, bridge }) }
}

export function delegateReading<Handle extends object>(
  handle: { prototype: Handle },
  partsOf: (handle: Handle) => ReadingParts,
): void {
  delegate(
    handle,
    ReadMethods,
    [...READ_METHODS, 'lineNumber', 'encoding', 'position', 'size', 'seekable'],
    (holder) => partsOf(holder).methods,
  )
  delegate(
    handle,
    StreamBridge,
    ['read', 'unshift', '_read', 'pipe', Symbol.asyncIterator],
    (holder) => partsOf(holder).bridge,
  )
}
