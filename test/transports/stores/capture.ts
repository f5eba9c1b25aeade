import { vi } from 'vitest'
import { open } from '../../../src/index.js'
import { scratch } from '../../helpers/index.js'

/** Resolves to the first request for an object, which is never sent. Rejects if `open` fails before that. */
export async function firstRequest(spec, options = {}, openObject = open) {
  let captured
  const dispatcher = {
    request({ origin, path, headers }) {
      captured ??= describeRequest(new URL(origin).origin + path, headers)
      return Promise.reject(new Error('captured'))
    },
  }
  await openObject(spec, { ...options, dispatcher, retries: 0 }).catch((error) => {
    if (!captured) throw error
  })
  return captured
}

/** Adds the parts of an AWS signature that show the identity and the region. */
export function describeRequest(url, headerObject) {
  const headers = new Headers(headerObject)
  const [, keyId, region] = /Credential=([^/]+)\/\d+\/([^/]+)/.exec(headers.get('authorization')) ?? []
  return { url, headers, keyId, region, token: headers.get('x-amz-security-token') ?? undefined }
}

/** Returns the variables for exactly these AWS settings. Any others, except the ones that keep tests offline, are unset. */
export function awsEnvironment({ env = {}, config = '', credentials = '' }, at = scratch()) {
  const unset = Object.keys(process.env).filter((name) => name.startsWith('AWS_'))
  return {
    ...Object.fromEntries(unset.map((name) => [name, undefined])),
    AWS_EC2_METADATA_DISABLED: 'true',
    BOTO_CONFIG: at('boto'),
    AWS_CONFIG_FILE: at('config', config),
    AWS_SHARED_CREDENTIALS_FILE: at('credentials', credentials),
    ...env,
  }
}

/** The caller must call `vi.unstubAllEnvs()` afterwards. */
export function stubEnvironment(env) {
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value)
}

export const keys = (id) => `aws_access_key_id = ${id}\naws_secret_access_key = secret-of-${id}\n`
export const processOutput = (id, fields = {}) =>
  JSON.stringify({ Version: 1, AccessKeyId: id, SecretAccessKey: `secret-of-${id}`, ...fields })
