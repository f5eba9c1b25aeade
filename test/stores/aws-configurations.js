// Generates AWS settings, spread over the environment and both config files.
import fc from 'fast-check'
import { processOutput } from '../transports/stores/capture.js'

const oneOf = fc.constantFrom
/** Present in about one of `rarity` cases. */
const sometimes = (rarity, ...values) =>
  fc.oneof(
    { weight: rarity - 1, arbitrary: fc.constant(undefined) },
    { weight: 1, arbitrary: oneOf(...values) },
  )

const REGIONS = [
  'us-east-1',
  'eu-west-1',
  'us-gov-west-1',
  'cn-north-1',
  'eusc-de-east-1',
  'us-iso-east-1',
  'aws-global',
]
const BUCKETS = ['bucket', 'bucket', 'my-bucket-1', 'with.dots', 'Upper_Case', 'ab']
const KEYS = ['key', 'a b/é+c', "x=1&y?(it's)"]
const endpoints = (name) => [
  `https://${name}.test`,
  `http://${name}.test:9000/`,
  `https://${name}.test/base`,
  'http://127.0.0.1:1',
]
const defined = (object) => Object.entries(object).filter(([, value]) => value !== undefined)
const keysOf = (id) => ({ aws_access_key_id: id, aws_secret_access_key: 'secret' })

const profile = (name, cliOnly) =>
  fc.record({
    region: sometimes(2, ...REGIONS),
    endpoint_url: sometimes(5, ...endpoints(`${name}-profile`)),
    services: sometimes(6, 'local'),
    use_fips_endpoint: sometimes(6, 'true', 'false'),
    use_dualstack_endpoint: sometimes(6, 'true', 'false'),
    ignore_configured_endpoint_urls: sometimes(8, 'true', 'false'),
    ...(cliOnly && {
      s3: fc.record({
        addressing_style: sometimes(2, 'path', 'virtual', 'auto'),
        use_accelerate_endpoint: sometimes(10, 'true', 'false'),
        use_dualstack_endpoint: sometimes(8, 'true', 'false'),
      }),
      's3.addressing_style': sometimes(6, 'path', 'virtual'),
      output: sometimes(6, 'json\n  endpoint_url = https://indented.test'),
    }),
  })

/** The SDK and the CLI choose differently if a profile has several sources of credentials. */
function identity(name, cliOnly) {
  const sources = {
    credentials: keysOf(`${name}-credentials`),
    config: keysOf(`${name}-config`),
    process: { credential_process: `echo '${processOutput(`${name}-process`)}'` },
  }
  return fc
    .subarray(Object.entries(sources), { minLength: 1, maxLength: cliOnly ? 3 : 1 })
    .map(Object.fromEntries)
}

const environment = (cliOnly) =>
  fc.record({
    AWS_PROFILE: sometimes(2, 'work', 'work', 'default'),
    AWS_REGION: sometimes(2, ...REGIONS),
    AWS_ENDPOINT_URL: sometimes(8, ...endpoints('env')),
    AWS_ENDPOINT_URL_S3: sometimes(8, ...endpoints('env-s3')),
    AWS_USE_FIPS_ENDPOINT: sometimes(8, 'true', 'false'),
    AWS_USE_DUALSTACK_ENDPOINT: sometimes(8, 'true', 'false'),
    AWS_IGNORE_CONFIGURED_ENDPOINT_URLS: sometimes(8, 'true', 'false'),
    AWS_ACCESS_KEY_ID: sometimes(5, 'env'),
    ...(cliOnly && {
      AWS_DEFAULT_PROFILE: sometimes(3, 'work', 'default'),
      AWS_DEFAULT_REGION: sometimes(3, ...REGIONS),
      AWS_SESSION_TOKEN: sometimes(3, 'token'),
      AWS_SECURITY_TOKEN: sometimes(3, 'older-token'),
      AWS_CONFIG_FILE: sometimes(12, ''),
      AWS_SHARED_CREDENTIALS_FILE: sometimes(12, ''),
    }),
  })

const syntax = (cliOnly) =>
  fc.record({
    separator: oneOf(' = ', '=', '\t=  ', ...(cliOnly ? [': '] : [])),
    newline: oneOf('\n', '\r\n', '\n\n', '\n# a comment\n', '\n; region = commented\n'),
    indent: oneOf('  ', '\t'),
    defaultHeading: oneOf('default', 'profile default'),
    workHeading: oneOf('profile work', ...(cliOnly ? ['profile "work"', "profile  'work'"] : [])),
    isUppercase: cliOnly ? fc.boolean() : fc.constant(false),
    isRegionWithCredentials: fc.boolean(),
    s3WithCredentials: cliOnly ? sometimes(5, { max_concurrent_requests: '3' }) : fc.constant(undefined),
  })

/** With `cliOnly`, the cases include settings and syntax that the JavaScript SDK does not know. */
export function awsConfigurations(count, { cliOnly }) {
  const arbitrary = fc.record({
    bucket: oneOf(...BUCKETS, ...(cliOnly ? ['arn:aws:s3:eu-west-1:123456789012:accesspoint/point'] : [])),
    key: oneOf(...KEYS),
    env: environment(cliOnly),
    profiles: fc.tuple(
      ...['default', 'work'].map((name) => fc.tuple(profile(name, cliOnly), identity(name, cliOnly))),
    ),
    service: fc.record({ s3: fc.record({ endpoint_url: oneOf(...endpoints('services')) }) }),
    style: syntax(cliOnly),
  })
  // The CLI prefers keys in the environment to AWS_PROFILE, and the SDK does not.
  const isComparable = ({ env }) => cliOnly || !(env.AWS_PROFILE && env.AWS_ACCESS_KEY_ID)
  return fc.sample(arbitrary.filter(isComparable), { numRuns: count, unbiased: true }).map(toFiles)
}

function toFiles({ bucket, key, env, profiles, service, style }) {
  const config = [section('services local', service, style)]
  const credentials = []
  for (const [index, [{ region, ...settings }, sources]] of profiles.entries()) {
    const [inCredentials, inConfig] = style.isRegionWithCredentials ? [{ region }, {}] : [{}, { region }]
    const heading = [style.defaultHeading, style.workHeading][index]
    config.push(section(heading, { ...settings, ...inConfig, ...sources.config, ...sources.process }, style))
    const saved = { ...inCredentials, ...sources.credentials, s3: style.s3WithCredentials }
    credentials.push(section(['default', 'work'][index], saved, style))
  }
  const secret = env.AWS_ACCESS_KEY_ID && { AWS_SECRET_ACCESS_KEY: 'secret' }
  return {
    bucket,
    key,
    env: Object.fromEntries(defined({ ...env, ...secret })),
    config: config.join(''),
    credentials: credentials.join(''),
  }
}

function section(heading, settings, { separator, newline, indent, isUppercase }) {
  const lines = defined(settings).flatMap(([name, value]) => {
    const start = (isUppercase ? name.toUpperCase() : name) + separator
    if (typeof value === 'string') return start + value
    const nested = defined(value).map((pair) => indent + pair.join(' = '))
    return nested.length > 0 ? [start, ...nested] : []
  })
  return [`[${heading}]`, ...lines, ''].join(newline)
}
