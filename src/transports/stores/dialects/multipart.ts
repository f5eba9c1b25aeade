import { createHash } from 'node:crypto'
import { OpenError } from '../../../errors.js'
import { elementOf, type Call, type PartUpload } from '../dialect.js'

/** S3's multipart upload, which Google's XML API has too. */
export async function beginMultipart(call: Call): Promise<PartUpload> {
  const { response, text } = await call({ method: 'POST', role: 'create', query: { uploads: '' } })
  const uploadId = elementOf(text, 'UploadId')
  if (!uploadId) {
    throw new OpenError(
      'ERR_BAD_RESPONSE',
      `The store began no upload of ${response.stream.name}. Check the endpoint.`,
    )
  }
  return {
    part: (number, body) => ({
      method: 'PUT',
      role: 'part',
      query: { partNumber: String(number), uploadId },
      body,
    }),
    abort: { method: 'DELETE', role: 'part', query: { uploadId } },
    commit(etags) {
      const escaped = (etag: string) => etag.replaceAll('&', '&amp;').replaceAll('<', '&lt;')
      const parts = etags.map(
        (etag, index) => `<Part><PartNumber>${index + 1}</PartNumber><ETag>${escaped(etag)}</ETag></Part>`,
      )
      const body = Buffer.from(`<CompleteMultipartUpload>${parts.join('')}</CompleteMultipartUpload>`)
      const digests = Buffer.from(etags.join('').replaceAll('"', ''), 'hex')
      return {
        request: {
          method: 'POST',
          role: 'commit',
          query: { uploadId },
          body,
          headers: { 'Content-Type': 'application/xml' },
        },
        confirms: (answer) => answer.includes('<CompleteMultipartUploadResult'),
        get etag() {
          return `${createHash('md5').update(digests).digest('hex')}-${etags.length}`
        },
      }
    },
  }
}
