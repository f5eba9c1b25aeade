import { randomBytes } from 'node:crypto'
import { inspect } from 'node:util'
import { afterEach, describe, expect, test, vi } from 'vitest'
import { copy, createOpen, open } from '../../../src/index.js'
import { s3Provider } from '../../../src/transports/stores/aws/s3.js'
import { PartSplitter } from '../../../src/transports/stores/writing/parts.js'
import { collect, failure, runScript, scratch, until } from '../../helpers/index.js'
import { redirectTo, reply, serve } from '../../helpers/servers.js'
import { firstRequest } from './capture.js'
import { onFirst, sendError, serveStore } from './stand-in.js'

const partSize = 64 * 1024
const bytes = randomBytes(10 * partSize + 1)
const largeText = Buffer.alloc(6 * 2 ** 20, 'a line\n')
afterEach(() => vi.unstubAllEnvs())

describe.each(['s3', 'gs'])('%s:', (scheme) => {
  const spec = `${scheme}://bucket/key`
  const read = ({ s3, gcs }, options = {}) => open(spec, { s3, gcs, ...options })
  const write = ({ s3, gcs }, content, mode = 'w', options = {}) =>
    open(spec, mode, { s3, gcs, partSize, ...options }).write(content)

  test('a small object is written and read with one request each, and a large one is uploaded in parts', async () => {
    const store = await serveStore()
    await write(store, 'small')
    expect([await read(store).text(), store.steps]).toEqual(['small', ['put', 'get']])
    await write(store, bytes)
    expect([
      bytes.equals(await read(store).bytes()),
      store.steps.filter((step) => step === 'part').length,
    ]).toEqual([true, 11])
  })

  test('reading one line makes one small range request', async () => {
    const store = (await serveStore()).put(largeText)
    expect(await open(spec, { s3: store.s3, gcs: store.gcs }, (reader) => reader.gets())).toBe('a line')
    expect(store.requests.map(({ headers }) => headers.range)).toEqual(['bytes=0-131071'])
  })

  test('a long read requests several ranges in parallel, up to the concurrency limit', async () => {
    const waiting = []
    let delayResponses = true
    const store = await serveStore((_, request) => {
      if (delayResponses && request.headers.range.match(/\d+/) > 2 * 2 ** 20) {
        return new Promise((resolve) => waiting.push(resolve))
      }
    })
    const reading = read(store.put(largeText), { partSize, concurrency: 3 }).bytes()
    await until(() => waiting.length >= 2)
    expect(waiting.length).toBeLessThanOrEqual(3)
    delayResponses = false
    for (const resolve of waiting) resolve()
    expect(largeText.equals(await reading)).toBe(true)
  })

  test('a read throws if the object changes, even if the store ignores conditional headers', async () => {
    for (const honorsConditions of [true, false]) {
      const store = await serveStore((_, { headers }) => {
        if (honorsConditions) return
        headers['if-match'] = undefined
        headers['x-goog-if-generation-match'] = undefined
      })
      const reader = await read(store.put(largeText))
      store.put(Buffer.alloc(largeText.length))
      const { items, error } = await collect(reader)
      expect([error?.code, Buffer.concat(items).includes(0)]).toEqual(['ERR_CHANGED', false])
    }
  })

  test.each([
    ['throttling', 'part', (response) => sendError(response, 503, 'SlowDown', { 'retry-after': '0' })],
    [
      'an error in the body of a 200 response',
      'commit',
      (response) => sendError(response, 200, 'InternalError'),
    ],
    ['a lost response to a part', 'part', () => 'drop-response'],
    ['a lost response to the commit', 'commit', () => 'drop-response'],
  ])('an upload recovers from %s', async (_, step, action) => {
    const store = await serveStore(onFirst(step, action))
    await write(store, bytes)
    expect([bytes.equals(store.object), store.uploads.size]).toEqual([true, 0])
  })

  test('mode wx does not throw EEXIST for its own object after a lost response', async () => {
    const store = await serveStore(onFirst('put', () => 'drop-response'))
    await write(store, 'mine', 'wx')
    expect((await failure(write(store, 'later', 'wx'))).code).toBe('EEXIST')
    expect(String(store.object)).toBe('mine')
  })

  test.each([
    ['part', (response) => sendError(response, 403, 'AccessDenied'), /do not have permission/],
    ['commit', (response) => sendError(response, 200, 'EntityTooSmall'), /Raise partSize/],
    ['commit', (response) => response.end('<html>Welcome</html>'), /did not confirm/],
  ])(
    'a failed %s keeps the old object and leaves no incomplete upload (%#)',
    async (step, action, message) => {
      const store = (await serveStore(onFirst(step, action))).put('old')
      expect((await failure(write(store, bytes))).message).toMatch(message)
      expect([String(store.object), store.uploads.size]).toEqual(['old', 0])
    },
  )

  test("persistent throttling throws an error with the store's error code", async () => {
    const store = await serveStore((_, __, response) =>
      sendError(response, 503, 'SlowDown', { 'retry-after': '0' }),
    )
    expect(await failure(read(store))).toMatchObject({
      status: 503,
      storeCode: 'SlowDown',
      message: expect.stringContaining('throttling'),
    })
  })

  test('a credentials function is called for every request', async () => {
    const store = await serveStore()
    let count = 0
    const s3 = { ...store.s3, credentials: () => ({ accessKeyId: `key${++count}`, secretAccessKey: 's' }) }
    await write({ s3, gcs: { ...store.gcs, token: async () => `key${++count}` } }, bytes)
    const keys = store.requests.map(({ headers }) => headers.authorization.match(/key\d+/)[0])
    expect(new Set(keys).size).toBe(13)
  })

  test('a redirect is not followed, and secrets that the error response quotes are not exposed', async () => {
    const other = await reply('')
    const { url } = await serve((request, response) =>
      response
        .writeHead(307, { location: other.url })
        .end(`<Error><Code>X</Code>${JSON.stringify(request.headers)}</Error>`),
    )
    const credentials = { accessKeyId: 'id', secretAccessKey: 'hunter1', sessionToken: 'hunter2' }
    const error = await failure(
      read({ s3: { endpoint: url, credentials }, gcs: { endpoint: url, token: 'hunter2' } }),
    )
    expect([error.status, other.requests]).toEqual([307, []])
    expect(inspect(error, { depth: 9, showHidden: true })).not.toMatch(/hunter|Signature/)
  })
})

test('a part that is corrupted on its way to Google is sent again', async () => {
  const store = await serveStore(
    onFirst('part', (_, request) => {
      request.body[0]++
    }),
  )
  await open('gs://bucket/key', 'w', { gcs: store.gcs, partSize }).write(bytes)
  expect(bytes.equals(store.object)).toBe(true)
})

test('a request for a bucket in another region is repeated in that region', async () => {
  const store = await serveStore((_, { headers }, response) =>
    headers.authorization.includes('/eu-west-3/')
      ? undefined
      : sendError(response, 400, 'AuthorizationHeaderMalformed', { 'x-amz-bucket-region': 'eu-west-3' }),
  )
  await open('s3://bucket/key', 'w', { s3: store.s3 }).print('there')
  expect([await open('s3://bucket/key', { s3: store.s3 }).text(), store.steps]).toEqual([
    'there',
    ['put', 'put', 'get'],
  ])
})

test('no credentials are sent to STORAGE_EMULATOR_HOST', async () => {
  const store = (await serveStore()).put('local')
  vi.stubEnv('STORAGE_EMULATOR_HOST', store.host)
  expect([await open('gcs://bucket/key').text(), store.requests[0].headers.authorization]).toEqual([
    'local',
    undefined,
  ])
})

test("Google's default credentials are not sent to another machine over plain HTTP", async () => {
  const request = await firstRequest('gs://bucket/key', { gcs: { endpoint: 'http://emulator.test' } })
  expect([request.url, request.headers.has('authorization')]).toEqual([
    'http://emulator.test/bucket/key',
    false,
  ])
})

test.each([
  ['s3', 's3', '@aws-sdk/credential-provider-node'],
  ['gs', 'gcs', 'google-auth-library'],
  ['az', 'azure', '@azure/identity'],
])('%s: without credentials, the error explains how to provide them', async (scheme, option, library) => {
  const code = `await open('${scheme}://bucket/key', 'w', { ${option}: { endpoint: 'http://127.0.0.1:1' } })`
  const { stderr } = await runScript(code, { env: { AWS_ACCESS_KEY_ID: undefined } })
  expect(stderr).toMatch(new RegExp(`anonymous: true.*npm install ${library}[^]*ERR_NO_CREDENTIALS`))
})

test.each([
  ['s3://bucket/a/../b?c#d %', '/bucket/a/../b%3Fc%23d%20%25'],
  ['s3a://bucket//é', '/bucket//%C3%A9'],
  [new URL('s3://bucket/a%3Fb c'), '/bucket/a%3Fb%20c'],
])('%s is requested as %s', async (spec, path) => {
  const store = (await serveStore()).put('x')
  await open(spec, { s3: store.s3 }).text()
  expect(store.requests[0].url).toBe(path)
})

test.each([
  ['s3://bucket', /must name a bucket and an object/],
  ['s3://id:secret@bucket/key', /credentials go in the options/],
  [new URL('s3://bucket/a?b'), /Percent-encode/],
  ['abfss://container@elsewhere.invalid/key', /host must look like/],
])('%s is rejected', async (spec, message) => {
  expect((await failure(open(spec))).message).toMatch(message)
})

test('a custom transport overrides the built-in one, and redirects to store or SFTP URLs are rejected', async () => {
  const customOpen = createOpen({
    transports: { s3: { modes: ['r'], connect: () => ({ read: () => null }) } },
  })
  expect(await customOpen('s3://bucket/key').text()).toBe('')
  for (const location of ['s3://bucket/key', 'sftp://127.0.0.1:1/a']) {
    expect((await failure(open((await redirectTo(location)).url))).message).toMatch(/redirect/i)
  }
})

test('copy() sends headers to a single remote side, and throws if they would go to both sides', async () => {
  const store = await serveStore()
  await copy(scratch()('a', 'x'), 's3://bucket/key', {
    s3: store.s3,
    headers: { 'x-amz-request-payer': 'requester' },
  })
  expect(store.requests[0].headers['x-amz-request-payer']).toBe('requester')
  const copying = copy('s3://bucket/key', store.url, {
    s3: store.s3,
    headers: { 'x-amz-server-side-encryption-customer-key': 'k' },
  })
  expect((await failure(copying)).message).toMatch(/would go to both/)
})

test("if the total size is known, parts are sized to fit the store's limit on their number", () => {
  const size = 40 * 2 ** 20
  const parts = [...new PartSplitter({ options: {}, size }, { maxParts: 2 }).add(Buffer.alloc(size))]
  expect(parts.map((part) => part.length)).toEqual([size / 2])
})

test.each([
  ['https://s3.example.com', 2],
  ['https://account.r2.cloudflarestorage.com', 1],
])('after 1,000 parts of an upload to %s, the part size is multiplied by %i', (endpoint, factor) => {
  const provider = s3Provider({ bucket: 'bucket', key: 'key' }, { s3: { endpoint, anonymous: true } })
  const splitter = new PartSplitter({ options: {} }, provider)
  const firstSize = splitter.partSize
  for (let count = 0; count < 1000; count++) splitter.takePart()
  expect(splitter.partSize).toBe(firstSize * factor)
})

test('the loser of a wx race gets EEXIST, even if it wrote the same bytes as the winner', async () => {
  const store = await serveStore(
    onFirst('put', (response) => {
      store.put('lock')
      return sendError(response, 409, 'ConditionalRequestConflict')
    }),
  )
  expect((await failure(open('s3://bucket/key', 'wx', { s3: store.s3 }).print('lock'))).code).toBe('EEXIST')
})

test('Content-MD5 is sent when a bucket with Object Lock requires it', async () => {
  const errorBody =
    '<Error><Code>InvalidRequest</Code><Message>Content-MD5 HTTP header is required</Message></Error>'
  const store = await serveStore(
    (step, { headers }, response) =>
      step === 'part' && !headers['content-md5'] && response.writeHead(400).end(errorBody),
  )
  await open('s3://bucket/key', 'w', { s3: store.s3, partSize }).write(bytes)
  expect(bytes.equals(store.object)).toBe(true)
})

test('headers that a front end may rewrite are not signed', async () => {
  const store = (await serveStore()).put('x')
  await open('s3://bucket/key', { s3: store.s3 }).text()
  expect(store.requests[0].headers.authorization).toMatch(/SignedHeaders=host;/)
})
