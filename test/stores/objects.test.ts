import { chmodSync, cpSync, symlinkSync, readdirSync, mkdirSync } from 'node:fs'
import { inspect } from 'node:util'
import { gzipSync } from 'node:zlib'
import { Agent } from 'undici'
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest'
import { copy, open } from '../../src/index.js'
import { collect, failure, root, runScript, scratch, startProcess, success } from '../helpers/index.js'
import { reply, serve } from '../helpers/servers.js'
import {
  behavesAsAFile,
  large,
  MiB,
  resumesUploads,
  s3Store,
  send,
  sha1,
  unreliableRelay,
  unreliableUpload,
  withPort,
} from './common.js'
import { awsClient, requireTool, Servers, startAzurite, startCeph, storeTools } from './servers.js'

const servers = new Servers()
const stores = {}
const Bucket = 'bucket'
let aws, endpoint, azure, container

beforeAll(async () => {
  const [cephEndpoint, azurite] = await Promise.all([startCeph(servers), startAzurite(servers)])
  endpoint = cephEndpoint
  azure = azurite.azure
  container = azurite.container
  aws = awsClient(endpoint)
  stores.radosgw = s3Store(endpoint, aws)
  stores.Azurite = {
    ...unreliableUpload,
    port: new URL(azure.endpoint).port,
    at: (key, port) => ({
      spec: `az://bucket/${key}`,
      options: { azure: { ...azure, endpoint: withPort(azure.endpoint, port) } },
    }),
    get: (key) => container.getBlobClient(key).downloadToBuffer(),
    put: (key, body, blobContentEncoding) =>
      container.uploadBlockBlob(key, body, body.length, { blobHTTPHeaders: { blobContentEncoding } }),
    typeOf: async (key) => (await container.getBlobClient(key).getProperties()).contentType,
    // Azure cannot abort an upload. Uncommitted blocks expire on their own.
    leftovers: () => [],
  }
})
afterAll(() => servers.stop())

describe.each(['radosgw', 'Azurite'])('%s', (name) => {
  const store = () => stores[name]
  behavesAsAFile(store)
  resumesUploads(store)

  test.each(['a b+c&d=e', 'q?x#y', '100%25 %', 'é/日本/😀', "(it's)*!~", 'a//b'])(
    'the key %j is used exactly as written',
    async (key) => {
      const { spec, options } = store().at(key)
      await open(spec, 'w', options, (out) => out.print(key))
      expect([String(await store().get(key)), await open(spec, options).text()]).toEqual([key, key])
    },
  )

  test.each([5, large.length])('an object of %i bytes is stored with its Content-Type', async (size) => {
    const { spec, options } = store().at('typed')
    await open(spec, 'w', { ...options, headers: { 'Content-Type': 'text/csv' } }, (out) =>
      send(out, large.subarray(0, size)),
    )
    expect([
      await store().typeOf('typed'),
      await open(spec, options, (reader) => reader.contentType),
    ]).toEqual(['text/csv', 'text/csv'])
  })

  test('an object with Content-Encoding: gzip is decompressed once', async () => {
    const text = large.toString('hex', 0, MiB)
    for (const key of ['labeled', 'labeled.gz']) {
      await store().put(key, gzipSync(text), 'gzip')
      const { spec, options } = store().at(key)
      expect(sha1(await open(spec, options).text())).toBe(sha1(text))
    }
  })

  test('replacing an object during a read throws, and no bytes of the new object are returned', async () => {
    await store().put('moving', large)
    const { spec, options } = store().at('moving')
    const reader = await open(spec, options)
    await store().put('moving', Buffer.alloc(large.length))
    const { items, error } = await collect(reader)
    const received = Buffer.concat(items)
    expect([error?.code, sha1(received)]).toEqual(['ERR_CHANGED', sha1(large.subarray(0, received.length))])
  })

  test('a missing bucket is reported differently from a missing object', async () => {
    const { spec, options } = store().at('key')
    const error = await failure(
      open(spec.replace('bucket', 'nothing'), 'w', options, (out) => out.print('x')),
    )
    expect(error.message).toMatch(/(NoSuchBucket|ContainerNotFound): The bucket does not exist/)
  })
})

test('copy() streams from one store to another, and compresses on the way', async () => {
  await stores.radosgw.put('source', large)
  await copy('s3://bucket/source', 'az://bucket/target.gz', { s3: { endpoint }, azure })
  expect(sha1(await open('az://bucket/target.gz', { azure }).bytes())).toBe(sha1(large))
})

test('the key x/../y is not normalized', async () => {
  await open('s3://bucket/x/../y', 'w', { s3: { endpoint } }, (out) => out.print('dots'))
  expect((await aws.listObjectsV2({ Bucket, Prefix: 'x/' })).Contents.map(({ Key }) => Key)).toEqual([
    'x/../y',
  ])
})

test('the bucket of a Ceph tenant is read and written as tenant:bucket', async () => {
  const credentials = { accessKeyId: 'ann', secretAccessKey: 'ann' }
  await awsClient(endpoint, { credentials }).createBucket({ Bucket: 'shared' })
  const s3 = { endpoint, credentials }
  await copy(scratch()('large', large), 's3://team:shared/key', { s3 })
  for (const spec of ['s3://team:shared/key', 's3://shared/key']) {
    expect(sha1(await open(spec, { s3 }).bytes())).toBe(sha1(large))
  }
})

test('radosgw accepts the bucket in the host name', async () => {
  const hosts = []
  const lookup = (host, _, callback) => {
    hosts.push(host)
    callback(null, [{ address: '127.0.0.1', family: 4 }])
  }
  const s3 = { endpoint: endpoint.replace('127.0.0.1', 'localhost'), addressingStyle: 'virtual' }
  await open('s3://bucket/virtual', 'w', { s3, dispatcher: new Agent({ connect: { lookup } }) }).print(
    'hosted',
  )
  expect([String(await stores.radosgw.get('virtual')), hosts]).toEqual(['hosted', ['bucket.localhost']])
})

test.each(['é.txt', '日本語\u3000😀.txt'])(
  'radosgw stores %s in Content-Disposition as UTF-8',
  async (name) => {
    const headers = { 'Content-Disposition': `attachment; filename="${name}"`, 'x-amz-meta-name': name }
    for (const bytes of [large.subarray(0, 5), large]) {
      await open('s3://bucket/named', 'w', { s3: { endpoint }, headers }, (out) => send(out, bytes))
      const { ContentDisposition } = await aws.headObject({ Bucket, Key: 'named' })
      expect(Buffer.from(ContentDisposition, 'latin1').toString()).toBe(headers['Content-Disposition'])
    }
  },
)

test('the version option reads an older version', async () => {
  await aws.createBucket({ Bucket: 'versions' })
  await aws.putBucketVersioning({ Bucket: 'versions', VersioningConfiguration: { Status: 'Enabled' } })
  const { VersionId: version } = await aws.putObject({ Bucket: 'versions', Key: 'a', Body: large })
  await aws.putObject({ Bucket: 'versions', Key: 'a', Body: 'new' })
  expect(sha1(await open('s3://versions/a', { s3: { endpoint }, version }).bytes())).toBe(sha1(large))
})

describe('credentials', () => {
  beforeAll(() => Promise.all(Object.values(stores).map((store) => store.put('hello', Buffer.from('hello')))))
  const print = (spec) => `console.log(await open('${spec}').text())`
  const noKeys = { AWS_ACCESS_KEY_ID: undefined, AWS_SECRET_ACCESS_KEY: undefined }

  test.each([
    [{ accessKeyId: 'test-key', secretAccessKey: 'hunter2' }, /SignatureDoesNotMatch: The secret is wrong/],
    [
      { accessKeyId: 'nobody', secretAccessKey: 'hunter2' },
      /InvalidAccessKeyId: The store does not recognize/,
    ],
    [
      { accessKeyId: 'stranger', secretAccessKey: 'test-secret' },
      /AccessDenied: These credentials do not have permission/,
    ],
  ])('%j is rejected with an error that gives the cause and no secret', async (credentials, message) => {
    const error = await failure(open('s3://bucket/hello', { s3: { endpoint, credentials } }))
    expect(error.message).toMatch(message)
    expect(inspect(error, { depth: 9, showHidden: true })).not.toMatch(/hunter2|test-secret|Signature=/)
  })

  test.each(['radosgw', 'Azurite'])('%s works with a system clock that is an hour slow', async (name) => {
    // The correction is remembered for the origin, so this test uses another one.
    const { port } = await unreliableRelay(stores[name].port, 'down', Infinity)
    const { spec, options } = stores[name].at('hello', port)
    vi.setSystemTime(Date.now() - 3600_000)
    expect(await open(spec, options).text().finally(vi.useRealTimers)).toBe('hello')
  })

  test('a public object is read anonymously', async () => {
    await aws.putObject({ Bucket, Key: 'public', Body: 'all', ACL: 'public-read' })
    expect(await open('s3://bucket/public', { s3: { endpoint, anonymous: true } }).text()).toBe('all')
  })

  test('an AWS profile alone provides the endpoint and credentials', async () => {
    const at = scratch()
    const env = {
      ...noKeys,
      AWS_ENDPOINT_URL: undefined,
      AWS_PROFILE: 'work',
      AWS_CONFIG_FILE: at(
        'config',
        `[default]\nregion = x\n[profile work]\r\nendpoint_url = ${endpoint}\r\n`,
      ),
      AWS_SHARED_CREDENTIALS_FILE: at(
        'keys',
        '\ufeff[work]\naws_access_key_id=test-key\naws_secret_access_key = test-secret # mine\n',
      ),
    }
    expect(await runScript(print('s3://bucket/hello'), { env })).toEqual(success('hello\n'))
  })

  test('an Azure connection string works with a key or a shared access signature', async () => {
    const permissions = requireTool('@azure/storage-blob').ContainerSASPermissions.parse('r')
    const { search } = new URL(
      await container.generateSasUrl({ permissions, expiresOn: new Date(Date.now() + 3600_000) }),
    )
    for (const secret of [
      `AccountName=test;AccountKey=${azure.key}`,
      `SharedAccessSignature=${search.slice(1)}`,
    ]) {
      const env = { AZURE_STORAGE_CONNECTION_STRING: `BlobEndpoint=${azure.endpoint};${secret};` }
      expect(await runScript(print('az://bucket/hello'), { env })).toEqual(success('hello\n'))
    }
    const error = await failure(
      open('az://bucket/hello', 'w', { azure: { endpoint: azure.endpoint, sas: search } }, () => {}),
    )
    expect(error.status).toBe(403)
    expect(inspect(error, { depth: 9, showHidden: true })).not.toMatch(/sig=/)
  })

  /** Runs a script in a directory where the optional cloud SDKs are installed next to the package. */
  function runWithPeers(code, env) {
    const at = scratch()
    cpSync(`${root}dist`, at('dist'), { recursive: true })
    mkdirSync(at('node_modules'))
    for (const name of ['undici', 'aws4']) {
      symlinkSync(`${root}node_modules/${name}`, at(`node_modules/${name}`))
    }
    for (const name of readdirSync(storeTools()).filter((name) =>
      /^(@aws-sdk|@azure|google-auth-library)$/.test(name),
    )) {
      symlinkSync(`${storeTools()}/${name}`, at(`node_modules/${name}`))
    }
    at('package.json', '{ "type": "module" }')
    return startProcess(
      process.execPath,
      ['--no-warnings', at('main.js', `import { open } from './dist/index.js'\n${code}`)],
      { env },
    ).done
  }

  const echoAuthorization = () => serve((request, response) => response.end(request.headers.authorization))

  test("the AWS SDK gets a container's role, and no other identity", async () => {
    const role = { AccessKeyId: 'role', SecretAccessKey: 's', Token: 't', Expiration: '2100-01-01T00:00:00Z' }
    const env = {
      ...noKeys,
      AWS_ENDPOINT_URL: (await echoAuthorization()).url,
      AWS_CONTAINER_CREDENTIALS_FULL_URI: (await reply(JSON.stringify(role))).url,
    }
    expect((await runWithPeers(print('s3://bucket/hello'), env)).stdout).toMatch(/Credential=role\//)
  })

  test('the AWS SDK gets credentials by single sign-on, which comes before the keys of the profile', async () => {
    const at = scratch()
    const roleCredentials = {
      accessKeyId: 'sso',
      secretAccessKey: 's',
      sessionToken: 't',
      expiration: 4102444800000,
    }
    const settings =
      'sso_start_url = https://start.test\nsso_region = us-east-1\nsso_account_id = 1\nsso_role_name = a'
    const env = {
      ...noKeys,
      HOME: at(),
      AWS_ENDPOINT_URL: (await reply(JSON.stringify({ roleCredentials }))).url,
      AWS_ENDPOINT_URL_S3: (await echoAuthorization()).url,
      AWS_CONFIG_FILE: at(
        'config',
        `[default]\n${settings}\naws_access_key_id = a\naws_secret_access_key = b`,
      ),
    }
    expect((await runWithPeers(print('s3://bucket/hello'), env)).stderr).toMatch(/aws sso login/)
    mkdirSync(at('.aws/sso/cache'), { recursive: true })
    const token = { accessToken: 'token', expiresAt: '2100-01-01T00:00:00Z' }
    at(`.aws/sso/cache/${sha1('https://start.test')}.json`, JSON.stringify(token))
    expect((await runWithPeers(print('s3://bucket/hello'), env)).stdout).toMatch(/Credential=sso\//)
  })

  /** Returns the variables for a workload identity that gets the token "granted". `fields` are added to its key file. */
  async function workloadIdentity(fields) {
    const at = scratch()
    const tokens = await reply('{"access_token":"granted","expires_in":3600}', {
      'content-type': 'application/json',
    })
    const account = {
      type: 'external_account',
      audience: 'test',
      subject_token_type: 'urn:ietf:params:oauth:token-type:jwt',
      token_url: tokens.url,
      credential_source: { file: at('identity', 'me') },
      ...fields,
    }
    return {
      GOOGLE_APPLICATION_CREDENTIALS: at('account.json', JSON.stringify(account)),
      GOOGLE_CLOUD_PROJECT: 'test',
    }
  }

  test('the Google SDK provides the token and the quota project of a workload identity', async () => {
    const env = await workloadIdentity({ quota_project_id: 'payer' })
    const store = await echoAuthorization()
    const code = `console.log(await open('gs://b/k', { gcs: { endpoint: '${store.url}' } }).text())`
    expect(await runWithPeers(code, env)).toEqual(success('Bearer granted\n'))
    expect(store.requests[0].headers['x-goog-user-project']).toBe('payer')
  })

  test.each([
    [undefined, /credentials are for googleapis.com, but the request would go to other.test/],
    ['other.test', /captured https:\/\/storage.other.test/],
  ])('a Google key file for the universe %s is used only there', async (universe, message) => {
    const identity = await workloadIdentity({ universe_domain: universe })
    const env = { ...identity, GOOGLE_CLOUD_UNIVERSE_DOMAIN: 'other.test' }
    const code = `const dispatcher = { request: ({ origin }) => Promise.reject(new Error('captured ' + origin)) }
      await open('gs://b/k', { dispatcher }).catch((error) => console.log(error.message))`
    expect((await runWithPeers(code, env)).stdout).toMatch(message)
  })

  test('the Azure SDK gets a token from the az command', async () => {
    const at = scratch()
    chmodSync(at('az', `#!/bin/sh\necho '{"accessToken":"granted","expires_on":4102444800}'`), 0o755)
    const env = { AZURE_TOKEN_CREDENTIALS: 'AzureCliCredential', PATH: `${at()}:${process.env.PATH}` }
    const code = `console.log(await open('az://b/k', { azure: { endpoint: '${(await echoAuthorization()).url}' } }).text())`
    expect(await runWithPeers(code, env)).toEqual(success('Bearer granted\n'))
  })
})
