// Roles, single sign-on and OAuth are left to the vendors' own libraries, which renew what expires.
import { codeOf, OpenError } from '../../../errors.js'
import { shorten } from '../../../spec/describe.js'

const loaded = new Map<string, Promise<unknown>>()

interface Search<Library, Source> {
  library: string
  /** The plainer ways to give credentials. */
  advice: string
  /** The variables whose change calls for a new source. */
  variables: RegExp
  create(library: Library): Source
}

export async function fromVendor<Library, Source, Value>(
  name: string,
  search: Search<Library, Source>,
  get: (source: Source) => Promise<Value>,
): Promise<Value> {
  const { library, advice, variables } = search
  const key = JSON.stringify([
    library,
    Object.entries(process.env).filter(([variable]) => variables.test(variable)),
  ])
  const creating = (loaded.get(key) ??
    import(/* webpackIgnore: true */ /* @vite-ignore */ library).then((found: Library) =>
      search.create(found),
    )) as Promise<Source>
  loaded.set(key, creating)
  const source = await creating.catch((cause: Error) => {
    loaded.delete(key)
    const problem =
      /MODULE_NOT_FOUND/.test(String(codeOf(cause))) || /cannot find|could not resolve/i.test(cause.message)
        ? `run "npm install ${library}"`
        : `mend ${library} (${cause.message})`
    throw new OpenError(
      'ERR_NO_CREDENTIALS',
      `There are no credentials for ${name}. ${advice} For a role, single sign-on or OAuth, ${problem}.`,
    )
  })
  // The library's error is not passed on, as it can hold the request that was to get a token.
  return get(source).catch(({ message }: Error) => {
    throw new OpenError(
      'ERR_NO_CREDENTIALS',
      `There are no credentials for ${name}: ${library} says "${shorten(message.split('\n')[0] ?? '', 300)}". ${advice}`,
    )
  })
}

interface GoogleLibrary {
  GoogleAuth: new (options: { scopes: string }) => { getAccessToken(): Promise<unknown> }
}

export function googleToken(name: string): Promise<unknown> {
  const search = {
    library: 'google-auth-library',
    advice: 'Pass gcs.token, or { gcs: { anonymous: true } } for a public object.',
    variables: /^(GOOGLE|GCE|CLOUDSDK)_/,
    create: ({ GoogleAuth }: GoogleLibrary) =>
      new GoogleAuth({ scopes: 'https://www.googleapis.com/auth/devstorage.read_write' }),
  }
  return fromVendor(name, search, (auth) => auth.getAccessToken())
}

interface AzureLibrary {
  DefaultAzureCredential: new () => unknown
  getBearerTokenProvider: (credential: unknown, scope: string) => () => Promise<unknown>
}

export function azureToken(name: string): Promise<unknown> {
  const search = {
    library: '@azure/identity',
    advice:
      'Set AZURE_STORAGE_CONNECTION_STRING, pass azure.key or azure.sas, or { azure: { anonymous: true } } for a public blob.',
    variables: /^(AZURE|IDENTITY)_/,
    create: ({ DefaultAzureCredential, getBearerTokenProvider }: AzureLibrary) =>
      getBearerTokenProvider(new DefaultAzureCredential(), 'https://storage.azure.com/.default'),
  }
  return fromVendor(name, search, (provide) => provide())
}
