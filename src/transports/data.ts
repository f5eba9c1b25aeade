import { invalidArgument } from '../errors.js'
import { parseMediaType } from '../network/media-type.js'
import { percentDecode } from '../network/percent.js'
import { urlMetadata } from '../network/url-metadata.js'
import type { UrlTarget } from '../spec/values.js'
import type { AnyChannel, AnyTransport } from './transport.js'

const BASE64 = /; *base64$/i

/** `data:` URLs, as in the Fetch standard. */
export const dataTransport: AnyTransport<UrlTarget> = {
  modes: ['r'],
  connect({ url, name }) {
    const content = url.href.slice('data:'.length).split('#', 1)[0] ?? ''
    const comma = content.indexOf(',')
    if (comma < 0) throw invalidArgument('A data: URL needs a comma between its media type and its data.')
    const header = content.slice(0, comma).trim()
    const raw = percentDecode(content.slice(comma + 1))
    const body = BASE64.test(header) ? fromBase64(raw, name) : raw
    const type = parseMediaType(header.replace(BASE64, '').replace(/^;/, 'text/plain;'))
    return {
      facts: urlMetadata(url, {
        ...(type ?? { contentType: 'text/plain', charset: 'us-ascii' }),
        contentLength: body.length,
      }),
      ...bytesFrom(body, 0),
    }
  },
}

function bytesFrom(body: Buffer, offset: number): AnyChannel {
  const chunks = [Buffer.from(body.subarray(offset))]
  return {
    extent: { offset, size: body.length, readFrom: (from) => bytesFrom(body, from) },
    read: () => chunks.shift() ?? null,
  }
}

// Buffer's own decoder skips what is not base64.
function fromBase64(raw: Buffer, name: string): Buffer {
  const packed = raw.toString('latin1').replace(/[\t\n\f\r ]/g, '')
  const digits = packed.length % 4 === 0 ? packed.replace(/==?$/, '') : packed
  if (digits.length % 4 === 1 || /[^A-Za-z\d+/]/.test(digits)) {
    throw invalidArgument(`The data of ${name} is not valid base64.`)
  }
  return Buffer.from(digits, 'base64')
}
