// Roles, single sign-on and OAuth are delegated to the cloud vendors' optional SDKs, which also refresh expired tokens.
import { codeOf, OpenError } from '../../../errors.js'
import { shorten } from '../../../spec/describe.js'

const MAX_SDK_MESSAGE_LENGTH = 300

/** Credential sources, keyed by the package name and the environment variables that they were created with. */
const sourceCache = new Map<string, Promise<unknown>>()

interface Sdk<Module, Source> {
  packageName: string
  /** Tells the user how to provide credentials without the SDK. */
  advice: string
  /** If an environment variable with a matching name changes, a new source is created. */
  envPattern: RegExp
  createSource(sdkModule: Module): Source
}

/** Loads an SDK, creates its credential source or reuses a cached one, and passes that to `getCredentials`. */
export async function credentialsFromSdk<Module, Source, Credentials>(
  name: string,
  sdk: Sdk<Module, Source>,
  getCredentials: (source: Source) => Promise<Credentials>,
): Promise<Credentials> {
  const { packageName, advice, envPattern } = sdk
  const variables = Object.entries(process.env).filter(([variable]) => envPattern.test(variable))
  const cacheKey = JSON.stringify([packageName, variables])
  const loading = (sourceCache.get(cacheKey) ?? loadSource(sdk)) as Promise<Source>
  sourceCache.set(cacheKey, loading)

  const source = await loading.catch((error: Error) => {
    sourceCache.delete(cacheKey)
    const fix = isModuleNotFound(error)
      ? `run "npm install ${packageName}"`
      : `fix the installation of ${packageName} (${error.message})`
    throw new OpenError(
      'ERR_NO_CREDENTIALS',
      `No credentials were found for ${name}. ${advice} To use a role, single sign-on or OAuth, ${fix}.`,
    )
  })
  // The SDK's error is not attached as the cause, because it can contain the token request and its secrets.
  return getCredentials(source).catch(({ message }: Error) => {
    const firstLine = shorten(message.split('\n')[0] ?? '', MAX_SDK_MESSAGE_LENGTH)
    throw new OpenError(
      'ERR_NO_CREDENTIALS',
      `No credentials were found for ${name}: ${packageName} reported "${firstLine}". ${advice}`,
    )
  })
}

function loadSource<Module, Source>(sdk: Sdk<Module, Source>): Promise<Source> {
  const { packageName } = sdk
  return import(/* webpackIgnore: true */ /* @vite-ignore */ packageName).then((sdkModule: Module) =>
    sdk.createSource(sdkModule),
  )
}

function isModuleNotFound(error: Error): boolean {
  return (
    /MODULE_NOT_FOUND/.test(String(codeOf(error))) || /cannot find|could not resolve/i.test(error.message)
  )
}

interface GoogleModule {
  GoogleAuth: new (options: { scopes: string }) => { getAccessToken(): Promise<unknown> }
}

export function googleToken(name: string): Promise<unknown> {
  const sdk = {
    packageName: 'google-auth-library',
    advice: 'Pass gcs.token, or { gcs: { anonymous: true } } for a public object.',
    envPattern: /^(GOOGLE|GCE|CLOUDSDK)_/,
    createSource: ({ GoogleAuth }: GoogleModule) =>
      new GoogleAuth({ scopes: 'https://www.googleapis.com/auth/devstorage.read_write' }),
  }
  return credentialsFromSdk(name, sdk, (auth) => auth.getAccessToken())
}

interface AzureModule {
  DefaultAzureCredential: new () => unknown
  getBearerTokenProvider: (credential: unknown, scope: string) => () => Promise<unknown>
}

export function azureToken(name: string): Promise<unknown> {
  const sdk = {
    packageName: '@azure/identity',
    advice:
      'Set AZURE_STORAGE_CONNECTION_STRING, pass azure.key or azure.sas, or pass { azure: { anonymous: true } } for a public blob.',
    envPattern: /^(AZURE|IDENTITY)_/,
    createSource: ({ DefaultAzureCredential, getBearerTokenProvider }: AzureModule) =>
      getBearerTokenProvider(new DefaultAzureCredential(), 'https://storage.azure.com/.default'),
  }
  return credentialsFromSdk(name, sdk, (getToken) => getToken())
}
