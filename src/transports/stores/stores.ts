import { invalidArgument } from '../../errors.js'
import { STORE_SCHEMES } from '../../spec/options/store-options.js'
import type { UrlTarget } from '../../spec/values.js'
import { lazily } from '../../system/promises.js'
import { loadModule } from '../../system/runtime.js'
import { EMPTY_SOURCE } from '../../system/streams/source.js'
import type { AnyRequest, AnyTransport } from '../transport.js'
import { StoreClient } from './client.js'
import { parseLocation, type Location } from './location.js'
import { readObject } from './reading.js'
import { ObjectWriter } from './writing/object-writer.js'

const PROVIDER_LOADERS = {
  s3: lazily(async () => (await loadModule(import('./aws/s3.js'))).s3Provider),
  gcs: lazily(async () => (await import('./google/gcs.js')).gcsProvider),
  azure: lazily(async () => (await import('./azure/azure.js')).azureProvider),
}

/** Opens objects in S3, Google Cloud Storage and Azure Blob Storage. */
export const storeTransport: AnyTransport<UrlTarget> = {
  modes: ['r', 'w', 'wx'],
  async connect(target, request) {
    const { mode, options } = request
    const location = parseLocation(target)
    assertOptionsApply(request, location)
    const providerName = STORE_SCHEMES.get(target.scheme) as keyof typeof PROVIDER_LOADERS
    const createProvider = await PROVIDER_LOADERS[providerName]()
    const client = new StoreClient(location, createProvider(location, options), options)
    if (mode !== 'r') return ObjectWriter.open(client, request)
    const channel = await readObject(client)
    if (options.method?.toUpperCase() !== 'HEAD') return channel
    await channel.abort?.(undefined)
    return { ...EMPTY_SOURCE, facts: channel.facts ?? {} }
  },
}

/** The mode decides which requests are sent. An option that asks for another one must not be ignored. */
function assertOptionsApply({ mode, options }: AnyRequest, { name }: Location): void {
  const { method, version } = options
  if (mode !== 'r' && version !== undefined) {
    throw invalidArgument("The option 'version' is only for reading. Writing always creates a new version.")
  }
  const matchingMethods = mode === 'r' ? ['GET', 'HEAD'] : ['PUT', 'POST']
  if (method !== undefined && !matchingMethods.includes(method.toUpperCase())) {
    throw invalidArgument(
      `Cannot open ${name} with the method ${method}: the option 'method' is only for HTTP. An object is read in mode 'r', and written in mode 'w'.`,
    )
  }
  const bodyOption = (['body', 'json'] as const).find((option) => options[option] !== undefined)
  if (bodyOption) {
    throw invalidArgument(
      `Cannot open ${name}: the option '${bodyOption}' is only for HTTP. To store data, open the object in mode 'w' and write to it, or use copy().`,
    )
  }
}
