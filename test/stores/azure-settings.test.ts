// Compares the requests for generated connection strings with those of the Azure SDK. No request is sent.
import fc from 'fast-check'
import { afterEach, expect, test, vi } from 'vitest'
import { firstRequest } from '../transports/stores/capture.js'
import { requireTool } from './servers.js'

afterEach(() => vi.unstubAllEnvs())

const oneOf = fc.constantFrom
const SAS = 'sv=2022-11-02&sp=r&se=2100-01-01T00%3A00%3A00Z&sig=a%2Bb%2Fc%3D'
const blobEndpoint = oneOf(
  'https://home.blob.core.windows.net',
  'https://home.blob.core.chinacloudapi.cn/',
  'https://home.z12.blob.storage.azure.net/',
  'https://files.test',
  'http://127.0.0.1:10000/home',
  'http://azurite:10000/home/',
)
const withKey = {
  AccountName: oneOf('home'),
  AccountKey: oneOf('a2V5', 'a2V5cw==', '+/+/'),
  DefaultEndpointsProtocol: oneOf('https', 'http', 'HTTPS'),
  EndpointSuffix: oneOf('core.windows.net', 'core.usgovcloudapi.net', 'local.azurestack.external'),
  BlobEndpoint: blobEndpoint,
  QueueEndpoint: oneOf('https://other.queue.core.windows.net/'),
}
const withSas = { BlobEndpoint: blobEndpoint, SharedAccessSignature: oneOf(SAS, `?${SAS}`) }
const fields = fc.oneof(
  { weight: 8, arbitrary: fc.record(withKey, { requiredKeys: Object.keys(withKey).slice(0, 4) }) },
  { weight: 3, arbitrary: fc.record(withSas) },
)
const connectionString = fc
  .tuple(
    fields.map(Object.entries).chain((pairs) => fc.shuffledSubarray(pairs, { minLength: pairs.length })),
    oneOf(';', '; '),
    oneOf('', ';'),
  )
  .map(([pairs, separator, end]) => pairs.map((pair) => pair.join('=')).join(separator) + end)

async function requestOfSdk(text, key) {
  const { BlobServiceClient } = requireTool('@azure/storage-blob')
  let captured
  const httpClient = {
    sendRequest({ url, headers }) {
      captured = { url, authorization: headers.get('authorization') }
      throw new Error('captured')
    },
  }
  const service = BlobServiceClient.fromConnectionString(text, { httpClient, retryOptions: { maxTries: 1 } })
  await service.getContainerClient('box').getBlobClient(key).download().catch(String)
  return captured
}

/** The two encode a few more or fewer characters than they must. */
function outcome(url, authorization) {
  const { origin, pathname, searchParams } = new URL(url)
  return [origin, decodeURIComponent(pathname), [...searchParams], authorization?.split(':')[0]]
}

test('the URL and the account are those of the Azure SDK', async () => {
  const examples = [['UseDevelopmentStorage=true', 'key']]
  const property = fc.asyncProperty(connectionString, oneOf('key', 'a b/é+c', 'x?y#z'), async (text, key) => {
    vi.stubEnv('AZURE_STORAGE_CONNECTION_STRING', text)
    const ours = await firstRequest(`az://box/${key}`)
    const theirs = await requestOfSdk(text, key)
    expect(outcome(ours.url, ours.headers.get('authorization'))).toEqual(
      outcome(theirs.url, theirs.authorization),
    )
  })
  await fc.assert(property, { numRuns: 300, examples })
})
