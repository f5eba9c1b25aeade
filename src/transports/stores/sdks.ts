// Gets credentials from the vendors' optional SDKs, which also refresh expired tokens.
import { codeOf, OpenError } from '../../errors.js'
import { shorten } from '../../spec/describe.js'

const MAX_SDK_MESSAGE_LENGTH = 300
const LOOPBACK_HOST = /^(localhost|127\.[\d.]+|\[::1\])$/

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
  const cacheKey = packageName + variablesMatching(envPattern)
  const loadSource = async () => sdk.createSource(await importSdk<Module>(packageName))
  const loading = (sourceCache.get(cacheKey) ?? loadSource()) as Promise<Source>
  sourceCache.set(cacheKey, loading)
  const noCredentials = (details: string) =>
    new OpenError('ERR_NO_CREDENTIALS', `No credentials were found for ${name}. ${details}`)

  const source = await loading.catch((error: Error) => {
    sourceCache.delete(cacheKey)
    throw noCredentials(
      `${advice} To use a role, single sign-on or OAuth, ${installAdvice(packageName, error)}.`,
    )
  })
  return getCredentials(source).catch((error: Error) => {
    throw noCredentials(`${describeSdkError(packageName, error)} ${advice}`)
  })
}

/** The token of the signed-in identity gives access to more than this endpoint, so it must not cross a network as plain text. */
export function isSafeForToken({ protocol, hostname }: URL): boolean {
  return protocol === 'https:' || LOOPBACK_HOST.test(hostname)
}

export function variablesMatching(pattern: RegExp): string {
  const names = Object.keys(process.env).filter((name) => pattern.test(name))
  return JSON.stringify(names.map((name) => [name, process.env[name]]))
}

export function importSdk<Module>(packageName: string): Promise<Module> {
  return import(/* webpackIgnore: true */ /* @vite-ignore */ packageName) as Promise<Module>
}

/** Says what to do about an error from `importSdk()`. */
export function installAdvice(packageName: string, error: Error): string {
  const isMissing =
    /MODULE_NOT_FOUND/.test(String(codeOf(error))) || /cannot find|could not resolve/i.test(error.message)
  return isMissing
    ? `run "npm install ${packageName}"`
    : `fix the installation of ${packageName} (${error.message})`
}

/** An SDK's error is never attached as the cause, because it can contain the token request and its secrets. */
export function describeSdkError(packageName: string, { message }: Error): string {
  return `${packageName} reported "${shorten(message.split('\n')[0] ?? '', MAX_SDK_MESSAGE_LENGTH)}".`
}
