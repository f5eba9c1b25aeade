// The expected values are those of the AWS CLI. test/stores/aws-settings.test.ts compares with the real tools.
import { mkdirSync } from 'node:fs'
import { afterEach, expect, test, vi } from 'vitest'
import { failure, scratch } from '../../helpers/index.js'
import { awsEnvironment, firstRequest, keys, stubEnvironment } from './capture.js'

afterEach(() => vi.unstubAllEnvs())

const ACCESS_POINT = 'arn:aws:s3:eu-west-1:123456789012:accesspoint/point'
const profile = (...lines) => `[default]\n${lines.join('\n')}\n`

function requestWith({ bucket = 'bucket', s3, ...settings }) {
  stubEnvironment(awsEnvironment({ credentials: profile(keys('id')), ...settings }))
  return firstRequest(`s3://${bucket}/key`, { s3 })
}

test.each([
  [{}, 'https://bucket.s3.us-east-1.amazonaws.com/key'],
  [{ env: { AWS_REGION: 'aws-global' } }, 'https://bucket.s3.amazonaws.com/key'],
  [{ env: { AWS_REGION: 'cn-north-1' } }, 'https://bucket.s3.cn-north-1.amazonaws.com.cn/key'],
  [{ env: { AWS_REGION: 'eusc-de-east-1' } }, 'https://bucket.s3.eusc-de-east-1.amazonaws.eu/key'],
  [{ env: { AWS_USE_FIPS_ENDPOINT: 'TRUE' } }, 'https://bucket.s3-fips.us-east-1.amazonaws.com/key'],
  [
    { config: profile('use_dualstack_endpoint = true') },
    'https://bucket.s3.dualstack.us-east-1.amazonaws.com/key',
  ],
  [
    { config: profile('s3 =', '  use_accelerate_endpoint = true') },
    'https://bucket.s3-accelerate.amazonaws.com/key',
  ],
  [{ bucket: 'with.dots' }, 'https://s3.us-east-1.amazonaws.com/with.dots/key'],
  [{ bucket: ACCESS_POINT }, 'https://point-123456789012.s3-accesspoint.eu-west-1.amazonaws.com/key'],
  [{ s3: { addressingStyle: 'path' } }, 'https://s3.us-east-1.amazonaws.com/bucket/key'],
  [{ s3: { endpoint: 'https://a.test', addressingStyle: 'virtual' } }, 'https://bucket.a.test/key'],
  [{ s3: { endpoint: 'http://127.0.0.1:1', addressingStyle: 'virtual' } }, 'http://127.0.0.1:1/bucket/key'],
  [{ bucket: 'tenant:bucket', s3: { endpoint: 'https://a.test' } }, 'https://a.test/tenant%3Abucket/key'],
  [
    { config: profile('endpoint_url = https://a.test', 's3 =', '\taddressing_style = virtual') },
    'https://bucket.a.test/key',
  ],
  [
    {
      config: `${profile('services = x', 'endpoint_url = https://a.test')}[services x]\ns3 =\n  endpoint_url = https://b.test`,
    },
    'https://b.test/bucket/key',
  ],
  [
    {
      config: `[plugins]\nendpoint = awscli_plugin_endpoint\n${profile('s3 =', ' endpoint_url = https://a.test')}`,
    },
    'https://a.test/bucket/key',
  ],
  [
    {
      config: profile('ignore_configured_endpoint_urls = true'),
      env: { AWS_ENDPOINT_URL: 'https://a.test' },
    },
    'https://bucket.s3.us-east-1.amazonaws.com/key',
  ],
  [
    { config: profile('output = json', '  region = eu-west-1') },
    'https://bucket.s3.us-east-1.amazonaws.com/key',
  ],
  [{ config: profile('s3.addressing_style = path') }, 'https://bucket.s3.us-east-1.amazonaws.com/key'],
  [
    {
      config: profile('s3 =', ' addressing_style = path'),
      credentials: profile(keys('id'), 's3 =', ' max_concurrent_requests = 3'),
    },
    'https://bucket.s3.us-east-1.amazonaws.com/key',
  ],
  [{ config: profile('Endpoint_URL: https://a.test/base/') }, 'https://a.test/base/bucket/key'],
  [{ config: '[DEFAULT]\nendpoint_url = https://a.test\n[default]' }, 'https://a.test/bucket/key'],
  [
    { config: '\ufeff[default] ; mine\r\nendpoint_url=https://a.test # ours\r\n' },
    'https://a.test/bucket/key',
  ],
  [
    {
      config: '[profile "my work"]\nendpoint_url = https://a.test\n' + keys('id'),
      env: { AWS_PROFILE: 'my work' },
    },
    'https://a.test/bucket/key',
  ],
])('%j is addressed to %s', async (settings, url) => {
  expect((await requestWith(settings)).url).toBe(url)
})

test.each([
  [{ env: { AWS_PROFILE: 'typo' } }, /AWS_PROFILE names the profile "typo", which does not exist/],
  [{ config: '[work]\nregion = x', env: { AWS_PROFILE: 'work' } }, /its heading must be \[profile work\]/],
  [{ config: '[default\nendpoint_url = https://a.test' }, /line 1 of .* must be a heading/],
  [{ config: '[profile a]\n[default\nendpoint_url = https://a.test' }, /line 2 of .* must be a heading/],
  [{ config: 'endpoint_url = https://a.test' }, /line 1 of .* must be a heading/],
  [{ config: Buffer.from('\ufeff[default]', 'utf16le') }, /must be saved as UTF-8/],
  [
    {
      config: '[profile r2]\nendpoint_url = https://a.test',
      env: { AWS_PROFILE: 'r22' },
      s3: { credentials: { accessKeyId: 'a', secretAccessKey: 'b' } },
    },
    /"r22", which does not exist/,
  ],
  [{ bucket: 'minio:sec/ret@bucket' }, /^This s3: URL seems to contain credentials/],
  [
    { credentials: profile(keys('id'), '  endpoint_url = https://a.test') },
    /secret key contains a line break/,
  ],
  [{ config: profile('endpoint_url = https://a.test/', '  region = auto') }, /on one line/],
  [{ config: profile('region = auto', '  endpoint_url = https://a.test') }, /must be a name such as/],
  [{ config: profile('services = x') }, /no section \[services x\]/],
  [{ config: profile('endpoint_url https://a.test') }, /line 2 of .*config is not a valid setting/],
  [{ config: profile('endpoint_url = a.test') }, /^endpoint_url in .* must be an http: or https: URL/],
  [
    { env: { AWS_ENDPOINT_URL: 'https://a.test', AWS_ENDPOINT_URL_S3: 'a:1' } },
    /^AWS_ENDPOINT_URL_S3 must be/,
  ],
  [{ config: profile('s3 =', ' addressing_style = host') }, /must be auto, path or virtual/],
  [{ env: { AWS_REGION: 'a.test/' } }, /must be a name such as us-east-1/],
  [{ env: { AWS_REGION: 'cn-north-1', AWS_USE_FIPS_ENDPOINT: 'true' } }, /no FIPS endpoints/],
  [{ env: { AWS_CA_BUNDLE: '/missing.pem' } }, /Cannot read the file that AWS_CA_BUNDLE/],
  [{ bucket: 'fast--use1-az4--x-s3' }, /S3 Express directory buckets are not supported/],
  [{ bucket: 'arn:aws:s3::123456789012:accesspoint/a.mrap' }, /Multi-Region Access Points are not supported/],
  [{ bucket: 'arn:aws:s3-outposts:us-east-1:123456789012:outpost' }, /Outposts is not supported/],
  [{ bucket: 'arn:aws:s3:::bucket' }, /only the ARN of an access point/],
  [{ bucket: ACCESS_POINT, env: { AWS_S3_USE_ARN_REGION: 'false' } }, /s3_use_arn_region is false/],
  [{ bucket: 'tenant:bucket' }, /needs a store such as Ceph/],
  [{ s3: { addressingStyle: 'host' } }, /s3.addressingStyle/],
])('%j is an error, and no request is made', async (settings, message) => {
  expect((await failure(requestWith(settings))).message).toMatch(message)
})

test.each([
  ['AWS_CONFIG_FILE', { url: 'https://s3.us-east-1.amazonaws.com/b/k', keyId: 'credentials' }],
  ['AWS_SHARED_CREDENTIALS_FILE', { url: 'https://a.test/b/k', keyId: 'config' }],
])('if %s is empty, the file in the home directory is not read', async (variable, expected) => {
  const at = scratch()
  mkdirSync(at('.aws'))
  const settings = {
    config: profile('endpoint_url = https://a.test', keys('config')),
    credentials: profile(keys('credentials')),
    env: { HOME: at(), [variable]: '' },
  }
  stubEnvironment(awsEnvironment(settings, (name, content) => at(`.aws/${name}`, content)))
  expect(await firstRequest('s3://b/k')).toMatchObject(expected)
})

test('a bad line in another profile does not matter', async () => {
  const { keyId } = await requestWith({ config: '[profile other]\nnot a setting\n' })
  expect(keyId).toBe('id')
})

test('options that name the endpoint and the identity need no valid profile', async () => {
  const s3 = { endpoint: 'https://a.test', credentials: { accessKeyId: 'mine', secretAccessKey: 'x' } }
  const request = await requestWith({ s3, env: { AWS_PROFILE: 'typo' } })
  expect(request).toMatchObject({ url: 'https://a.test/bucket/key', keyId: 'mine' })
})

test('the next open() sees a changed file', async () => {
  const at = scratch()
  for (const id of ['first', 'second']) {
    stubEnvironment(
      awsEnvironment({ credentials: profile(keys(id), `endpoint_url = https://${id}.test`) }, at),
    )
    expect(await firstRequest('s3://b/k')).toMatchObject({ url: `https://${id}.test/b/k`, keyId: id })
  }
})
