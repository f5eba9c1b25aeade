import { invalidArgument } from '../../../errors.js'
import { setHeader } from '../../../spec/options/headers.js'
import type { Signer } from '../provider.js'
import { credentialsFromSdk } from '../sdks.js'

export const PUBLIC_UNIVERSE = 'googleapis.com'

interface GoogleAuth {
  getClient(): Promise<{ universeDomain?: string }>
  /** Version 9 of the library returns an object. */
  getRequestHeaders(): Promise<Headers | Record<string, string>>
}

interface GoogleModule {
  GoogleAuth: new (options: { scopes: string }) => GoogleAuth
  Compute: new () => { serviceAccountEmail: string }
}

/**
 * Signs with the default credentials that the optional SDK finds. `universe` is the domain of the Google cloud that
 * gets the request, or `undefined` for an endpoint that the caller named.
 */
export async function googleSigner(name: string, universe: string | undefined): Promise<Signer> {
  const sdk = {
    packageName: 'google-auth-library',
    advice: 'Pass gcs.token, or { gcs: { anonymous: true } } for a public object.',
    envPattern: /^(GOOGLE|GCE|CLOUDSDK)_/,
    // The option `universeDomain` is not passed, because it would override the one in a key file.
    createSource: ({ GoogleAuth, Compute }: GoogleModule) => ({
      auth: new GoogleAuth({ scopes: 'https://www.googleapis.com/auth/devstorage.read_write' }),
      Compute,
    }),
  }
  const ownUniverse = await credentialsFromSdk(name, sdk, async ({ auth, Compute }) => {
    const client = await auth.getClient()
    // The credentials of a virtual machine do not say which universe they are for.
    return client instanceof Compute ? universe : (client.universeDomain ?? PUBLIC_UNIVERSE)
  })
  if (universe && universe !== ownUniverse) {
    throw invalidArgument(
      `Cannot open ${name}: the Google credentials are for ${ownUniverse}, but the request would go to ${universe}. Check GOOGLE_CLOUD_UNIVERSE_DOMAIN.`,
    )
  }
  const sdkHeaders = new Headers(await credentialsFromSdk(name, sdk, ({ auth }) => auth.getRequestHeaders()))
  return ({ headers }) => {
    for (const [header, value] of sdkHeaders) {
      // The caller may name another project to bill.
      if (header === 'authorization' || !headers.has(header)) setHeader(headers, header, value)
    }
  }
}
