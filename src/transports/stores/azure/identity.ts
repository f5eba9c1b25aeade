import { OpenError } from '../../../errors.js'
import { credentialsFromSdk, isSafeForToken } from '../sdks.js'

interface AzureModule {
  DefaultAzureCredential: new () => unknown
  getBearerTokenProvider: (credential: unknown, scope: string) => () => Promise<unknown>
}

/** Gets a token for the signed-in user or the machine's role from the optional SDK. */
export function azureToken(name: string, endpoint: URL, hasForeignSecret: boolean): Promise<unknown> {
  const firstAdvice = hasForeignSecret
    ? 'The secret in the environment belongs to another account or host, so it was not used. Pass'
    : 'Set AZURE_STORAGE_CONNECTION_STRING, pass'
  const advice = `${firstAdvice} azure.key or azure.sas, or pass { azure: { anonymous: true } } for a public blob.`
  if (!isSafeForToken(endpoint)) {
    throw new OpenError(
      'ERR_NO_CREDENTIALS',
      `No credentials were found for ${name}. The token of the signed-in identity is sent only over HTTPS. ${advice}`,
    )
  }
  const sdk = {
    packageName: '@azure/identity',
    advice,
    envPattern: /^(AZURE|IDENTITY)_/,
    createSource: ({ DefaultAzureCredential, getBearerTokenProvider }: AzureModule) =>
      getBearerTokenProvider(new DefaultAzureCredential(), 'https://storage.azure.com/.default'),
  }
  return credentialsFromSdk(name, sdk, (getToken) => getToken())
}
