import { createHmac, randomBytes } from 'node:crypto'
import { setHeader, type HeaderMap } from '../../../spec/options/headers.js'
import type { OpenOptions } from '../../../spec/options/options.js'
import { ignore } from '../../../system/promises.js'
import { objectAddress, type Location } from '../location.js'
import {
  bearerSigner,
  contentMd5Header,
  ifMatchHeader,
  isConfirmedPut,
  type MultipartUpload,
  type OutgoingRequest,
  type Provider,
  type Signer,
} from '../provider.js'
import { Payload } from '../writing/payload.js'
import { azureAccount } from './account.js'
import { azureToken } from './identity.js'

const API_VERSION = '2021-12-02'

/** The standard headers in a Shared Key signature, in the required order. */
const SIGNED_HEADERS = [
  'content-encoding',
  'content-language',
  'content-length',
  'content-md5',
  'content-type',
  'date',
  'if-modified-since',
  'if-match',
  'if-none-match',
  'if-unmodified-since',
  'range',
]
const BLOB_PROPERTY_HEADERS = [
  'content-type',
  'content-encoding',
  'content-language',
  'content-disposition',
  'cache-control',
]

/** Azure Blob Storage, using block blobs. */
export function azureProvider(location: Location, { azure = {} }: OpenOptions): Provider {
  const { endpoint, name: account, key, sas, hasForeignSecret } = azureAccount(location, azure)

  async function getAuthorizer(): Promise<Signer> {
    if (azure.anonymous) return ignore
    if (azure.token) return bearerSigner(azure.token, 'azure')
    if (key) return (request) => signWithSharedKey(request, account, key)
    if (sas) return (request) => appendSasToken(request, sas)
    return bearerSigner(await azureToken(location.name, endpoint, hasForeignSecret), 'azure')
  }

  return {
    optionName: 'azure',
    address: objectAddress(endpoint, `${location.bucket}/${location.key}`),
    maxParts: 50_000,
    versionParameter: 'versionid',
    putHeaders: { 'x-ms-blob-type': 'BlockBlob' },
    ifAbsentHeaders: { 'If-None-Match': '*' },
    supportsConditionalCommit: true,
    checksumAlgorithm: 'md5',
    checksumHeaders: contentMd5Header,
    sameVersionHeaders: ifMatchHeader,
    startMultipartUpload: () => Promise.resolve(createBlockUpload()),
    async getSigner() {
      const authorize = await getAuthorizer()
      return (request) => {
        prefixBlobProperties(request.headers)
        setHeader(request.headers, 'x-ms-version', API_VERSION)
        setHeader(request.headers, 'x-ms-date', request.date.toUTCString())
        authorize(request)
      }
    },
  }
}

/** There is no abort request, because uncommitted blocks expire on their own. */
function createBlockUpload(): MultipartUpload {
  // Block IDs must all have the same length, and must differ from those of any other upload.
  const prefix = randomBytes(15).toString('hex')
  const blockId = (partNumber: number) => btoa(prefix + String(partNumber).padStart(6, '0'))
  return {
    partRequest: (partNumber, body) => ({
      method: 'PUT',
      role: 'part',
      query: { comp: 'block', blockid: blockId(partNumber) },
      body,
    }),
    prepareCommit(partEtags) {
      const blocks = partEtags.map((_, index) => `<Latest>${blockId(index + 1)}</Latest>`).join('')
      const body = Buffer.from(`<?xml version="1.0" encoding="utf-8"?><BlockList>${blocks}</BlockList>`)
      return {
        request: { method: 'PUT', role: 'commit', query: { comp: 'blocklist' }, body: new Payload(body) },
        isConfirmed: isConfirmedPut,
        likelyEtag: () => undefined,
      }
    },
  }
}

/** Without the `x-ms-blob-` prefix, these headers would describe the block list in the request body, not the blob. */
function prefixBlobProperties(headers: HeaderMap): void {
  for (const name of BLOB_PROPERTY_HEADERS) {
    const header = headers.get(name)
    if (!header) continue
    headers.delete(name)
    const prefixedName = `x-ms-blob-${name}`
    if (!headers.has(prefixedName)) setHeader(headers, prefixedName, header.value)
  }
}

function appendSasToken(request: OutgoingRequest, sas: string): void {
  const separator = request.path.includes('?') ? '&' : '?'
  request.path += separator + sas.trim().replace(/^\?/, '')
}

function signWithSharedKey({ method, path, headers }: OutgoingRequest, account: string, key: string): void {
  const [resource, search = ''] = path.split('?')
  const valueOf = (name: string) => headers.get(name)?.value?.trim()
  // Azure sorts as .NET does: hyphens are ignored, and an underscore comes before digits.
  const sortKey = (name: string) => name.replaceAll('-', '').replaceAll('_', '!')

  const standardLines = SIGNED_HEADERS.map((name) => {
    const value = valueOf(name) ?? ''
    return name === 'content-length' && value === '0' ? '' : value
  })
  const azureLines = [...headers.keys()]
    .filter((name) => name.startsWith('x-ms-') && valueOf(name) !== undefined)
    .sort((a, b) => (sortKey(a) < sortKey(b) ? -1 : 1))
    .map((name) => `${name}:${valueOf(name)}`)
  const queryLines = Array.from(
    new URLSearchParams(search),
    ([name, value]) => `${name.toLowerCase()}:${value}`,
  ).sort()

  const stringToSign = [
    method,
    ...standardLines,
    ...azureLines,
    `/${account}${resource}`,
    ...queryLines,
  ].join('\n')
  const signature = createHmac('sha256', Buffer.from(key, 'base64')).update(stringToSign).digest('base64')
  setHeader(headers, 'Authorization', `SharedKey ${account}:${signature}`)
}
