// How the client reacts to the responses that real stores give in special cases.
import { runInNewContext } from 'node:vm'
import { createHash, randomBytes } from 'node:crypto'
import { describe, expect, test } from 'vitest'
import { copy, open } from '../../../src/index.js'
import { failure, scratch } from '../../helpers/index.js'
import { reply, serve } from '../../helpers/servers.js'
import { describeRequest } from './capture.js'
import { onFirst, sendError, serveStore } from './stand-in.js'

const spec = 's3://bucket/key'
const partSize = 64 * 1024
const bytes = randomBytes(2 * partSize + 1)
const errorXml = (code, rest = '') => `<Error><Code>${code}</Code>${rest}</Error>`
const optionsFor = ({ url }) => ({
  s3: { endpoint: url },
  gcs: { endpoint: url, token: 'token' },
  azure: { endpoint: `${url}/account`, key: 'a2V5' },
  retries: 0,
})

describe('a request is corrected and sent again', () => {
  test.each([
    [400, errorXml('AuthorizationHeaderMalformed', '<Region>eu-west-2</Region>')],
    [301, errorXml('PermanentRedirect', '<Endpoint>bucket.s3.eu-west-2.amazonaws.com</Endpoint>')],
    [400, errorXml('X', "<Message>the region 'us-east-1' is wrong; expecting 'eu-west-2'</Message>")],
  ])('if the region is only in the body: %i %s', async (status, body) => {
    const store = await serveStore(
      (_, { headers }, response) =>
        describeRequest('', headers).region !== 'eu-west-2' && response.writeHead(status).end(body),
    )
    await open(spec, 'w', { ...optionsFor(store), partSize }).write(bytes)
    expect([bytes.equals(store.object), store.steps]).toEqual([
      true,
      ['begin', 'begin', 'part', 'part', 'part', 'commit'],
    ])
  })

  test.each(['s3', 'az'])('if the clock is an hour off: %s', async (scheme) => {
    const now = new Date(Date.now() + 3600_000)
    const store = await serveStore((_, { headers }, response) => {
      const date =
        headers['x-ms-date'] ?? headers['x-amz-date'].replace(/(....)(..)(.....)(..)/, '$1-$2-$3:$4:')
      const isSkewed = !(Math.abs(Date.parse(date) - now) < 60_000)
      return isSkewed && sendError(response, 403, 'RequestTimeTooSkewed', { date: now.toUTCString() })
    })
    await open(`${scheme}://bucket/key`, 'w', optionsFor(store)).print('x')
    expect(await open(`${scheme}://bucket/key`, optionsFor(store)).text()).toBe('x')
    expect(store.steps).toEqual(['put', 'put', 'get'])
  })

  test('but not forever, if each response names another region', async () => {
    const server = await serve((_, response, index) =>
      response.writeHead(400).end(errorXml('AuthorizationHeaderMalformed', `<Region>r-${index}</Region>`)),
    )
    const error = await failure(open(spec, optionsFor(server)))
    expect([error.message, server.requests.length]).toEqual([expect.stringMatching(/another region/), 4])
  })
})

test.each([
  ['s3', 403, errorXml('SecondLevelDomainForbidden'), /addressingStyle: 'virtual'/],
  ['s3', 403, errorXml('PathStyleDomainForbidden'), /addressingStyle: 'virtual'/],
  ['s3', 400, errorXml('PathStyleRequestNotAllowed'), /addressingStyle: 'virtual'/],
  ['s3', 403, errorXml('InvalidObjectState'), /archived/],
  ['az', 409, errorXml('BlobArchived'), /archived/],
  [
    's3',
    403,
    errorXml('AccessDenied', '<Message>not authorized to perform: kms:Decrypt</Message>'),
    /KMS key/,
  ],
  ['s3', 403, errorXml('QuotaExceeded'), /is full/],
  ['s3', 403, errorXml('AllAccessDisabled'), /disabled/],
  ['az', 403, errorXml('AuthorizationFailure'), /firewall/],
  ['gs', 400, errorXml('UserProjectMissing'), /x-goog-user-project/],
  ['s3', 403, '<html>Blocked</html>', /a proxy or a firewall/],
  ['gs', 404, 'Not Found', /only Google's JSON API/],
])('%s: %i %s does not blame the credentials', async (scheme, status, body, advice) => {
  const { message } = await failure(open(`${scheme}://bucket/key`, optionsFor(await reply(body, {}, status))))
  expect(message).toMatch(advice)
  expect(message).not.toMatch(/credentials|secret/)
})

test("Azurite's response to a wrong key does not blame a firewall", async () => {
  const body = errorXml(
    'AuthorizationFailure',
    '<Message>Server failed to authenticate the request.</Message>',
  )
  const error = await failure(open('az://bucket/key', optionsFor(await reply(body, {}, 403))))
  expect(error.message).toMatch(/The key or the SAS token is wrong/)
})

test('a status text that is a sentence gets no second full stop', async () => {
  const server = await serve((_, response) =>
    response.writeHead(404, 'No such blob.').end(errorXml('BlobNotFound')),
  )
  const error = await failure(open('az://bucket/key', optionsFor(server)))
  expect(error.message).toMatch('404 No such blob. BlobNotFound: ')
})

describe('mode wx', () => {
  test.each([
    [403, errorXml('InvalidObjectState')],
    [
      400,
      errorXml(
        'InvalidRequest',
        '<Message>The object was stored using a form of Server Side Encryption.</Message>',
      ),
    ],
  ])('throws EEXIST for an object that cannot be read: %i %s', async (status, body) => {
    const error = await failure(open(spec, 'wx', optionsFor(await reply(body, {}, status))))
    expect(error.code).toBe('EEXIST')
  })

  /** Under KMS, an ETag is not a digest of the content. */
  async function loseResponse(step, content, change = () => {}) {
    const dropOnce = onFirst(step, () => 'drop-response')
    const store = await serveStore((...args) => {
      if (store.object) change(store)
      store.etag = '"opaque"'
      return dropOnce(...args)
    })
    await open(spec, 'wx', { s3: store.s3, partSize }).write(content)
    return store.object
  }

  describe.each([
    ['put', Buffer.from('small')],
    ['commit', bytes],
  ])('under KMS, when the response to the %s is lost', (step, content) => {
    test('succeeds', async () => {
      expect(content.equals(await loseResponse(step, content))).toBe(true)
    })

    test('fails if the stored object is another one of the same size', async () => {
      const error = await failure(
        loseResponse(step, content, (store) => store.put(Buffer.alloc(content.length))),
      )
      expect(error.code).toBe('EEXIST')
    })
  })
})

describe('a checksum header for the whole object', () => {
  const name = 'x-amz-checksum-sha256'
  const headers = { [name]: createHash('sha256').update(bytes).digest('base64') }

  test('is sent with an upload in one request, but not with the checks of mode wx', async () => {
    const store = await serveStore()
    await open(spec, 'wx', { s3: store.s3, headers }).write(bytes)
    expect(store.requests.map((request) => name in request.headers)).toEqual([false, false, true])
  })

  test('is refused before an upload in parts starts', async () => {
    const store = await serveStore()
    const options = { s3: store.s3, headers, partSize }
    for (const upload of [
      () => open(spec, 'w', options).write(bytes),
      () => copy(scratch()('a', bytes), spec, options),
    ]) {
      expect((await failure(upload())).message).toMatch(/x-amz-checksum-sha256 works only .* Raise partSize/)
    }
    expect(store.steps).toEqual([])
  })
})

test.each([
  ['az://bucket/folder', { 'x-ms-resource-type': 'directory' }],
  ['az://bucket/folder', { 'x-ms-meta-hdi_isfolder': 'true' }],
  ['s3://bucket/folder/', {}],
  ['gs://bucket/folder', { 'content-type': 'application/x-directory' }],
])('reading the directory %s with %j throws EISDIR', async (directory, headers) => {
  const server = await serve((request, response) =>
    request.headers.range
      ? sendError(response, 416, 'InvalidRange')
      : response.writeHead(200, { 'content-length': 0, ...headers }).end(),
  )
  expect((await failure(open(directory, optionsFor(server)))).code).toBe('EISDIR')
})

test.each([
  ['s3', '<!doctype html>', { 'content-type': 'text/html', etag: '"a"' }],
  ['gs', '<!doctype html>', {}],
  ['az', '{"status":"ok"}', { 'content-type': 'application/json' }],
])('%s: the response %s to an upload is not a success', async (scheme, body, headers) => {
  const server = await reply(body, headers)
  const error = await failure(open(`${scheme}://bucket/key`, 'w', optionsFor(server)).print('x'))
  expect(error.code).toBe('ERR_BAD_RESPONSE')
})

describe('a failed upload', () => {
  test('is not a success because an old object has the same bytes', async () => {
    const store = await serveStore((step, _, response) => {
      response.setHeader('Last-Modified', new Date('2001-01-01').toUTCString())
      return step === 'put' && sendError(response, 500, 'InternalError')
    })
    const error = await failure(open(spec, 'w', { s3: store.put('x').s3, retries: 0 }).print('x'))
    expect(error.storeCode).toBe('InternalError')
  })

  test('cannot have taken effect if there was no connection', async () => {
    const error = await failure(
      open(spec, 'w', { s3: { endpoint: 'http://127.0.0.1:1' }, retries: 0 }).print('x'),
    )
    expect(error.code).toBe('ERR_CONNECTION')
    expect(error.message).not.toMatch(/may still/)
  })

  test.each([
    ['s3', 'AccessDenied', false],
    ['s3', 'SignatureDoesNotMatch', false],
    ['gs', 'AccessDenied', true],
  ])(
    'on %s, with a lost response and then %s, may have taken effect: %s',
    async (scheme, code, isUnknown) => {
      const server = await serve((request, response, index) =>
        index === 0 ? request.socket.destroy() : sendError(response, 403, code),
      )
      const error = await failure(
        open(`${scheme}://bucket/key`, 'w', { ...optionsFor(server), retries: 1 }).print('x'),
      )
      expect([error.storeCode, /may still/.test(error.message)]).toEqual([code, isUnknown])
    },
  )

  test('reports an error from another realm, as under Jest', async () => {
    let calls = 0
    const credentials = () =>
      calls++ ? runInNewContext('throw new Error("locked")') : { accessKeyId: 'a', secretAccessKey: 'b' }
    const s3 = { ...(await serveStore()).s3, credentials }
    expect((await failure(open(spec, 'w', { s3 }).print('x'))).message).toBe('locked')
  })
})

test.each(['virtual-hosted-style', 'kms:Decrypt'])('the key %s is not taken for a cause', async (key) => {
  const details = `<Message>Not for arn:aws:s3:::bucket/${key}</Message><Key>${key}</Key>`
  const missing = await reply(errorXml('NoSuchKey', details), {}, 404)
  expect((await failure(open(spec, optionsFor(missing)))).message).toMatch(/does not exist/)
  const denied = await reply(errorXml('AccessDenied', details), {}, 403)
  const error = await failure(open(spec, 'wx', optionsFor(denied)).print('x'))
  expect(error.message).toMatch(/do not have permission/)
})

test.each([
  ['r', { method: 'DELETE' }],
  ['w', { method: 'DELETE' }],
  ['r', { json: {} }],
  ['r', { body: 'x' }],
])('mode %s with %j throws a TypeError, and sends nothing', async (mode, options) => {
  const store = (await serveStore()).put('x')
  expect(await failure(open(spec, mode, { s3: store.s3, ...options }))).toBeInstanceOf(TypeError)
  expect(store.steps).toEqual([])
})

test('the method HEAD gives the metadata and no content', async () => {
  const reader = await open(spec, { s3: (await serveStore()).put('x').s3, method: 'HEAD' })
  expect([reader.headers.get('etag'), await reader.text()]).toEqual([expect.any(String), ''])
})
