// Chooses the host for an AWS request, as the endpoint rules of the AWS CLI and SDKs do.
import { isIP } from 'node:net'
import { invalidArgument } from '../../../errors.js'
import { show } from '../../../spec/describe.js'
import type { S3Options } from '../../../spec/options/store-options.js'
import { objectAddress, type Address } from '../location.js'
import { isTrue, type AwsConfig } from './config.js'

/** A partition is a group of regions with its own domain. Each row has a pattern, the domain and the dual-stack domain. */
const PARTITIONS: [RegExp, string, string][] = [
  [/^cn-/, 'amazonaws.com.cn', 'api.amazonwebservices.com.cn'],
  [/^eusc-/, 'amazonaws.eu', 'api.amazonwebservices.eu'],
  [/^us-iso-/, 'c2s.ic.gov', 'api.aws.ic.gov'],
  [/^us-isob-/, 'sc2s.sgov.gov', 'api.aws.scloud'],
  [/^eu-isoe-/, 'cloud.adc-e.uk', 'api.cloud-aws.adc-e.uk'],
  [/^us-isof-/, 'csp.hci.ic.gov', 'api.aws.hci.ic.gov'],
]
const GLOBAL_REGION = 'aws-global'
const DEFAULT_REGION = 'us-east-1'

export const REGION_NAME = /^[\w-]{1,63}$/
const DNS_LABEL = /^[a-z\d][a-z\d-]{1,61}[a-z\d]$/
const ACCESS_POINT_ARN = /^arn:aws[\w-]*:s3:([a-z\d-]+):(\d{12}):accesspoint[:/]([a-z\d-]+)$/
const ADDRESSING_STYLES = ['auto', 'path', 'virtual']

/** Buckets and access points that need another kind of signature or host, by the pattern of their name. */
const UNSUPPORTED_BUCKETS: [RegExp, string][] = [
  [/--xa?-s3$/, 'S3 Express directory buckets are not supported'],
  [/--op-s3$|^arn:[^:]*:s3-outposts:/, 'S3 on Outposts is not supported'],
  [
    /^arn:[^:]*:s3::\d+:accesspoint/,
    'Multi-Region Access Points are not supported. Name one of their buckets',
  ],
  [/^arn:[^:]*:s3-object-lambda:/, 'Object Lambda ARNs are not supported. Use the alias of the access point'],
  [/^arn:/, 'only the ARN of an access point can stand for a bucket. Write s3://bucket/key'],
  [
    /:/,
    'a bucket name with ":" needs a store such as Ceph. To name its host, set AWS_ENDPOINT_URL or s3.endpoint',
  ],
]

/** A region, and the variant of its hosts. */
interface Region {
  name: string
  fips: boolean
  dualStack: boolean
}

/** Where the requests for one bucket go. */
export class S3Endpoint {
  /** The endpoint that replaces Amazon's, if there is one. */
  readonly custom: URL | undefined
  /** The configured region, or that of the access point. */
  readonly region: string
  /** For an access point, the first label of its host. */
  readonly accessPoint: string | undefined
  readonly #bucket: string
  readonly #variant: Region
  readonly #style: string
  readonly #accelerate: boolean

  constructor(bucket: string, options: S3Options, config: AwsConfig) {
    const { profile } = config
    const [, arnRegion, account, accessPointName] = ACCESS_POINT_ARN.exec(bucket) ?? []
    const region = parseRegion(options.region ?? config.region, config)
    this.custom = options.endpoint ? new URL(options.endpoint) : config.endpointFor('s3')
    this.region = arnRegion ?? region.name
    this.accessPoint = arnRegion && `${accessPointName}-${account}`
    this.#bucket = bucket
    this.#variant = isTrue(profile.get('s3.use_dualstack_endpoint')) ? { ...region, dualStack: true } : region
    this.#style = options.addressingStyle ?? (profile.get('s3.addressing_style') || 'auto')
    this.#accelerate = !options.endpoint && isTrue(profile.get('s3.use_accelerate_endpoint'))

    const problem = this.#bucketProblem() ?? this.#settingsProblem() ?? this.#arnProblem(region.name, config)
    if (problem) throw invalidArgument(`Cannot open this s3: URL: ${problem}.`)
  }

  /** `region` differs from the configured one if the bucket has turned out to be elsewhere. */
  addressOf(key: string, region: string): Address {
    const url = new URL(this.custom ?? `https://${this.#amazonHost(region)}`)
    if (!this.#usesVirtualHost(url)) return objectAddress(url, `${this.#bucket}/${key}`)
    url.hostname = `${this.accessPoint ?? this.#bucket}.${url.hostname}`
    return objectAddress(url, key)
  }

  #amazonHost(region: string): string {
    const { fips, dualStack } = this.#variant
    const service = this.#accelerate ? 's3-accelerate' : this.accessPoint ? 's3-accesspoint' : 's3'
    const isGlobal = this.#accelerate || (region === GLOBAL_REGION && !fips && !dualStack)
    const labels = [fips ? `${service}-fips` : service]
    if (dualStack) labels.push('dualstack')
    if (!isGlobal) labels.push(signingRegion(region))
    return [...labels, domainOf(region, false)].join('.')
  }

  #usesVirtualHost({ protocol, hostname }: URL): boolean {
    if (this.accessPoint || this.#accelerate) return true
    const isPreferred = !this.custom || hostname.startsWith('s3-accelerate.')
    const isWanted = this.#style === 'auto' ? isPreferred : this.#style === 'virtual'
    if (!isWanted || isIP(hostname) || hostname.startsWith('[') || isIP(this.#bucket)) return false
    // A wildcard certificate covers only one label, so a name with dots goes in the path.
    return DNS_LABEL.test(protocol === 'http:' ? this.#bucket.replace(/\b\.\b/g, '-') : this.#bucket)
  }

  #bucketProblem(): string | undefined {
    const isOrdinary = this.accessPoint ?? (this.custom && !this.#bucket.startsWith('arn:'))
    return isOrdinary ? undefined : UNSUPPORTED_BUCKETS.find(([pattern]) => pattern.test(this.#bucket))?.[1]
  }

  #settingsProblem(): string | undefined {
    const { fips } = this.#variant
    if (!ADDRESSING_STYLES.includes(this.#style)) {
      return `addressing_style in the AWS profile must be auto, path or virtual, got ${show(this.#style)}`
    }
    if (fips && !this.custom && this.region.startsWith('cn-')) {
      return 'the China regions have no FIPS endpoints'
    }
    if (this.accessPoint && this.custom && !URL.canParse(`http://a.${this.custom.host}`)) {
      return 'an access point cannot be reached through an endpoint that is an IP address'
    }
    if (!this.#accelerate) return undefined
    const prefix = 'the AWS profile sets use_accelerate_endpoint, which does not work with'
    if (this.custom) return `${prefix} a custom endpoint`
    if (fips) return `${prefix} FIPS`
    if (this.accessPoint) return `${prefix} an access point`
    if (this.region.startsWith('cn-')) return `${prefix} the China regions`
    return DNS_LABEL.test(this.#bucket) ? undefined : `${prefix} a bucket name that is not a DNS label`
  }

  #arnProblem(configuredRegion: string, config: AwsConfig): string | undefined {
    if (!this.accessPoint || this.region === configuredRegion) return undefined
    const useArnRegion = config.get('s3_use_arn_region') ?? config.profile.get('s3.use_arn_region') ?? 'true'
    if (isTrue(useArnRegion)) return undefined
    return `the access point is in ${this.region}, but the configured region is ${configuredRegion} and s3_use_arn_region is false`
  }
}

/** The endpoint of the Security Token Service, which hands out the credentials of roles. */
export function stsEndpoint(regionName: string | undefined, config: AwsConfig): { url: URL; region: string } {
  const { name, fips, dualStack } = parseRegion(regionName, config)
  const region = signingRegion(name)
  // In GovCloud, the ordinary host is the FIPS one.
  const service = fips && (dualStack || !region.startsWith('us-gov-')) ? 'sts-fips' : 'sts'
  const url =
    config.endpointFor('sts') ?? new URL(`https://${service}.${region}.${domainOf(region, dualStack)}`)
  return { url, region }
}

export function signingRegion(region: string): string {
  return region === GLOBAL_REGION ? DEFAULT_REGION : region
}

/** A name such as `fips-us-east-1` is an older way to turn on FIPS. */
function parseRegion(configuredName = DEFAULT_REGION, config: AwsConfig): Region {
  if (!REGION_NAME.test(configuredName)) {
    throw invalidArgument(
      `AWS_REGION, or region in the AWS profile, must be a name such as us-east-1, got ${show(configuredName)}.`,
    )
  }
  const name = configuredName.replace(/^fips-|-fips$/, '')
  return {
    name,
    fips: name !== configuredName || config.isEnabled('use_fips_endpoint'),
    dualStack: config.isEnabled('use_dualstack_endpoint'),
  }
}

function domainOf(region: string, dualStack: boolean): string {
  const [, domain = 'amazonaws.com', dualStackDomain = 'api.aws'] =
    PARTITIONS.find(([pattern]) => pattern.test(region)) ?? []
  return dualStack ? dualStackDomain : domain
}
