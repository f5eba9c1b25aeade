import { invalidArgument } from '../errors.js'
import { percentDecode } from './percent.js'

export interface Credentials {
  username: string
  password: string
}

/** Looks up credentials by URL, as a netrc file does. */
export interface CredentialStore {
  find(url: URL, allowDefault: boolean): Credentials | undefined
}

/** Returns the percent-decoded username and password of a URL, if it has either. */
export function credentialsIn({ username, password }: URL): Credentials | undefined {
  if (!username && !password) return undefined
  return { username: percentDecode(username).toString(), password: percentDecode(password).toString() }
}

/**
 * Chooses the credentials for a URL: first the `auth` option, then the URL itself, then the netrc file.
 * If the URL has only a username, the netrc file can supply that user's password.
 */
export function resolveCredentials(
  url: URL,
  auth: Credentials | undefined,
  netrc: CredentialStore | undefined,
  allowNetrcDefault: boolean,
): Credentials | undefined {
  if (auth) return auth
  const fromUrl = credentialsIn(url)
  if (fromUrl?.password) return fromUrl
  return netrc?.find(url, allowNetrcDefault) ?? fromUrl
}

/** Returns the value of an Authorization header for Basic authentication. */
export function basicAuth({ username, password }: Credentials): string {
  if (username.includes(':')) {
    throw invalidArgument('A username for Basic authentication must not contain a colon.')
  }
  return `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}`
}
