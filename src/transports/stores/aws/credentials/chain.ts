// Chooses the source of credentials in the same order as the AWS CLI. The JavaScript SDK has another order, and moves on
// to the next source when one fails. So the SDK is only ever asked for a source that has been chosen here.
import { show } from '../../../../spec/describe.js'
import { readSection, type Settings } from '../../config/files.js'
import { botoPaths } from '../config.js'
import { processSource } from './process.js'
import { loginSource, machineSource, ssoSource } from './sdk.js'
import {
  CredentialProblem,
  INSTALL_CLI,
  NeedsCli,
  type AwsCredentials,
  type CredentialContext,
  type CredentialSource,
} from './source.js'
import { assumeRoleSource, webIdentitySource } from './sts.js'

/** These come before everything else, even before a profile that AWS_PROFILE names. */
export function keysFromEnvironment(): AwsCredentials | undefined {
  const { env } = process
  const { AWS_ACCESS_KEY_ID: accessKeyId, AWS_SECRET_ACCESS_KEY: secretAccessKey } = env
  if (!accessKeyId) return undefined
  if (!secretAccessKey) {
    throw new CredentialProblem('AWS_ACCESS_KEY_ID is set, but AWS_SECRET_ACCESS_KEY is not.')
  }
  return {
    accessKeyId,
    secretAccessKey,
    sessionToken: env.AWS_SECURITY_TOKEN || env.AWS_SESSION_TOKEN || undefined,
  }
}

export function chooseSource(context: CredentialContext): CredentialSource {
  const { profileName, profile } = context.config
  if (assumesRole(profile)) return roleSource(context, [profileName])
  return (
    webIdentityOf(context, (key) => context.config.get(key)) ??
    profileSource(context, profileName) ??
    legacyFileSource() ??
    machineSource(context)
  )
}

function assumesRole(profile: Settings): boolean {
  return Boolean(profile.get('role_arn')) && !profile.get('web_identity_token_file')
}

/** `path` lists the profiles that have led to this role. The last one is the role's own. */
function roleSource(context: CredentialContext, path: string[]): CredentialSource {
  const name = path.at(-1) as string
  const role = context.config.findProfile(name) as Settings
  const sourceProfile = role.get('source_profile')
  const namedSource = role.get('credential_source')
  const problem = (text: string) => new CredentialProblem(`The AWS profile ${show(name)} ${text}.`)
  if (role.get('mfa_serial')) {
    throw new NeedsCli(`The AWS profile ${show(name)} needs an MFA code. ${INSTALL_CLI}`)
  }
  if (Boolean(sourceProfile) === Boolean(namedSource)) {
    throw problem('has role_arn, so it needs either source_profile or credential_source')
  }
  const source = sourceProfile
    ? sourceOfRole(context, sourceProfile, path)
    : sourceByName(context, namedSource)
  if (source) return assumeRoleSource(context, role, source)
  const setting = sourceProfile
    ? `source_profile ${show(sourceProfile)}`
    : `credential_source ${show(namedSource)}`
  throw problem(`has the ${setting}, which provides no credentials`)
}

function sourceOfRole(
  context: CredentialContext,
  name: string,
  path: string[],
): CredentialSource | undefined {
  const profile = context.config.findProfile(name)
  if (!profile) return undefined
  // A profile can be its own source, if it has both keys and a role.
  if (assumesRole(profile) && !profile.get('aws_access_key_id')) {
    return path.includes(name) ? undefined : roleSource(context, [...path, name])
  }
  return webIdentityOf(context, (key) => profile.get(key)) ?? profileSource(context, name)
}

/** The name "Environment" provides nothing here, because keys in the environment would have been used directly. */
function sourceByName(context: CredentialContext, name = ''): CredentialSource | undefined {
  const { env } = process
  const hasContainer = Boolean(
    env.AWS_CONTAINER_CREDENTIALS_RELATIVE_URI || env.AWS_CONTAINER_CREDENTIALS_FULL_URI,
  )
  if (/^EcsContainer$/i.test(name)) return hasContainer ? machineSource(context) : undefined
  if (!/^Ec2InstanceMetadata$/i.test(name)) return undefined
  if (hasContainer) {
    throw new NeedsCli(`The AWS SDK would use the container's role, not the instance's. ${INSTALL_CLI}`)
  }
  return machineSource(context)
}

function webIdentityOf(
  context: CredentialContext,
  setting: (key: string) => string | undefined,
): CredentialSource | undefined {
  const tokenPath = setting('web_identity_token_file')
  const roleArn = setting('role_arn')
  if (!tokenPath) return undefined
  if (roleArn) {
    return webIdentitySource(context, { tokenPath, roleArn, sessionName: setting('role_session_name') })
  }
  throw new CredentialProblem(
    'A web identity token file is configured, but neither AWS_ROLE_ARN nor role_arn is.',
  )
}

function profileSource(context: CredentialContext, name: string): CredentialSource | undefined {
  const { config } = context
  const profile = config.findProfile(name) ?? new Map<string, string>()
  const command = profile.get('credential_process')
  const description = `The AWS profile ${show(name)}`
  if (profile.get('sso_role_name') || profile.get('sso_account_id')) return ssoSource(context, name, profile)
  const savedKeys = keysSource(config.credentialsSection(name), description)
  if (savedKeys) return savedKeys
  if (profile.get('login_session')) return loginSource(name)
  if (command) return processSource(command.replaceAll('\n', ' '), name)
  return keysSource(config.configSection(`profile ${name}`), description)
}

function legacyFileSource(): CredentialSource | undefined {
  if (process.env.AWS_CREDENTIAL_FILE) {
    throw new NeedsCli(`AWS_CREDENTIAL_FILE is set, but its format is not supported. ${INSTALL_CLI}`)
  }
  for (const path of botoPaths()) {
    const source = keysSource(readSection(path, 'Credentials'), path)
    if (source) return source
  }
  return undefined
}

/** The key, the secret and the token must all come from the same section of the same file. */
function keysSource(settings: Settings, description: string): CredentialSource | undefined {
  const accessKeyId = settings.get('aws_access_key_id')
  const secretAccessKey = settings.get('aws_secret_access_key')
  const sessionToken = settings.get('aws_security_token') || settings.get('aws_session_token') || undefined
  if (!accessKeyId) return undefined
  if (secretAccessKey) return () => Promise.resolve({ accessKeyId, secretAccessKey, sessionToken })
  throw new CredentialProblem(
    `${description} has aws_access_key_id, but no aws_secret_access_key in the same file.`,
  )
}
