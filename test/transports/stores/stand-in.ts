import { createHash } from 'node:crypto'
import { buffer } from 'node:stream/consumers'
import { serve } from '../../helpers/servers.js'

const md5 = (bytes) => createHash('md5').update(bytes)

export const sendError = (response, status, code, headers = {}) =>
  response.writeHead(status, headers).end(`<Error><Code>${code}</Code></Error>`)

/**
 * Starts a fake store that holds one object and implements the XML API of S3 and Google Cloud Storage.
 * `intercept(step, request, response)` is called first for each request. It returns a truthy value if it has responded
 * itself, or 'drop-response' to let the request take effect and then close the connection without a response.
 */
export async function serveStore(intercept = () => {}) {
  const store = { object: undefined, etag: '', generation: 0, uploads: new Map(), steps: [] }
  const saveObject = (object, etag) =>
    Object.assign(store, { object, etag: `"${etag}"`, generation: store.generation + 1 })
  store.put = (bytes) => saveObject(Buffer.from(bytes), md5(bytes).digest('hex'))

  function handle(step, query, headers, body) {
    const parts = store.uploads.get(query.get('uploadId'))
    const generation = headers['x-goog-if-generation-match']
    if (generation && Number(generation) !== store.generation) return [412, 'PreconditionFailed']
    if (headers['if-match'] && headers['if-match'] !== store.etag) return [412, 'PreconditionFailed']
    if (headers['if-none-match'] && store.object) return [412, 'PreconditionFailed']
    if (headers['content-md5'] && headers['content-md5'] !== md5(body).digest('base64')) {
      return [400, 'BadDigest']
    }
    if (query.has('uploadId') && !parts) return [404, 'NoSuchUpload']
    if (step === 'get') return read(headers.range)
    if (step === 'put') store.put(body)
    if (step === 'part') parts[query.get('partNumber') - 1] = body
    if (step === 'begin') store.uploads.set(`id/${store.steps.length}`, [])
    if (step === 'commit') {
      const digests = Buffer.concat(parts.map((part) => md5(part).digest()))
      saveObject(Buffer.concat(parts), `${md5(digests).digest('hex')}-${parts.length}`)
    }
    if (step === 'commit' || step === 'abort') store.uploads.delete(query.get('uploadId'))
    const responseBodies = {
      begin: `<UploadId>id/${store.steps.length}</UploadId>`,
      commit: '<CompleteMultipartUploadResult/>',
    }
    return [200, responseBodies[step], { etag: `"${md5(body).digest('hex')}"` }]
  }

  function read(range) {
    const { object, etag, generation } = store
    if (!object) return [404, 'NoSuchKey']
    const [first, requestedLast] = range?.match(/\d+/g).map(Number) ?? []
    const last = Math.min(requestedLast ?? Infinity, object.length - 1)
    const version = { etag, 'x-goog-generation': generation }
    if (!range) return [200, object, version]
    if (first > last) return [416, 'InvalidRange']
    return [
      206,
      object.subarray(first, last + 1),
      { ...version, 'content-range': `bytes ${first}-${last}/${object.length}` },
    ]
  }

  const server = await serve(async (request, response) => {
    const query = new URL(request.url, 'http://x').searchParams
    const step = {
      GET: 'get',
      DELETE: 'abort',
      PUT: query.has('uploadId') ? 'part' : 'put',
      POST: query.has('uploads') ? 'begin' : 'commit',
    }[request.method]
    request.body = await buffer(request).catch(() => undefined)
    if (!request.body) return
    store.steps.push(step)
    const outcome = await intercept(step, request, response)
    if (outcome && outcome !== 'drop-response') return
    const [status, body, headers] = handle(step, query, request.headers, request.body)
    if (outcome) request.socket.destroy()
    else if (status >= 300) sendError(response, status, body)
    else response.writeHead(status, headers).end(body)
  })
  return Object.assign(store, server, {
    s3: { endpoint: server.url },
    gcs: { endpoint: server.url, token: 'token' },
  })
}

/** Returns an interceptor that runs `action` only for the first request of the given step. */
export function onFirst(targetStep, action) {
  let done = false
  return (step, request, response) => {
    if (step !== targetStep || done) return false
    done = true
    return action(response, request)
  }
}
