import { invalidArgument } from '../../errors.js'
import { STORE_SCHEMES } from '../../spec/options/store-options.js'
import type { UrlTarget } from '../../spec/values.js'
import { lazily } from '../../system/promises.js'
import { loadModule } from '../../system/runtime.js'
import type { AnyTransport } from '../transport.js'
import { StoreClient } from './client.js'
import { locationOf } from './location.js'
import { readObject } from './reading.js'
import { ObjectWriter } from './writing.js'

const DIALECTS = {
  s3: lazily(async () => (await loadModule(import('./dialects/s3.js'))).s3Dialect),
  gcs: lazily(async () => (await import('./dialects/gcs.js')).gcsDialect),
  azure: lazily(async () => (await import('./dialects/azure.js')).azureDialect),
}

export const storeTransport: AnyTransport<UrlTarget> = {
  modes: ['r', 'w', 'wx'],
  async connect(target, request) {
    const { mode, options } = request
    const location = locationOf(target)
    if (mode !== 'r' && options.version !== undefined) {
      throw invalidArgument("The option 'version' is for reading. A write makes a new one.")
    }
    const makeDialect = await DIALECTS[STORE_SCHEMES.get(target.scheme) as keyof typeof DIALECTS]()
    const client = new StoreClient(location, makeDialect(location, options), options)
    return mode === 'r' ? readObject(client) : ObjectWriter.open(client, request)
  },
}
