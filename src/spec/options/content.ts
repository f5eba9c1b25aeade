import type { Readable } from 'node:stream'
import { handled, ignore } from '../../system/promises.js'
import { hasMethods, tagOf } from './rules.js'

type Bytes = ArrayBufferView | ArrayBuffer

/** What `input` and `body` take: text, bytes, a stream, an iterable of strings or bytes, or the promise of a reader. */
export type Content =
  | string
  | Bytes
  | Blob
  | NodeJS.ReadableStream
  | ReadableStream<string | Uint8Array>
  | Iterable<string | Uint8Array>
  | AsyncIterable<string | Uint8Array>
  | PromiseLike<NodeJS.ReadableStream>

export function isContent(value: unknown): value is Content {
  if (typeof value !== 'object' || value === null) return typeof value === 'string'
  const isOtherwise = ['then', 'getReader', 'stream'].some((name) => hasMethods(value, name))
  return isBytes(value) || Symbol.iterator in value || Symbol.asyncIterator in value || isOtherwise
}

/** By their tags, as a test runner's sandbox has classes of its own. */
export function isBytes(value: unknown): value is Bytes {
  return ArrayBuffer.isView(value) || tagOf(value) === 'ArrayBuffer'
}

export function isNodeStream(value: unknown): value is Readable {
  return hasMethods(value, 'on', 'pipe', 'destroy')
}

/** Whether it is a spec of the kind `stream`, promises aside. */
export function isStream(value: unknown): value is object {
  const isWeb =
    hasMethods(value, 'getReader') ||
    hasMethods(value, 'getWriter') ||
    isBlob(value) ||
    tagOf(value) === 'Response'
  return isWeb || isNodeStream(value)
}

/** Keeps content that fails before it is read from crashing the process. The read then meets that failure. */
export function deferContentErrors(content: unknown): void {
  if (isNodeStream(content) && ![0, 1, 2].includes((content as { fd?: number }).fd ?? -1)) {
    content.on('error', ignore)
  } else if (hasMethods(content, 'then', 'catch')) void handled(content as Promise<unknown>)
}

export function isBlob(value: unknown): value is Blob {
  return hasMethods(value, 'stream', 'arrayBuffer')
}

/** The same memory. */
export function toBuffer(bytes: Bytes): Buffer {
  return ArrayBuffer.isView(bytes)
    ? Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength)
    : Buffer.from(bytes)
}

/** Under this key a reader tells how many bytes it has yet to give, if it knows. */
export const REMAINING = Symbol.for('anyopen.remaining')

/** Under this key a writer tells whether it takes effect only when it is closed. */
export const ALL_OR_NOTHING = Symbol.for('anyopen.allOrNothing')
