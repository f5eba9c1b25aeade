import { createHmac, randomBytes } from 'node:crypto'
import { setHeader, type HeaderMap } from '../../../spec/options/headers.js'
import type { OpenOptions } from '../../../spec/options/options.js'
import { ignore } from '../../../system/promises.js'
import { azureAccount } from '../credentials/azure-account.js'
import { azureToken } from '../credentials/vendors.js'
import {
  bearer,
  contentMd5,
  ifMatch,
  type Dialect,
  type Outgoing,
  type PartUpload,
  type Signer,
} from '../dialect.js'
import { addressUnder, type Location } from '../location.js'

const API_VERSION = '2021-12-02'
const SIGNED_FIELDS =
  'content-encoding content-language content-length content-md5 content-type date if-modified-since if-match if-none-match if-unmodified-since range'.split(
    ' ',
  )
const DESCRIBING = [
  'content-type',
  'content-encoding',
  'content-language',
  'content-disposition',
  'cache-control',
]

/** Azure's block blobs. */
export function azureDialect(location: Location, { azure: own = {} }: OpenOptions): Dialect {
  const { endpoint, account, key, sas } = azureAccount(location, own)

  async function authorizer(): Promise<Signer> {
    if (own.anonymous) return ignore
    if (own.token) return bearer(own.token, 'azure')
    if (key) return (request) => signByKey(request, account, key)
    if (!sas) return bearer(await azureToken(location.name), 'azure')
    return (request) =>
      void (request.path += (request.path.includes('?') ? '&' : '?') + sas.trim().replace(/^\?/, ''))
  }

  return {
    option: 'azure',
    address: addressUnder(endpoint, `${location.bucket}/${location.key}`),
    mostParts: 50_000,
    versionParameter: 'versionid',
    onPut: { 'x-ms-blob-type': 'BlockBlob' },
    ifAbsent: { 'If-None-Match': '*' },
    commitsIfAbsent: true,
    checksum: contentMd5,
    pin: ifMatch,
    beginParts: () => Promise.resolve(blockUpload()),
    async signer() {
      const authorize = await authorizer()
      return (request) => {
        describeAsBlob(request.headers)
        setHeader(request.headers, 'x-ms-version', API_VERSION)
        setHeader(request.headers, 'x-ms-date', new Date().toUTCString())
        authorize(request)
      }
    },
  }
}

/** Blocks that are never committed expire by themselves. Their ids are of one length, and no other upload's. */
function blockUpload(): PartUpload {
  const prefix = randomBytes(15).toString('hex')
  const idOf = (number: number) => btoa(prefix + String(number).padStart(6, '0'))
  return {
    part: (number, body) => ({
      method: 'PUT',
      role: 'part',
      query: { comp: 'block', blockid: idOf(number) },
      body,
    }),
    commit(etags) {
      const blocks = etags.map((_, index) => `<Latest>${idOf(index + 1)}</Latest>`).join('')
      const body = Buffer.from(`<?xml version="1.0" encoding="utf-8"?><BlockList>${blocks}</BlockList>`)
      return {
        request: { method: 'PUT', role: 'commit', query: { comp: 'blocklist' }, body },
        confirms: () => true,
      }
    },
  }
}

/** Under their own names, these would describe the list of blocks. */
function describeAsBlob(headers: HeaderMap): void {
  for (const name of DESCRIBING) {
    const value = headers.get(name)?.value
    if (headers.delete(name) && !headers.has(`x-ms-blob-${name}`)) {
      setHeader(headers, `x-ms-blob-${name}`, value)
    }
  }
}

function signByKey({ method, path, headers }: Outgoing, account: string, key: string): void {
  const [resource, search = ''] = path.split('?')
  const valueOf = (name: string) => headers.get(name)?.value?.trim()
  // The service sorts as .NET does: hyphens do not count, and an underscore comes before digits.
  const sortKey = (name: string) => name.replaceAll('-', '').replaceAll('_', '!')
  const own = [...headers.keys()].filter((name) => name.startsWith('x-ms-') && valueOf(name) !== undefined)
  const lines = [
    method,
    ...SIGNED_FIELDS.map((name) =>
      name === 'content-length' && valueOf(name) === '0' ? '' : (valueOf(name) ?? ''),
    ),
    ...own
      .sort((one, other) => (sortKey(one) < sortKey(other) ? -1 : 1))
      .map((name) => `${name}:${valueOf(name)}`),
    `/${account}${resource}`,
    ...Array.from(new URLSearchParams(search), ([name, value]) => `${name.toLowerCase()}:${value}`).sort(),
  ]
  const signature = createHmac('sha256', Buffer.from(key, 'base64')).update(lines.join('\n')).digest('base64')
  setHeader(headers, 'Authorization', `SharedKey ${account}:${signature}`)
}
