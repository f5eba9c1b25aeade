import { randomBytes } from 'node:crypto'
import { inspect } from 'node:util'
import { afterEach, describe, expect, test, vi } from 'vitest'
import { copy, createOpen, open } from '../../../src/index.js'
import { PartCutter } from '../../../src/transports/stores/parts.js'
import { collect, failure, runScript, scratch, until } from '../../helpers/index.js'
import { redirectTo, reply, serve } from '../../helpers/servers.js'
import { onFirst, refuse, serveStore } from './stand-in.js'

const partSize = 64 * 1024
const bytes = randomBytes(10 * partSize + 1)
const long = Buffer.alloc(6 * 2 ** 20, 'a line\n')
afterEach(() => vi.unstubAllEnvs())

describe.each(['s3', 'gs'])('%s:', (scheme) => {
  const spec = `${scheme}://bucket/key`
  const read = ({ s3, gcs }, more = {}) => open(spec, { s3, gcs, ...more })
  const write = ({ s3, gcs }, content, mode = 'w', more = {}) =>
    open(spec, mode, { s3, gcs, partSize, ...more }).write(content)

  test('a small object takes one request each way, and a large one goes in parts', async () => {
    const store = await serveStore()
    await write(store, 'small')
    expect([await read(store).text(), store.steps]).toEqual(['small', ['put', 'get']])
    await write(store, bytes)
    expect([
      bytes.equals(await read(store).bytes()),
      store.steps.filter((step) => step === 'part').length,
    ]).toEqual([true, 11])
  })

  test('one gets() makes one small request', async () => {
    const store = (await serveStore()).put(long)
    expect(await open(spec, { s3: store.s3, gcs: store.gcs }, (reader) => reader.gets())).toBe('a line')
    expect(store.requests.map(({ headers }) => headers.range)).toEqual(['bytes=0-131071'])
  })

  test('a long read has several ranges on their way, and no more than concurrency', async () => {
    const waiting = []
    let holds = true
    const store = await serveStore((_, request) => {
      if (holds && request.headers.range.match(/\d+/) > 2 * 2 ** 20) {
        return new Promise((resolve) => waiting.push(resolve))
      }
    })
    const reading = read(store.put(long), { partSize, concurrency: 3 }).bytes()
    await until(() => waiting.length >= 2)
    expect(waiting.length).toBeLessThanOrEqual(3)
    holds = false
    for (const resolve of waiting) resolve()
    expect(long.equals(await reading)).toBe(true)
  })

  test('a read is held to its version, also by a store that ignores conditions', async () => {
    for (const heeds of [true, false]) {
      const store = await serveStore((_, { headers }) => {
        if (!heeds) headers['if-match'] = headers['x-goog-if-generation-match'] = undefined
      })
      const reader = await read(store.put(long))
      store.put(Buffer.alloc(long.length))
      const { items, error } = await collect(reader)
      expect([error?.code, Buffer.concat(items).includes(0)]).toEqual(['ERR_CHANGED', false])
    }
  })

  test.each([
    ['throttling', 'part', (response) => refuse(response, 503, 'SlowDown', { 'retry-after': '0' })],
    ['an error inside a 200', 'commit', (response) => refuse(response, 200, 'InternalError')],
    ['a lost answer to a part', 'part', () => 'lose'],
    ['a lost answer to the commit', 'commit', () => 'lose'],
  ])('%s is got past', async (_, step, action) => {
    const store = await serveStore(onFirst(step, action))
    await write(store, bytes)
    expect([bytes.equals(store.object), store.uploads.size]).toEqual([true, 0])
  })

  test('wx whose answer is lost does not take its own object for a rival', async () => {
    const store = await serveStore(onFirst('put', () => 'lose'))
    await write(store, 'mine', 'wx')
    expect((await failure(write(store, 'later', 'wx'))).code).toBe('EEXIST')
    expect(String(store.object)).toBe('mine')
  })

  test.each([
    ['part', (response) => refuse(response, 403, 'AccessDenied'), /no right/],
    ['commit', (response) => refuse(response, 200, 'EntityTooSmall'), /Raise partSize/],
    ['commit', (response) => response.end('<html>Welcome</html>'), /did not confirm/],
  ])('a failed %s leaves the old object and no upload (%#)', async (step, action, message) => {
    const store = (await serveStore(onFirst(step, action))).put('old')
    expect((await failure(write(store, bytes))).message).toMatch(message)
    expect([String(store.object), store.uploads.size]).toEqual(['old', 0])
  })

  test("throttling that goes on is an error with the store's code", async () => {
    const store = await serveStore((_, __, response) =>
      refuse(response, 503, 'SlowDown', { 'retry-after': '0' }),
    )
    expect(await failure(read(store))).toMatchObject({
      status: 503,
      storeCode: 'SlowDown',
      message: expect.stringContaining('throttling'),
    })
  })

  test('credentials from a function are asked for at each request', async () => {
    const store = await serveStore()
    let count = 0
    const s3 = { ...store.s3, credentials: () => ({ accessKeyId: `key${++count}`, secretAccessKey: 's' }) }
    await write({ s3, gcs: { ...store.gcs, token: async () => `key${++count}` } }, bytes)
    expect(new Set(store.requests.map(({ headers }) => headers.authorization.match(/key\d+/)[0])).size).toBe(
      13,
    )
  })

  test('a redirect is not followed, and what a refusal quotes is not shown', async () => {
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

test('a part that is damaged on its way to Google is sent again', async () => {
  const store = await serveStore(onFirst('part', (_, request) => void request.body[0]++))
  await open('gs://bucket/key', 'w', { gcs: store.gcs, partSize }).write(bytes)
  expect(bytes.equals(store.object)).toBe(true)
})

test('a bucket in another region is asked again there', async () => {
  const store = await serveStore((_, { headers }, response) =>
    headers.authorization.includes('/eu-west-3/')
      ? undefined
      : refuse(response, 400, 'AuthorizationHeaderMalformed', { 'x-amz-bucket-region': 'eu-west-3' }),
  )
  await open('s3://bucket/key', 'w', { s3: store.s3 }).print('there')
  expect([await open('s3://bucket/key', { s3: store.s3 }).text(), store.steps]).toEqual([
    'there',
    ['put', 'put', 'get'],
  ])
})

test('STORAGE_EMULATOR_HOST gets no credentials', async () => {
  const store = (await serveStore()).put('local')
  vi.stubEnv('STORAGE_EMULATOR_HOST', store.host)
  expect([await open('gcs://bucket/key').text(), store.requests[0].headers.authorization]).toEqual([
    'local',
    undefined,
  ])
})

test.each([
  ['s3', 's3', '@aws-sdk/credential-provider-node'],
  ['gs', 'gcs', 'google-auth-library'],
  ['az', 'azure', '@azure/identity'],
])('%s: with no credentials names the ways to give them', async (scheme, option, library) => {
  const code = `await open('${scheme}://bucket/key', 'w', { ${option}: { endpoint: 'http://127.0.0.1:1' } })`
  const { stderr } = await runScript(code, { env: { AWS_ACCESS_KEY_ID: undefined } })
  expect(stderr).toMatch(new RegExp(`anonymous: true.*npm install ${library}[^]*ERR_NO_CREDENTIALS`))
})

test.each([
  ['s3://bucket/a/../b?c#d %', '/bucket/a/../b%3Fc%23d%20%25'],
  ['s3a://bucket//é', '/bucket//%C3%A9'],
  [new URL('s3://bucket/a%3Fb c'), '/bucket/a%3Fb%20c'],
])('%s is the path %s', async (spec, path) => {
  const store = (await serveStore()).put('x')
  await open(spec, { s3: store.s3 }).text()
  expect(store.requests[0].url).toBe(path)
})

test.each([
  ['s3://bucket', /must name a bucket and an object/],
  ['s3://id:secret@bucket/key', /credentials go in the options/],
  [new URL('s3://bucket/a?b'), /Percent-encode/],
  ['abfss://container@elsewhere.invalid/key', /host must be like/],
])('%s is refused', async (spec, message) => {
  expect((await failure(open(spec))).message).toMatch(message)
})

test("a user's transport wins over ours, and no redirect leads to a store", async () => {
  const own = createOpen({ transports: { s3: { modes: ['r'], connect: () => ({ read: () => null }) } } })
  expect(await own('s3://bucket/key').text()).toBe('')
  for (const location of ['s3://bucket/key', 'sftp://127.0.0.1:1/a']) {
    expect((await failure(open((await redirectTo(location)).url))).message).toMatch(/redirect/i)
  }
})

test('copy refuses to give one store the headers that are meant for another', async () => {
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

test('parts are sized so that a known length fits the limit of the store', () => {
  const size = 40 * 2 ** 20
  const parts = [...new PartCutter({ options: {}, size }, 2).add(Buffer.alloc(size))]
  expect(parts.map((part) => part.length)).toEqual([size / 2])
})

test('the loser of a race for wx fails, though it has the same bytes as the winner', async () => {
  const store = await serveStore(
    onFirst('put', (response) => (store.put('lock'), refuse(response, 409, 'ConditionalRequestConflict'))),
  )
  expect((await failure(open('s3://bucket/key', 'wx', { s3: store.s3 }).print('lock'))).code).toBe('EEXIST')
})

test('a bucket with Object Lock gets the Content-MD5 that it asks for', async () => {
  const complaint =
    '<Error><Code>InvalidRequest</Code><Message>Content-MD5 HTTP header is required</Message></Error>'
  const store = await serveStore(
    (step, { headers }, response) =>
      step === 'part' && !headers['content-md5'] && response.writeHead(400).end(complaint),
  )
  await open('s3://bucket/key', 'w', { s3: store.s3, partSize }).write(bytes)
  expect(bytes.equals(store.object)).toBe(true)
})

test('headers that a front end may rewrite are not signed', async () => {
  const store = (await serveStore()).put('x')
  await open('s3://bucket/key', { s3: store.s3 }).text()
  expect(store.requests[0].headers.authorization).toMatch(/SignedHeaders=host;/)
})
