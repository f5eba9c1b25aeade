import { readFileSync } from 'node:fs'
import { homedir } from 'node:os'
import { join } from 'node:path'
import { codeOf, invalidArgument } from '../../../errors.js'
import { isS3Credentials, type S3Credentials, type S3Options } from '../../../spec/options/store-options.js'
import { isPermissionDenied } from '../../../system/runtime.js'
import { fromVendor } from './vendors.js'

export type AwsProfile = Record<string, string | undefined>

/** The settings of the profile in force, from the shared config and credentials files. */
export function awsProfile(): AwsProfile {
  const { AWS_PROFILE, AWS_DEFAULT_PROFILE, AWS_CONFIG_FILE, AWS_SHARED_CREDENTIALS_FILE } = process.env
  const name = AWS_PROFILE || AWS_DEFAULT_PROFILE || 'default'
  const config = sectionOf(
    AWS_CONFIG_FILE || '~/.aws/config',
    name === 'default' ? ['default', 'profile default'] : [`profile ${name}`],
  )
  return { ...config, ...sectionOf(AWS_SHARED_CREDENTIALS_FILE || '~/.aws/credentials', [name]) }
}

function sectionOf(path: string, titles: string[]): AwsProfile {
  const settings: AwsProfile = {}
  let [inside, nested] = [false, false]
  for (const line of linesOf(/^~[\\/]/.test(path) ? join(homedir(), path.slice(2)) : path)) {
    const title = /^\s*\[([^\]]*)\]/.exec(line)?.[1]
    const [, indent, key, value = ''] = /^(\s*)([\w.-]+)\s*=(.*)$/.exec(line) ?? []
    if (title !== undefined) {
      ;[inside, nested] = [titles.includes(title.trim().replace(/\s+/, ' ').replaceAll('"', '')), false]
    }
    // The indented lines under a key with no value are one service's own settings.
    if (!inside || !key || (indent && nested)) continue
    nested = value.trim() === ''
    settings[key.toLowerCase()] = value.replace(/\s[#;].*/, '').trim()
  }
  return settings
}

function linesOf(path: string): string[] {
  try {
    return readFileSync(path, 'utf8').split(/\r?\n/)
  } catch (error) {
    if (
      codeOf(error) === 'ENOENT' ||
      codeOf(error) === 'ENOTDIR' ||
      codeOf(error) === 'EACCES' ||
      isPermissionDenied(error)
    ) {
      return []
    }
    throw error
  }
}

/** In the order of the AWS command line. */
export async function awsCredentials(
  { credentials: own }: S3Options,
  profile: AwsProfile,
  name: string,
): Promise<S3Credentials> {
  if (own) {
    const given: unknown = typeof own === 'function' ? await own() : own
    if (isS3Credentials(given)) return given
    throw invalidArgument("The option 's3.credentials' must give { accessKeyId, secretAccessKey }.")
  }
  const { env } = process
  const fromEnv = keysOf(env.AWS_ACCESS_KEY_ID, env.AWS_SECRET_ACCESS_KEY, env.AWS_SESSION_TOKEN)
  // A profile's keys may be only those with which its role is taken.
  const hasRole = profile.role_arn ?? env.AWS_WEB_IDENTITY_TOKEN_FILE
  const found =
    fromEnv ??
    (hasRole
      ? undefined
      : keysOf(profile.aws_access_key_id, profile.aws_secret_access_key, profile.aws_session_token))
  if (found) return found
  const search = {
    library: '@aws-sdk/credential-provider-node',
    advice:
      'Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE, or pass { s3: { anonymous: true } } for a public object.',
    variables: /^AWS_/,
    create: ({ defaultProvider }: { defaultProvider: () => () => Promise<S3Credentials> }) =>
      defaultProvider(),
  }
  return fromVendor(name, search, (provide) => provide())
}

function keysOf(
  accessKeyId?: string,
  secretAccessKey?: string,
  sessionToken?: string,
): S3Credentials | undefined {
  return accessKeyId && secretAccessKey
    ? { accessKeyId, secretAccessKey, sessionToken: sessionToken || undefined }
    : undefined
}
