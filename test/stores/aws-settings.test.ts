// Compares the address and the identity of our requests with those of Amazon's own tools. No request is sent.
import { execFileSync } from 'node:child_process'
import { mkdirSync } from 'node:fs'
import { afterEach, expect, test, vi } from 'vitest'
import { root, scratch } from '../helpers/index.js'
import {
  awsEnvironment,
  describeRequest,
  firstRequest,
  stubEnvironment,
} from '../transports/stores/capture.js'
import { awsConfigurations } from './aws-configurations.js'
import { condaTools, requireTool } from './servers.js'

const CASES = Number(process.env.CONFIGURATIONS ?? 400)
const conda = condaTools()

afterEach(() => vi.unstubAllEnvs())

/** Each case gets its own files, because the SDK never reads a path twice. */
function writeCases(options) {
  const at = scratch()
  return awsConfigurations(CASES, options).map((configuration, index) => {
    mkdirSync(at(`${index}/.aws`), { recursive: true })
    const env = awsEnvironment(configuration, (name, content) => at(`${index}/.aws/${name}`, content))
    return { ...configuration, env: { ...env, HOME: at(`${index}`) } }
  })
}

/** The global host is another name for that of us-east-1. The CLI uses it if no region is set. */
function outcome({ url, keyId, region, token }) {
  return { url: url.replace('s3.amazonaws.com', 's3.us-east-1.amazonaws.com'), keyId, region, token }
}

async function compare(cases, requestOfTool) {
  const differences = []
  let compared = 0
  for (const [index, testCase] of cases.entries()) {
    vi.unstubAllEnvs()
    stubEnvironment(testCase.env)
    const theirs = await requestOfTool(testCase, index)
    // We accept some settings that the tools reject, such as FIPS in the profile together with a custom endpoint.
    if (!URL.canParse(theirs.url)) continue
    compared++
    // With a dotted bucket in the host name, the tools sign for "aws-global". Otherwise they sign for us-east-1, as we do.
    if (testCase.bucket.includes('.') && theirs.region === 'aws-global') theirs.region = 'us-east-1'
    const ours = await firstRequest(`s3://${testCase.bucket}/${testCase.key}`).then(outcome, String)
    if (JSON.stringify(ours) !== JSON.stringify(outcome(theirs))) {
      differences.push({ testCase, ours, theirs: outcome(theirs) })
    }
  }
  expect(differences.slice(0, 3)).toEqual([])
  expect(compared).toBeGreaterThan(CASES / 2)
}

async function requestOfSdk({ bucket, key }, forcePathStyle) {
  const { S3 } = requireTool('@aws-sdk/client-s3')
  let captured
  const requestHandler = {
    handle({ protocol, hostname, port, path, headers }) {
      captured = describeRequest(`${protocol}//${hostname}${port ? `:${port}` : ''}${path}`, headers)
      throw new Error('captured')
    },
  }
  const client = new S3({ requestHandler, forcePathStyle, maxAttempts: 1 })
  const error = await client.getObject({ Bucket: bucket, Key: key }).catch(String)
  return captured ?? { error }
}

test('the URL, region and key ID are those of the AWS SDK for JavaScript', async () => {
  await compare(writeCases({ cliOnly: false }), async (testCase) => {
    // For an endpoint that is not Amazon's, the CLI puts the bucket in the path. The SDK must be told to.
    const inPathStyle = await requestOfSdk(testCase, true)
    return /\.test\b|127\.0\.0\.1/.test(inPathStyle.url) ? inPathStyle : requestOfSdk(testCase, false)
  })
})

test.skipIf(!conda)('the URL, region and key ID are those of the AWS CLI, version 2', async () => {
  const cases = writeCases({ cliOnly: true })
  const input = cases.map((testCase) => ({ ...testCase, env: { ...testCase.env, PATH: process.env.PATH } }))
  const args = [`${root}test/stores/aws-cli.py`, scratch()('cases.json', JSON.stringify(input))]
  const results = JSON.parse(execFileSync(`${conda}/python`, args, { encoding: 'utf8', maxBuffer: 2 ** 28 }))
  await compare(cases, (_, index) => {
    const { error, url, headers } = results[index]
    return error ? { error } : describeRequest(url, headers)
  })
})
