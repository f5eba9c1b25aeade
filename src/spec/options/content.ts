// Recognizes the kinds of data that can be a command's input, a request body or a stream spec.
import type { Readable } from 'node:stream'
import { handled, ignore } from '../../system/promises.js'
import { hasMethods, tagOf } from './rules.js'

type Bytes = ArrayBufferView | ArrayBuffer

/** A value for `input` or `body`: text, bytes, a stream, an iterable of strings or bytes, or a promise of a reader. */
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
  const isPromiseOrWebSource = ['then', 'getReader', 'stream'].some((name) => hasMethods(value, name))
  return isBytes(value) || Symbol.iterator in value || Symbol.asyncIterator in value || isPromiseOrWebSource
}

/** This avoids `instanceof`, because the sandbox of a test runner has its own copies of the built-in classes. */
export function isBytes(value: unknown): value is Bytes {
  return ArrayBuffer.isView(value) || tagOf(value) === 'ArrayBuffer'
}

export function isNodeStream(value: unknown): value is Readable {
  return hasMethods(value, 'on', 'pipe', 'destroy')
}

/** Whether the value is a Node or web stream, a `Blob` or a `Response`. A promise of one does not count. */
export function isStream(value: unknown): value is object {
  const isWebSource =
    hasMethods(value, 'getReader') ||
    hasMethods(value, 'getWriter') ||
    isBlob(value) ||
    tagOf(value) === 'Response'
  return isWebSource || isNodeStream(value)
}

/** Prevents a crash if a stream or promise fails before it is read. The later read reports the failure instead. */
export function deferContentErrors(content: unknown): void {
  if (isNodeStream(content) && !isStandardStream(content)) {
    content.on('error', ignore)
  } else if (hasMethods(content, 'then', 'catch')) {
    void handled(content as Promise<unknown>)
  }
}

function isStandardStream(stream: object): boolean {
  const { fd } = stream as { fd?: number }
  return fd === 0 || fd === 1 || fd === 2
}

export function isBlob(value: unknown): value is Blob {
  return hasMethods(value, 'stream', 'arrayBuffer')
}

/** Returns a Buffer that shares the same memory, without copying. */
export function toBuffer(bytes: Bytes): Buffer {
  return ArrayBuffer.isView(bytes)
    ? Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength)
    : Buffer.from(bytes)
}

/** The key of a reader's property that holds the number of bytes left to read, if that is known. */
export const REMAINING = Symbol.for('anyopen.remaining')

/** The key of a writer's property that is true if its writes take effect only when it is closed. */
export const ALL_OR_NOTHING = Symbol.for('anyopen.allOrNothing')
