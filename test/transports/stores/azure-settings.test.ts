import { inspect } from 'node:util'
import { afterEach, describe, expect, test, vi } from 'vitest'
import { copy, createOpen } from '../../../src/index.js'
import { failure, scratch } from '../../helpers/index.js'
import { serve } from '../../helpers/servers.js'
import { firstRequest, stubEnvironment } from './capture.js'

afterEach(() => vi.unstubAllEnvs())

const HOME = 'https://home.blob.core.windows.net'
const connection = (text) => ({ AZURE_STORAGE_CONNECTION_STRING: text })
const ENVIRONMENTS = [
  { AZURE_STORAGE_ACCOUNT: 'home', AZURE_STORAGE_SAS_TOKEN: '?sig=hunter2' },
  connection('AccountName=home;SharedAccessSignature=sig=hunter2'),
  connection(`BlobEndpoint=${HOME}/;SharedAccessSignature=sig=hunter2`),
  { AZURE_STORAGE_SERVICE_ENDPOINT: `${HOME}?sig=hunter2` },
]

function requestWith(env, azure = {}, spec = 'az://box/key') {
  stubEnvironment(env)
  return firstRequest(spec, { azure })
}

test.each(ENVIRONMENTS)('the SAS in %j goes to its own account', async (env) => {
  for (const [azure, spec] of [
    [{}],
    [{ account: 'home' }],
    [{ endpoint: HOME }],
    [{}, 'abfss://box@home.dfs.core.windows.net/key'],
  ]) {
    expect((await requestWith(env, azure, spec)).url).toBe(`${HOME}/box/key?sig=hunter2`)
  }
})

test.each(ENVIRONMENTS)('the SAS in %j goes to no other account', async (env) => {
  for (const [azure, spec] of [
    [{ account: 'other' }],
    [{ endpoint: 'https://other.blob.core.windows.net' }],
    [{ endpoint: 'https://other-microsoftrouting.blob.core.windows.net' }],
    [{ endpoint: 'https://other.z6.web.core.windows.net' }],
    [{ endpoint: 'http://127.0.0.1:1/other' }],
    [{}, 'abfss://box@other.dfs.core.windows.net/key'],
  ]) {
    const error = await failure(requestWith(env, azure, spec))
    expect(error.message).toMatch(/belongs to another account or host/)
  }
})

test('a secret does not go to an account of the same name in another cloud', async () => {
  const request = requestWith(ENVIRONMENTS[1], {}, 'abfss://box@home.dfs.core.chinacloudapi.cn/key')
  expect((await failure(request)).code).toBe('ERR_NO_CREDENTIALS')
})

test.each(ENVIRONMENTS)('the SAS in %j goes to a gateway path only for a named account', async (env) => {
  const endpoint = 'https://gateway.test/blob'
  expect((await failure(requestWith(env, { endpoint }))).message).toMatch(/Pass .* azure.account/)
  const { url } = await requestWith(env, { endpoint, account: 'home' })
  expect(url).toBe(`${endpoint}/box/key?sig=hunter2`)
})

test.each([
  [
    'AccountName=home;AccountKey=a2V5',
    { endpoint: 'https://home-internetrouting.blob.core.windows.net' },
    'home',
  ],
  ['AccountName=home;AccountKey=a2V5', { endpoint: 'http://files.test' }, 'home'],
  [
    'UseDevelopmentStorage=true',
    { endpoint: 'http://azurite.test:8080/devstoreaccount1' },
    'devstoreaccount1',
  ],
  ['QueueEndpoint=https://a.test;SharedAccessSignature=x', { account: 'mine', key: 'a2V5' }, 'mine'],
  ['', { account: 'mine', key: 'a2V5', endpoint: 'http://gateway/blob' }, 'mine'],
])('with %j and %j, the request is signed for %s', async (text, azure, account) => {
  const { headers } = await requestWith(connection(text), azure)
  expect(headers.get('authorization')).toMatch(`SharedKey ${account}:`)
})

test('the signed-in identity is not used over plain HTTP', async () => {
  const error = await failure(requestWith({}, { account: 'home', endpoint: 'http://files.test' }))
  expect(error.message).toMatch(/only over HTTPS/)
})

describe('the settings of the Azure CLI', () => {
  function requestWithConfig(config, env = {}, azure = {}) {
    const at = scratch()
    at('config', config)
    return requestWith({ AZURE_CONFIG_DIR: at(), ...env }, azure)
  }
  const stored = '[storage]\naccount = home\nsas_token = sig=hunter2\n'

  test.each([
    [stored, {}, HOME],
    [`${stored}[cloud]\nname = AzureCloud`, {}, HOME],
    [`${stored}[cloud]\nname = AzureUSGovernment`, {}, 'https://home.blob.core.usgovcloudapi.net'],
    [
      '',
      { ...ENVIRONMENTS[0], AZURE_CLOUD_NAME: 'AzureChinaCloud' },
      'https://home.blob.core.chinacloudapi.cn',
    ],
    ['', { ...ENVIRONMENTS[0], AZURE_STORAGE_ACCOUNT_URL: 'https://files.test' }, 'https://files.test'],
  ])('%j with %j choose %s', async (config, env, endpoint) => {
    expect((await requestWithConfig(config, env)).url).toBe(`${endpoint}/box/key?sig=hunter2`)
  })

  test('choose the cloud of another account too', async () => {
    const config = `${stored}[cloud]\nname = AzureChinaCloud`
    const { url } = await requestWithConfig(config, {}, { account: 'other', sas: 'sig=b' })
    expect(url).toBe('https://other.blob.core.chinacloudapi.cn/box/key?sig=b')
  })

  test.each([
    [stored, { AZURE_STORAGE_ACCOUNT: 'other' }, /@azure\/identity/],
    ['', { ...ENVIRONMENTS[1], AZURE_STORAGE_AUTH_MODE: 'login' }, /@azure\/identity/],
    [`${stored}[cloud]\nname = Stack`, {}, /cloud "Stack", whose hosts are not known/],
  ])('%j with %j do not send the SAS', async (config, env, message) => {
    expect((await failure(requestWithConfig(config, env))).message).toMatch(message)
  })
})

test('a call that names two accounts is an error', async () => {
  const request = requestWith({}, { account: 'other', sas: 'sig=hunter2', endpoint: HOME })
  expect((await failure(request)).message).toMatch(/different storage accounts \(other and home\)/)
})

test.each(['https://other.blob.core.windows.net', 'http://127.0.0.1:1/other'])(
  'an environment that names its account and also %s is an error',
  async (url) => {
    const request = requestWith({ ...ENVIRONMENTS[0], AZURE_STORAGE_ACCOUNT_URL: url })
    expect((await failure(request)).message).toMatch(/names the account home, but .* names other/)
  },
)

test('the SAS in the defaults of createOpen() goes to no other account', async () => {
  const server = await serve((_, response) => response.end())
  const open = createOpen({ azure: { endpoint: `${server.url}/home`, sas: 'sig=hunter2' } })
  const error = await failure(open('az://box/key', { azure: { endpoint: `${server.url}/other` } }))
  expect([error.code, server.requests]).toEqual(['ERR_NO_CREDENTIALS', []])
})

describe('copy() between two blobs', () => {
  const blobIn = (account) => `abfss://box@${account}.dfs.core.windows.net/key`

  /** Resolves to the message of the error, which is "captured" if a request was about to be sent. */
  async function copyWith(env, azure, source, target) {
    stubEnvironment(env)
    const dispatcher = { request: () => Promise.reject(new Error('captured')) }
    return (await failure(copy(source, target, { azure, dispatcher, retries: 0 }))).message
  }

  test.each([
    [{}, { sas: 'sig=a' }, blobIn('home')],
    [{ AZURE_STORAGE_ACCOUNT: 'home' }, { sas: 'sig=a' }, 'az://box/key'],
    [{ AZURE_STORAGE_SAS_TOKEN: 'sig=a' }, undefined, blobIn('home')],
  ])('does not send the SAS in %j or %j to two accounts', async (env, azure, source) => {
    expect(await copyWith(env, azure, source, blobIn('other'))).toMatch(/would go to both home.* and other/)
  })

  test.each([
    [{ sas: 'sig=a' }, 'home'],
    [{ sas: 'sig=a' }, 'home-secondary'],
    [{ sas: 'sig=a', token: 'token' }, 'other'],
  ])('starts with %j and a source in %s', async (azure, account) => {
    expect(await copyWith({}, azure, blobIn(account), blobIn('home'))).toMatch(/captured/)
  })
})

test('a default SAS that names no account goes to the account that a call names', async () => {
  stubEnvironment({ AZURE_STORAGE_ACCOUNT: 'home' })
  const openWithSas = createOpen({ azure: { sas: 'sig=default' } })
  const request = await firstRequest('abfss://box@other.dfs.core.windows.net/key', {}, openWithSas)
  expect(request.url).toMatch(/other.*sig=default$/)
})

test.each([
  [{ endpoint: '/home', sas: 'sig=a' }, { endpoint: '/home/' }, '/home/box/key?sig=a'],
  [{ endpoint: '?sig=a', account: 'home' }, { account: 'other', sas: 'sig=b' }, '/box/key?sig=b'],
])('the defaults %j and the options %j lead to %s', async (defaults, options, path) => {
  const server = await serve((_, response) => response.end())
  const onServer = (azure) => (azure.endpoint ? { ...azure, endpoint: server.url + azure.endpoint } : azure)
  await createOpen({ azure: onServer(defaults) })('az://box/key', { azure: onServer(options) }).text()
  expect(server.requests.map((request) => request.url)).toEqual([path])
})

test.each([
  ['UseDevelopmentStorage=true', 'http://127.0.0.1:10000/devstoreaccount1', 'devstoreaccount1'],
  ['"accountname=home; AccountKey=a2V5;"', HOME, 'home'],
  [
    'DefaultEndpointsProtocol=http;AccountName=home;AccountKey=a2V5;EndpointSuffix=core.usgovcloudapi.net',
    'http://home.blob.core.usgovcloudapi.net',
    'home',
  ],
  ['BlobEndpoint=https://files.test;AccountName=home;AccountKey=a2V5', 'https://files.test', 'home'],
])('the connection string %s is used', async (text, endpoint, account) => {
  const { url, headers } = await requestWith(connection(text))
  expect([url, headers.get('authorization').split(':')[0]]).toEqual([
    `${endpoint}/box/key`,
    `SharedKey ${account}`,
  ])
})

test.each([
  ['hunter2', /Name=value pairs/],
  ['AccountKey=hunter2', /neither AccountName nor BlobEndpoint/],
  ['AccountName=a.test/;AccountKey=hunter2', /only the name of a storage account/],
  ['BlobEndpoint=a.test;SharedAccessSignature=hunter2', /must be an http: or https: URL/],
  ['DefaultEndpointsProtocol=ftp;AccountName=a;AccountKey=hunter2', /must be https or http/],
])('the connection string %s is an error that does not quote it', async (text, message) => {
  const error = await failure(requestWith(connection(text)))
  expect(error.message).toMatch(message)
  expect(inspect(error)).not.toMatch(/hunter2/)
})
