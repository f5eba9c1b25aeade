import { STDOUT_WRITER } from '../transports/transport.js'
import type { Opened, Description } from './opened.js'

const SOURCE = Symbol('facts')

interface Holder {
  [SOURCE]: { opened: Opened; buffer: { total: number | undefined } | undefined }
}

// Getters, as some facts come later, such as an exit code. All handles share them, which keeps an open cheap.
function gettersFor(...names: (string | symbol)[]): PropertyDescriptorMap {
  const getter = (name: string | symbol) =>
    function (this: Holder): unknown {
      const { opened, buffer } = this[SOURCE]
      return name === 'contentLength' && buffer ? buffer.total : Reflect.get(opened.channel.facts ?? {}, name)
    }
  return Object.fromEntries(
    names.map((name) => [name, { get: getter(name), enumerable: true, configurable: true }]),
  )
}

const GETTERS: Partial<Record<Description['kind'], PropertyDescriptorMap>> = {
  command: gettersFor('pid', 'exitCode', 'signalCode', 'stderr'),
  stdio: gettersFor(STDOUT_WRITER),
  url: {
    ...gettersFor('baseUri', 'contentType', 'charset', 'contentLength', 'lastModified'),
    ...gettersFor('status', 'statusText', 'headers', 'contentEncoding'),
  },
}

/** Puts a channel's facts on its handle. A reader's `buffer` knows better how many bytes it gives. */
export function exposeMetadata(handle: object, opened: Opened, buffer?: { total: number | undefined }): void {
  const { kind } = opened.description
  const getters = GETTERS[kind]
  Object.assign(handle, { kind, [SOURCE]: { opened, buffer } })
  if (getters) Object.defineProperties(handle, getters)
}
