import type { OpenOptions } from '../../../spec/options/options.js'
import { ignore } from '../../../system/promises.js'
import { googleToken } from '../credentials/vendors.js'
import { bearer, contentMd5, ifMatch, type Dialect } from '../dialect.js'
import { addressUnder, type Location } from '../location.js'
import { beginMultipart } from './multipart.js'

/** Google Cloud Storage, by its XML API. */
export function gcsDialect({ bucket, key, name }: Location, { gcs: own = {} }: OpenOptions): Dialect {
  const emulator = own.endpoint
    ? undefined
    : process.env.STORAGE_EMULATOR_HOST?.replace(/^(?!https?:)(?=.)/, 'http://')
  return {
    option: 'gcs',
    address: addressUnder(own.endpoint ?? (emulator || 'https://storage.googleapis.com'), `${bucket}/${key}`),
    mostParts: 10_000,
    versionParameter: 'generation',
    // Otherwise it unpacks an object that is stored as gzip, and then ignores the range.
    onRead: { 'Accept-Encoding': 'gzip' },
    ifAbsent: { 'x-goog-if-generation-match': '0' },
    commitsIfAbsent: false,
    checksum: contentMd5,
    beginParts: beginMultipart,
    pin(response) {
      const generation = response.header('x-goog-generation')
      return generation ? { 'x-goog-if-generation-match': generation } : ifMatch(response)
    },
    async signer() {
      if (own.anonymous || (emulator && !own.token)) return ignore
      return bearer(own.token ?? (await googleToken(name)), 'gcs')
    },
  }
}
