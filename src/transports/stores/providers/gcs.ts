import type { OpenOptions } from '../../../spec/options/options.js'
import { ignore } from '../../../system/promises.js'
import { googleToken } from '../credentials/sdks.js'
import { objectAddress, type Location } from '../location.js'
import { bearerSigner, contentMd5Header, ifMatchHeader, type Provider } from '../provider.js'
import { startMultipartUpload } from './multipart.js'

/** Google Cloud Storage, through its XML API. */
export function gcsProvider({ bucket, key, name }: Location, { gcs = {} }: OpenOptions): Provider {
  const emulator = gcs.endpoint ? undefined : emulatorEndpoint()
  const endpoint = gcs.endpoint ?? emulator ?? 'https://storage.googleapis.com'
  return {
    optionName: 'gcs',
    address: objectAddress(endpoint, `${bucket}/${key}`),
    maxParts: 10_000,
    versionParameter: 'generation',
    // Without this header, Google decompresses an object that is stored as gzip, and then ignores the range.
    readHeaders: { 'Accept-Encoding': 'gzip' },
    ifAbsentHeaders: { 'x-goog-if-generation-match': '0' },
    supportsConditionalCommit: false,
    checksumHeaders: contentMd5Header,
    startMultipartUpload,
    sameVersionHeaders(response) {
      const generation = response.header('x-goog-generation')
      return generation ? { 'x-goog-if-generation-match': generation } : ifMatchHeader(response)
    },
    async getSigner() {
      if (gcs.anonymous || (emulator && !gcs.token)) return ignore
      return bearerSigner(gcs.token ?? (await googleToken(name)), 'gcs')
    },
  }
}

function emulatorEndpoint(): string | undefined {
  const host = process.env.STORAGE_EMULATOR_HOST
  if (!host) return undefined
  return /^https?:/.test(host) ? host : `http://${host}`
}
