import { STDOUT_WRITER } from '../transports/transport.js'
import type { Opened, Description } from './opened.js'

const METADATA_SOURCE = Symbol('metadata source')

interface HandleWithMetadata {
  [METADATA_SOURCE]: { opened: Opened; buffer: { total: number | undefined } | undefined }
}

// These are getters because some metadata, such as an exit code, is only known later.
// All handles share the same getters, which keeps open() cheap.
function gettersFor(...names: (string | symbol)[]): PropertyDescriptorMap {
  const createGetter = (name: string | symbol) =>
    function (this: HandleWithMetadata): unknown {
      const { opened, buffer } = this[METADATA_SOURCE]
      if (name === 'contentLength' && buffer) return buffer.total
      return Reflect.get(opened.channel.facts ?? {}, name)
    }
  return Object.fromEntries(
    names.map((name) => [name, { get: createGetter(name), enumerable: true, configurable: true }]),
  )
}

const GETTERS_BY_KIND: Partial<Record<Description['kind'], PropertyDescriptorMap>> = {
  command: gettersFor('pid', 'exitCode', 'signalCode', 'stderr'),
  stdio: gettersFor(STDOUT_WRITER),
  url: {
    ...gettersFor('baseUri', 'contentType', 'charset', 'contentLength', 'lastModified'),
    ...gettersFor('status', 'statusText', 'headers', 'contentEncoding'),
  },
}

/**
 * Exposes a channel's metadata as properties of its handle. For a reader, `contentLength` comes from `buffer`, which
 * knows how many bytes the handle will really return.
 */
export function exposeMetadata(handle: object, opened: Opened, buffer?: { total: number | undefined }): void {
  const { kind } = opened.description
  const getters = GETTERS_BY_KIND[kind]
  Object.assign(handle, { kind, [METADATA_SOURCE]: { opened, buffer } })
  if (getters) Object.defineProperties(handle, getters)
}
