import { invalidArgument } from '../../errors.js'
import { STORE_SCHEMES } from '../../spec/options/store-options.js'
import type { UrlTarget } from '../../spec/values.js'
import { lazily } from '../../system/promises.js'
import { loadModule } from '../../system/runtime.js'
import type { AnyTransport } from '../transport.js'
import { StoreClient } from './client.js'
import { parseLocation } from './location.js'
import { readObject } from './reading.js'
import { ObjectWriter } from './writing.js'

const PROVIDER_LOADERS = {
  s3: lazily(async () => (await loadModule(import('./providers/s3.js'))).s3Provider),
  gcs: lazily(async () => (await import('./providers/gcs.js')).gcsProvider),
  azure: lazily(async () => (await import('./providers/azure.js')).azureProvider),
}

/** Opens objects in S3, Google Cloud Storage and Azure Blob Storage. */
export const storeTransport: AnyTransport<UrlTarget> = {
  modes: ['r', 'w', 'wx'],
  async connect(target, request) {
    const { mode, options } = request
    const location = parseLocation(target)
    if (mode !== 'r' && options.version !== undefined) {
      throw invalidArgument("The option 'version' is only for reading. Writing always creates a new version.")
    }
    const providerName = STORE_SCHEMES.get(target.scheme) as keyof typeof PROVIDER_LOADERS
    const createProvider = await PROVIDER_LOADERS[providerName]()
    const client = new StoreClient(location, createProvider(location, options), options)
    return mode === 'r' ? readObject(client) : ObjectWriter.open(client, request)
  },
}
