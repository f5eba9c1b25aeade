import { invalidArgument } from '../errors.js'
import { parseMediaType } from '../network/media-type.js'
import { percentDecode } from '../network/percent.js'
import { urlMetadata } from '../network/url-metadata.js'
import type { UrlTarget } from '../spec/values.js'
import { memoryChannel } from './memory.js'
import type { AnyTransport } from './transport.js'

const BASE64_SUFFIX = /; *base64$/i
const DEFAULT_MEDIA_TYPE = { contentType: 'text/plain', charset: 'us-ascii' }

/** Reads `data:` URLs as the Fetch standard specifies. */
export const dataTransport: AnyTransport<UrlTarget> = {
  modes: ['r'],
  connect({ url, name }) {
    const content = url.href.slice('data:'.length).split('#', 1)[0] ?? ''
    const comma = content.indexOf(',')
    if (comma < 0) throw invalidArgument('A data: URL needs a comma between its media type and its data.')
    const header = content.slice(0, comma).trim()
    const data = percentDecode(content.slice(comma + 1))
    const body = BASE64_SUFFIX.test(header) ? decodeBase64(data, name) : data
    const mediaType = parseMediaType(header.replace(BASE64_SUFFIX, '').replace(/^;/, 'text/plain;'))
    return {
      facts: urlMetadata(url, { ...(mediaType ?? DEFAULT_MEDIA_TYPE), contentLength: body.length }),
      ...memoryChannel(body),
    }
  },
}

/** Validates the data first, because `Buffer.from` silently skips characters that are not base64. */
function decodeBase64(data: Buffer, name: string): Buffer {
  const text = data.toString('latin1').replace(/[\t\n\f\r ]/g, '')
  const unpadded = text.length % 4 === 0 ? text.replace(/==?$/, '') : text
  if (unpadded.length % 4 === 1 || /[^A-Za-z\d+/]/.test(unpadded)) {
    throw invalidArgument(`The data in ${name} is not valid base64.`)
  }
  return Buffer.from(unpadded, 'base64')
}
