import { createHash } from 'node:crypto'
import { OpenError } from '../../../errors.js'
import type { MultipartUpload, SendRequest } from '../provider.js'
import { xmlElementText } from '../xml.js'
import { Payload } from './payload.js'

/** Starts an S3 multipart upload. The XML API of Google Cloud Storage uses the same protocol. */
export async function startMultipartUpload(send: SendRequest): Promise<MultipartUpload> {
  const { response, text } = await send({ method: 'POST', role: 'create', query: { uploads: '' } })
  const uploadId = xmlElementText(text, 'UploadId')
  if (!uploadId) {
    throw new OpenError(
      'ERR_BAD_RESPONSE',
      `The store did not return an upload ID for ${response.stream.name}. Check the endpoint.`,
    )
  }
  return {
    partRequest: (partNumber, body) => ({
      method: 'PUT',
      role: 'part',
      query: { partNumber: String(partNumber), uploadId },
      body,
    }),
    abortRequest: { method: 'DELETE', role: 'part', query: { uploadId } },
    prepareCommit(partEtags) {
      const parts = partEtags.map(
        (etag, index) => `<Part><PartNumber>${index + 1}</PartNumber><ETag>${escapeXml(etag)}</ETag></Part>`,
      )
      const body = new Payload(
        Buffer.from(`<CompleteMultipartUpload>${parts.join('')}</CompleteMultipartUpload>`),
      )
      return {
        request: {
          method: 'POST',
          role: 'commit',
          query: { uploadId },
          body,
          headers: { 'Content-Type': 'application/xml' },
        },
        isConfirmed: (result) => result.text.includes('<CompleteMultipartUploadResult'),
        likelyEtag: () => multipartEtag(partEtags),
      }
    },
  }
}

/** The ETag of a multipart object is the MD5 of its parts' MD5s, followed by the number of parts. */
function multipartEtag(partEtags: string[]): string {
  const digests = Buffer.from(partEtags.join('').replaceAll('"', ''), 'hex')
  return `${createHash('md5').update(digests).digest('hex')}-${partEtags.length}`
}

function escapeXml(text: string): string {
  return text.replaceAll('&', '&amp;').replaceAll('<', '&lt;')
}
