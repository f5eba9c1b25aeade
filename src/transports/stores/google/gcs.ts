import { invalidArgument } from '../../../errors.js'
import type { OpenOptions } from '../../../spec/options/options.js'
import { ignore } from '../../../system/promises.js'
import { objectAddress, type Location } from '../location.js'
import { bearerSigner, contentMd5Header, ifMatchHeader, type Provider } from '../provider.js'
import { isSafeForToken } from '../sdks.js'
import { startMultipartUpload } from '../writing/multipart.js'
import { googleSigner, PUBLIC_UNIVERSE } from './auth.js'

/** Google Cloud Storage, through its XML API. */
export function gcsProvider({ bucket, key, name }: Location, { gcs = {} }: OpenOptions): Provider {
  const emulator = gcs.endpoint ? undefined : emulatorEndpoint()
  const universe = process.env.GOOGLE_CLOUD_UNIVERSE_DOMAIN || PUBLIC_UNIVERSE
  const endpoint = gcs.endpoint ?? emulator ?? `https://storage.${universe}`
  if (!URL.canParse(String(endpoint))) {
    throw invalidArgument('STORAGE_EMULATOR_HOST or GOOGLE_CLOUD_UNIVERSE_DOMAIN does not form a valid URL.')
  }
  return {
    optionName: 'gcs',
    address: objectAddress(endpoint, `${bucket}/${key}`),
    maxParts: 10_000,
    versionParameter: 'generation',
    // Without this header, Google decompresses an object that is stored as gzip, and then ignores the range.
    readHeaders: { 'Accept-Encoding': 'gzip' },
    ifAbsentHeaders: { 'x-goog-if-generation-match': '0' },
    supportsConditionalCommit: false,
    checksumAlgorithm: 'md5',
    checksumHeaders: contentMd5Header,
    startMultipartUpload,
    sameVersionHeaders(response) {
      const generation = response.header('x-goog-generation')
      return generation ? { 'x-goog-if-generation-match': generation } : ifMatchHeader(response)
    },
    async getSigner() {
      if (gcs.anonymous) return ignore
      if (gcs.token) return bearerSigner(gcs.token, 'gcs')
      if (emulator || !isSafeForToken(new URL(endpoint))) return ignore
      return googleSigner(name, gcs.endpoint ? undefined : universe)
    },
  }
}

/** Google's Node library expects the path of the JSON API in this variable. The XML API is at the root. */
function emulatorEndpoint(): string | undefined {
  const host = process.env.STORAGE_EMULATOR_HOST?.replace(/\/storage\/v1\/?$/, '')
  if (!host) return undefined
  return /^https?:/.test(host) ? host : `http://${host}`
}
