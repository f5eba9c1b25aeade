import { chmodSync, rmSync } from 'node:fs'
import { text } from 'node:stream/consumers'
import { inspect } from 'node:util'
import { afterEach, describe, expect, test, vi } from 'vitest'
import { open } from '../../../src/index.js'
import { failure, isAlive, read, runScript, scratch, success, until } from '../../helpers/index.js'
import { serve } from '../../helpers/servers.js'
import {
  awsEnvironment,
  describeRequest,
  firstRequest,
  keys,
  processOutput,
  stubEnvironment,
} from './capture.js'
import { onFirst, sendError, serveStore } from './stand-in.js'

afterEach(() => vi.unstubAllEnvs())

const ENV_KEYS = { AWS_ACCESS_KEY_ID: 'env', AWS_SECRET_ACCESS_KEY: 'secret-of-env' }
const printKeys = (id) => `credential_process = echo '${processOutput(id)}'\n`

function requestWith(settings, options = {}) {
  stubEnvironment(awsEnvironment(settings))
  return firstRequest('s3://bucket/key', options)
}

function program(at, name, script) {
  chmodSync(at(name, `#!/bin/sh\n${script}\n`), 0o755)
  return at(name)
}

test.each([
  ['env', { env: { ...ENV_KEYS, AWS_PROFILE: 'a' }, credentials: `[a]\n${keys('file')}` }],
  ['file', { credentials: `[default]\n${keys('file')}`, config: `[default]\n${printKeys('process')}` }],
  ['process', { config: `[default]\n${keys('config')}${printKeys('process')}` }],
  ['config', { config: `[default]\n${keys('config')}`, credentials: '[default]\nregion = eu-west-1' }],
  [
    'named',
    {
      env: { AWS_DEFAULT_PROFILE: 'a' },
      credentials: `[default]\n${keys('default')}`,
      config: `[profile a]\n${printKeys('named')}`,
    },
  ],
])('the source %j comes first in %j', async (keyId, settings) => {
  expect((await requestWith(settings)).keyId).toBe(keyId)
})

test.each([
  { env: { ...ENV_KEYS, AWS_SECURITY_TOKEN: 'security', AWS_SESSION_TOKEN: 'session' } },
  { credentials: `[default]\n${keys('file')}aws_security_token = security\naws_session_token = session` },
])('the older name of the token comes first in %j', async (settings) => {
  expect((await requestWith(settings)).token).toBe('security')
})

test('a session token is never combined with the keys from another place', async () => {
  const request = await requestWith({
    env: { AWS_SESSION_TOKEN: 'from-env' },
    credentials: `[default]\n${keys('file')}`,
    config: '[default]\naws_session_token = from-config',
  })
  expect(request).toMatchObject({ keyId: 'file', token: undefined })
})

test.each([
  [{ env: { AWS_ACCESS_KEY_ID: 'half' } }, /AWS_SECRET_ACCESS_KEY is not/],
  [{ credentials: '[default]\naws_access_key_id = half' }, /no aws_secret_access_key/],
  [{ setting: 'credential_process = sh -c "echo locked >&2; exit 3"' }, /exit code 3: "locked"/],
  [{ setting: 'credential_process = no-such-program' }, /credential_process .* could not start/],
  [{ setting: 'credential_process = echo secret-of-x' }, /did not print JSON/],
  [{ setting: 'role_arn = arn:role' }, /needs either source_profile or credential_source/],
  [{ setting: 'role_arn = arn:role\nsource_profile = typo' }, /source_profile "typo", which provides no/],
  [{ setting: 'web_identity_token_file = /missing\nrole_arn = arn:role' }, /Cannot read the web identity/],
])('with %j, the next identity is not used', async ({ setting = '', ...settings }, message) => {
  const error = await failure(requestWith({ config: `[default]\n${keys('next')}${setting}\n`, ...settings }))
  expect(error).toMatchObject({ code: 'ERR_NO_CREDENTIALS', message: expect.stringMatching(message) })
  expect(inspect(error, { depth: 9 })).not.toMatch(/secret-of/)
})

test.each([
  [{ AWS_ACCESS_KEY_ID: 'env\n' }, /access key ID contains a line break/],
  [{ AWS_SESSION_TOKEN: 'token\r' }, /session token contains a line break/],
])('%j is reported as the cause', async (env, message) => {
  expect((await failure(requestWith({ env: { ...ENV_KEYS, ...env } }))).message).toMatch(message)
})

test('the next open() sees that the boto file has changed or is gone', async () => {
  const at = scratch()
  stubEnvironment(awsEnvironment({ env: { PATH: at() } }, at))
  for (const id of ['first', 'second']) {
    at('boto', `[Credentials]\n${keys(id)}`)
    expect((await firstRequest('s3://bucket/key')).keyId).toBe(id)
  }
  rmSync(at('boto'))
  expect((await failure(firstRequest('s3://bucket/key'))).code).toBe('ERR_NO_CREDENTIALS')
})

describe('credential_process', () => {
  test.each([
    [3600_000, 1],
    [-1000, 2],
  ])('with credentials that last %i ms, two rounds of requests run it %i times', async (lifetime, runs) => {
    const at = scratch()
    const output = processOutput('id', { Expiration: new Date(Date.now() + lifetime) })
    const path = program(at, 'my keys', `echo run >> ${at('log')}; echo '${output}'`)
    stubEnvironment(awsEnvironment({ config: `[default]\ncredential_process = "${path}"` }))
    for (let round = 0; round < 2; round++) {
      await Promise.all([1, 2, 3].map(() => firstRequest('s3://bucket/key')))
    }
    expect(read(at('log'))).toBe('run\n'.repeat(runs))
  })

  test('runs again after a variable has changed', async () => {
    const path = program(scratch(), 'keys', `echo '${processOutput('ID')}' | sed "s/ID/$TENANT/"`)
    stubEnvironment(awsEnvironment({ config: `[default]\ncredential_process = ${path}` }))
    for (const TENANT of ['first', 'second']) {
      stubEnvironment({ TENANT })
      expect((await firstRequest('s3://bucket/key')).keyId).toBe(TENANT)
    }
  })

  test('can use the shell, as it can with the AWS SDKs', async () => {
    const at = scratch()
    const config = `[default]\ncredential_process = cat $KEYS | cat`
    const env = { KEYS: at('keys', processOutput('piped', { SessionToken: 'token' })) }
    expect(await requestWith({ config, env })).toMatchObject({ keyId: 'piped', token: 'token' })
  })

  test.each(['admin$HOME', 'pa;ss', '"https://a.test/?a=1&b=~"', "'$(a) | b'"])(
    'runs once, and gets the argument %s as it does from the AWS CLI',
    async (argument) => {
      const at = scratch()
      const path = program(at, 'fail', `echo "$1" >> ${at('log')}; exit 1`)
      await failure(requestWith({ config: `[default]\ncredential_process = ${path} ${argument}` }))
      expect(read(at('log'))).toBe(`${argument.replace(/["']/g, '')}\n`)
    },
  )

  test('runs again if the store says that its credentials have expired', async () => {
    const at = scratch()
    const store = await serveStore(onFirst('put', (response) => sendError(response, 400, 'ExpiredToken')))
    const path = program(at, 'keys', `echo run >> ${at('log')}; echo '${processOutput('id')}'`)
    stubEnvironment(awsEnvironment({ config: `[default]\ncredential_process = ${path}` }))
    await open('s3://bucket/key', 'w', { s3: store.s3 }).print('x')
    expect(read(at('log'))).toBe('run\nrun\n')
  })

  test('is stopped by the signal', async () => {
    const at = scratch()
    const controller = new AbortController()
    const path = program(at, 'hang', `echo $$ > ${at('pid', '')}; exec sleep 100`)
    const request = requestWith(
      { config: `[default]\ncredential_process = ${path}` },
      { signal: controller.signal },
    )
    const pid = await until(() => Number(read(at('pid'))))
    controller.abort()
    expect((await failure(request)).name).toBe('AbortError')
    await until(() => !isAlive(pid))
  })

  test("does not consume the script's input", async () => {
    const store = await serveStore()
    const path = program(scratch(), 'greedy', `cat > /dev/null; echo '${processOutput('id')}'`)
    const env = awsEnvironment({
      config: `[default]\nendpoint_url = ${store.url}\ncredential_process = ${path}`,
    })
    const code = `const out = await open('s3://bucket/key', 'w'); await copy('-', out); await out.close()`
    expect(await runScript(code, { env, input: 'piped' })).toEqual(success(''))
    expect(String(store.object)).toBe('piped')
  })
})

describe('roles', () => {
  /** The key ID of a role's credentials is its ARN. */
  async function serveSts(clockOffset = 0) {
    const calls = []
    const server = await serve(async (request, response) => {
      const form = Object.fromEntries(new URLSearchParams(await text(request)))
      calls.push({ ...form, caller: describeRequest(request.url, request.headers).keyId })
      if (form.RoleArn === 'denied') return sendError(response, 403, 'AccessDenied')
      const expiration = new Date(Date.now() + clockOffset + 3600_000).toISOString()
      response.setHeader('Date', new Date(Date.now() + clockOffset).toUTCString())
      response.end(
        `<AccessKeyId>${form.RoleArn}</AccessKeyId><SecretAccessKey>s</SecretAccessKey><SessionToken>t</SessionToken><Expiration>${expiration}</Expiration>`,
      )
    })
    return { calls, env: { AWS_ENDPOINT_URL_STS: server.url } }
  }

  test.each([0, -2])(
    'a chain of roles is assumed in order and once, if the clock is off by %i hours',
    async (hours) => {
      const { calls, env } = await serveSts(hours * 3600_000)
      const config = `[default]\nrole_arn = outer\nsource_profile = b\nexternal_id = x\nrole_session_name = me
[profile b]\nrole_arn = inner\nsource_profile = c\n[profile c]\n${printKeys('base')}`
      await requestWith({ env, config, credentials: `[default]\n${keys('ignored')}` })
      expect(await firstRequest('s3://bucket/key')).toMatchObject({ keyId: 'outer', token: 't' })
      expect(calls).toMatchObject([
        { Action: 'AssumeRole', RoleArn: 'inner', caller: 'base' },
        { RoleArn: 'outer', caller: 'inner', ExternalId: 'x', RoleSessionName: 'me' },
      ])
    },
  )

  test('a web identity comes before the keys in a file', async () => {
    const { calls, env } = await serveSts()
    const identity = { AWS_WEB_IDENTITY_TOKEN_FILE: scratch()('token', 'jwt\n'), AWS_ROLE_ARN: 'pod' }
    const request = await requestWith({
      env: { ...env, ...identity },
      credentials: `[default]\n${keys('file')}`,
    })
    expect([request.keyId, calls]).toMatchObject(['pod', [{ WebIdentityToken: 'jwt', caller: undefined }]])
  })

  test.each([
    ['role_arn = denied\nsource_profile = keys', /Cannot assume the role denied: .* AccessDenied/],
    ['role_arn = a\nsource_profile = default', /provides no credentials/],
  ])('%j is an error', async (setting, message) => {
    const { env } = await serveSts()
    const config = `[default]\n${setting}\n[profile keys]\n${keys('base')}`
    expect((await failure(requestWith({ env, config }))).message).toMatch(message)
  })
})

describe.each([
  ['an MFA code', 'role_arn = a\nsource_profile = b\nmfa_serial = c', /needs an MFA code/],
  ['a session with a space in its name', 'sso_session = my work\nsso_role_name = a', /cannot read the name/],
  ['single sign-on', 'sso_account_id = 1\nsso_role_name = a', /npm install @aws-sdk/],
])('a profile that needs %s', (_, setting, advice) => {
  function requestWithCli(script) {
    const at = scratch()
    if (script) program(at, 'aws', script)
    return requestWith({ env: { PATH: at() }, config: `[default]\n${setting}\n${keys('next')}# ${at()}` })
  }

  test('gets its credentials from the AWS CLI', async () => {
    const script = `[ "$2" = export-credentials ] && echo '${processOutput('cli')}'`
    expect((await requestWithCli(script)).keyId).toBe('cli')
  })

  test.each([undefined, 'echo Invalid choice >&2; exit 2'])(
    'is an error if the CLI is %j',
    async (script) => {
      expect((await failure(requestWithCli(script))).message).toMatch(advice)
    },
  )
})
