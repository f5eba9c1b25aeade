// The sources that need the optional AWS SDK: single sign-on, `aws login`, and the role of a container or an instance.
import { devNull } from 'node:os'
import { show } from '../../../../spec/describe.js'
import type { Settings } from '../../config/files.js'
import { describeSdkError, importSdk, installAdvice } from '../../sdks.js'
import {
  CredentialProblem,
  INSTALL_CLI,
  NeedsCli,
  type AwsCredentials,
  type CredentialContext,
  type CredentialSource,
} from './source.js'

const PACKAGE_NAME = '@aws-sdk/credential-provider-node'
const NAME_THAT_SDK_READS = /^[\w@+.%:/-]+$/

/** `$source` lists the kinds of source that the credentials came from. */
type SdkCredentials = AwsCredentials & { $source?: Record<string, string> }

interface SdkModule {
  defaultProvider(this: void, options: object): () => Promise<SdkCredentials>
}

/** With these options, the SDK tries single sign-on first, and stops if that fails. */
export function ssoSource({ config }: CredentialContext, name: string, profile: Settings): CredentialSource {
  const ssoSession = profile.get('sso_session')
  if (!NAME_THAT_SDK_READS.test(name + (ssoSession ?? ''))) {
    throw new NeedsCli(
      `The AWS SDK cannot read the name of the profile ${show(name)} or of its session. ${INSTALL_CLI}`,
    )
  }
  const settings = new Map([...profile, ...config.configSection(`sso-session ${ssoSession}`)])
  const options = {
    profile: name,
    ssoSession,
    ssoStartUrl: settings.get('sso_start_url'),
    ssoRegion: settings.get('sso_region'),
    ssoAccountId: settings.get('sso_account_id'),
    ssoRoleName: settings.get('sso_role_name'),
  }
  return () => askSdk(options)
}

/** No option selects this source, so the result is checked instead. */
export function loginSource(name: string): CredentialSource {
  return async () => {
    const credentials = await askSdk({ profile: name })
    if (credentials.$source?.CREDENTIALS_PROFILE_LOGIN) return credentials
    throw new NeedsCli(`The session of the AWS profile ${show(name)} cannot be used. Run "aws login".`)
  }
}

/** These options hide every source that the SDK would try earlier. */
export function machineSource({ config }: CredentialContext): CredentialSource {
  return () =>
    askSdk({
      profile: config.profileName,
      filepath: devNull,
      configFilepath: devNull,
      webIdentityTokenFile: '',
    })
}

async function askSdk(options: object): Promise<SdkCredentials> {
  const { defaultProvider } = await importSdk<SdkModule>(PACKAGE_NAME).catch((error: Error) => {
    throw new NeedsCli(
      `To use single sign-on or the role of a container or an instance, ${installAdvice(PACKAGE_NAME, error)}, or install version 2 of the AWS CLI.`,
    )
  })
  return defaultProvider({ ...options, ignoreCache: true })().catch((error: Error) => {
    throw new CredentialProblem(describeSdkError(PACKAGE_NAME, error))
  })
}
