import type { Readable } from 'node:stream'
import { WATCH_CONSUMERS } from '../../block.js'
import { delegate } from '../../delegate.js'
import type { Lifecycle } from '../../lifecycle.js'
import { ReadMethods } from '../read-methods.js'
import { StreamAdapter } from './adapter.js'
import { transformText, TEXT_PIECES, type TextReader } from './through.js'

/** The readable side of a handle: the read methods, and the adapter that lets the Node stream share their position. */
export interface ReadableSide {
  methods: ReadMethods
  adapter: StreamAdapter
}

export function readableSideOf(stream: Readable, methods: ReadMethods, lifecycle: Lifecycle): ReadableSide {
  return { methods, adapter: new StreamAdapter(stream, methods, lifecycle) }
}

const FORWARDED = [
  'bytes',
  'eachLine',
  'gets',
  'json',
  'jsonLines',
  'lastLines',
  'lines',
  'readAt',
  'readLines',
  'seek',
  'text',
] as const

export const READ_METHODS = [...FORWARDED, 'members', 'through']

/** Gives a handle class the read methods, except for those that it defines itself. */
export function delegateReading<Handle extends object>(
  handleClass: { prototype: Handle },
  sideOf: (handle: Handle) => ReadableSide,
): void {
  const methods = FORWARDED.filter((name) => !Object.hasOwn(handleClass.prototype, name))
  const properties = ['lineNumber', 'encoding', 'position', 'size', 'seekable'] as const
  delegate(
    handleClass,
    ReadMethods,
    [...methods, ...properties, TEXT_PIECES],
    (handle) => sideOf(handle).methods,
  )
  const streamMethods = [
    'read',
    'unshift',
    'setEncoding',
    '_read',
    'pipe',
    'unpipe',
    Symbol.asyncIterator,
  ] as const
  delegate(
    handleClass,
    StreamAdapter,
    [...streamMethods, WATCH_CONSUMERS],
    (handle) => sideOf(handle).adapter,
  )
  // This one has to close the handle itself, not only its readable side.
  function through(this: TextReader, transform: unknown) {
    return transformText(transform, Promise.resolve(this))
  }
  Object.defineProperty(handleClass.prototype, 'through', {
    value: through,
    writable: true,
    configurable: true,
  })
}
