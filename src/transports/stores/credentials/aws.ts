// Finds AWS settings and credentials in the options, the environment and the shared config files.
import { readFileSync } from 'node:fs'
import { homedir } from 'node:os'
import { join } from 'node:path'
import { codeOf, invalidArgument } from '../../../errors.js'
import { isS3Credentials, type S3Credentials, type S3Options } from '../../../spec/options/store-options.js'
import { isPermissionDenied } from '../../../system/runtime.js'
import { credentialsFromSdk } from './sdks.js'

export type AwsProfile = Record<string, string | undefined>

/** Reads the settings of the active profile from the shared config and credentials files. */
export function awsProfile(): AwsProfile {
  const { AWS_PROFILE, AWS_DEFAULT_PROFILE, AWS_CONFIG_FILE, AWS_SHARED_CREDENTIALS_FILE } = process.env
  const name = AWS_PROFILE || AWS_DEFAULT_PROFILE || 'default'
  const configSections = name === 'default' ? ['default', 'profile default'] : [`profile ${name}`]
  const config = readIniSections(AWS_CONFIG_FILE || '~/.aws/config', configSections)
  const credentials = readIniSections(AWS_SHARED_CREDENTIALS_FILE || '~/.aws/credentials', [name])
  return { ...config, ...credentials }
}

function readIniSections(path: string, sectionNames: string[]): AwsProfile {
  const settings: AwsProfile = {}
  let inSection = false
  // A key without a value starts a block of indented settings for one service. Those are skipped.
  let inServiceBlock = false
  for (const line of readLinesIfAccessible(expandHome(path))) {
    const heading = /^\s*\[([^\]]*)\]/.exec(line)?.[1]
    if (heading !== undefined) {
      const sectionName = heading.trim().replace(/\s+/, ' ').replaceAll('"', '')
      inSection = sectionNames.includes(sectionName)
      inServiceBlock = false
    }
    const [, indent, key, value = ''] = /^(\s*)([\w.-]+)\s*=(.*)$/.exec(line) ?? []
    if (!inSection || !key || (indent && inServiceBlock)) continue
    inServiceBlock = value.trim() === ''
    const withoutComment = value.replace(/\s[#;].*/, '')
    settings[key.toLowerCase()] = withoutComment.trim()
  }
  return settings
}

function expandHome(path: string): string {
  return /^~[\\/]/.test(path) ? join(homedir(), path.slice(2)) : path
}

function readLinesIfAccessible(path: string): string[] {
  try {
    return readFileSync(path, 'utf8').split(/\r?\n/)
  } catch (error) {
    const code = codeOf(error)
    if (code === 'ENOENT' || code === 'ENOTDIR' || code === 'EACCES' || isPermissionDenied(error)) return []
    throw error
  }
}

/** Looks for credentials in the same order as the AWS CLI. */
export async function awsCredentials(
  { credentials: option }: S3Options,
  profile: AwsProfile,
  name: string,
): Promise<S3Credentials> {
  if (option) {
    const credentials: unknown = typeof option === 'function' ? await option() : option
    if (isS3Credentials(credentials)) return credentials
    throw invalidArgument(
      "The option 's3.credentials' must be { accessKeyId, secretAccessKey }, or a function that returns it.",
    )
  }

  const { env } = process
  const fromEnv = toCredentials(env.AWS_ACCESS_KEY_ID, env.AWS_SECRET_ACCESS_KEY, env.AWS_SESSION_TOKEN)
  if (fromEnv) return fromEnv

  // If a role is configured, the profile's keys may only be meant for assuming that role, which the SDK does.
  const hasRole = profile.role_arn ?? env.AWS_WEB_IDENTITY_TOKEN_FILE
  const fromProfile = toCredentials(
    profile.aws_access_key_id,
    profile.aws_secret_access_key,
    profile.aws_session_token,
  )
  if (fromProfile && !hasRole) return fromProfile

  const sdk = {
    packageName: '@aws-sdk/credential-provider-node',
    advice:
      'Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE, or pass { s3: { anonymous: true } } for a public object.',
    envPattern: /^AWS_/,
    createSource: ({ defaultProvider }: { defaultProvider: () => () => Promise<S3Credentials> }) =>
      defaultProvider(),
  }
  return credentialsFromSdk(name, sdk, (getCredentials) => getCredentials())
}

function toCredentials(
  accessKeyId?: string,
  secretAccessKey?: string,
  sessionToken?: string,
): S3Credentials | undefined {
  if (!accessKeyId || !secretAccessKey) return undefined
  return { accessKeyId, secretAccessKey, sessionToken: sessionToken || undefined }
}
