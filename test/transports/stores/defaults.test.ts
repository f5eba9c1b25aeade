import { afterEach, expect, test, vi } from 'vitest'
import { checkOptions } from '../../../src/spec/options/check-options.js'
import { createOpen } from '../../../src/index.js'
import { s3Provider } from '../../../src/transports/stores/aws/s3.js'
import { StoreClient } from '../../../src/transports/stores/client.js'
import { scratch } from '../../helpers/index.js'
import { firstRequest } from './capture.js'

afterEach(() => vi.unstubAllEnvs())

const endpoint = 'https://store.test'

test.each([
  ['s3', { s3: { endpoint, credentials: { accessKeyId: 'mine', secretAccessKey: 'x' } } }, /Credential=mine/],
  ['gs', { gcs: { endpoint, token: 'mine' } }, /Bearer mine/],
  ['az', { azure: { endpoint, account: 'mine', key: 'a2V5' } }, /SharedKey mine/],
])('%s: a field that is undefined in a call keeps its default', async (scheme, defaults, identity) => {
  const [[name, fields]] = Object.entries(defaults)
  for (const field of Object.keys(fields)) {
    const options = { [name]: { [field]: undefined } }
    const { url, headers } = await firstRequest(`${scheme}://bucket/key`, options, createOpen(defaults))
    expect(url).toBe(`${endpoint}/bucket/key`)
    expect(headers.get('authorization')).toMatch(identity)
  }
})

test('undefined keeps a default in tls, but removes a variable or a header', () => {
  const withValue = (value) => ({ tls: { ca: value }, env: { A: value }, headers: { A: value } })
  expect(checkOptions(withValue(undefined), withValue('x'))).toStrictEqual({
    ...withValue(undefined),
    tls: { ca: 'x' },
  })
})

test('an undefined tls.ca does not hide AWS_CA_BUNDLE', () => {
  vi.stubEnv('AWS_CA_BUNDLE', scratch()('ca.pem', 'bundle'))
  const location = { bucket: 'bucket', key: 'key', url: new URL('s3://bucket/key') }
  const options = { s3: { endpoint }, tls: { ca: undefined } }
  expect(new StoreClient(location, s3Provider(location, options), options).options.tls.ca).toBe('bundle')
})
