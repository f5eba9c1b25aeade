import { invalidArgument, OpenError } from '../../../../errors.js'
import { isS3Credentials, type S3Credentials } from '../../../../spec/options/store-options.js'
import { findProgram } from '../../../../system/processes/programs.js'
import type { AwsConfig } from '../config.js'
import { CredentialCache } from './cache.js'
import { chooseSource, keysFromEnvironment } from './chain.js'
import { runCredentialProgram } from './process.js'
import { CredentialProblem, NeedsCli, type CredentialContext, type CredentialSource } from './source.js'

const OTHER_WAYS =
  'Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE, or pass { s3: { anonymous: true } } for a public object.'

const MAX_CACHES = 100

/** One for each combination of variables and config files that has been used, from the oldest to the newest. */
const caches = new Map<string, CredentialCache>()

/** Resolves to the credentials in the options, or else to those that the AWS CLI would use. */
export async function awsCredentials(
  context: CredentialContext,
  signal: AbortSignal | undefined,
): Promise<S3Credentials> {
  const credentials = await findCredentials(context, signal)
  const { accessKeyId, secretAccessKey, sessionToken = '' } = credentials
  // The secret is not sent in a header, so a store may really have one that ends with a line break.
  const parts = {
    'access key ID': accessKeyId,
    'secret key': secretAccessKey.trim(),
    'session token': sessionToken,
  }
  const [brokenPart] = Object.entries(parts).find(([, value]) => /[\r\n]/.test(value)) ?? []
  if (!brokenPart) return credentials
  throw invalidArgument(
    `Cannot open ${context.name}: the AWS ${brokenPart} contains a line break. Remove it. In a config file, check that the next line is not indented.`,
  )
}

async function findCredentials(
  context: CredentialContext,
  signal: AbortSignal | undefined,
): Promise<S3Credentials> {
  const option = context.options.s3?.credentials
  if (option) return credentialsFromOption(option)
  try {
    return keysFromEnvironment() ?? (await cacheFor(context).get(withCliFallback(context), signal))
  } catch (error) {
    if (!(error instanceof CredentialProblem)) throw error
    const advice = error instanceof NeedsCli ? `${OTHER_WAYS} ${error.message}` : error.message
    throw new OpenError('ERR_NO_CREDENTIALS', `No credentials were found for ${context.name}. ${advice}`)
  }
}

async function credentialsFromOption(option: unknown): Promise<S3Credentials> {
  const credentials = typeof option === 'function' ? await (option as () => unknown)() : option
  if (isS3Credentials(credentials)) return credentials
  throw invalidArgument(
    "The option 's3.credentials' must be { accessKeyId, secretAccessKey }, or a function that returns it.",
  )
}

/** Makes the next request get new credentials. */
export function forgetCredentials(config: AwsConfig): void {
  caches.delete(config.fingerprint)
}

function cacheFor({ config }: CredentialContext): CredentialCache {
  const key = config.fingerprint
  const cache = caches.get(key) ?? new CredentialCache()
  caches.set(key, cache)
  if (caches.size > MAX_CACHES) caches.delete(caches.keys().next().value as string)
  return cache
}

/** The CLI inherits our environment, so it chooses the same profile. */
function withCliFallback(context: CredentialContext): CredentialSource {
  return async (signal) => {
    try {
      return await chooseSource(context)(signal)
    } catch (error) {
      if (!(error instanceof NeedsCli) || !findProgram('aws')) throw error
      const command = { program: 'aws', args: ['configure', 'export-credentials', '--format', 'process'] }
      return runCredentialProgram(command, 'The AWS CLI', signal).catch((cliError: unknown) => {
        if (!(cliError instanceof CredentialProblem)) throw cliError
        // Versions before 2.9 do not have this command.
        const isTooOld = /invalid choice|export-credentials/i.test(cliError.message)
        throw isTooOld ? error : new CredentialProblem(`${cliError.message} ${OTHER_WAYS}`)
      })
    }
  }
}
