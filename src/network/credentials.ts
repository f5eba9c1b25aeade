import { invalidArgument } from '../errors.js'
import { percentDecode } from './percent.js'

export interface Credentials {
  username: string
  password: string
}

export function credentialsIn({ username, password }: URL): Credentials | undefined {
  if (!username && !password) return undefined
  return { username: percentDecode(username).toString(), password: percentDecode(password).toString() }
}

/** The option's, else the URL's, else those of a netrc file, which may also give the password for the URL's user. */
export function loginFor(
  url: URL,
  auth: Credentials | undefined,
  netrc: Logins | undefined,
  orDefault: boolean,
): Credentials | undefined {
  const own = credentialsIn(url)
  return auth ?? (own?.password ? own : (netrc?.loginFor(url, orDefault) ?? own))
}

export interface Logins {
  loginFor(url: URL, orDefault: boolean): Credentials | undefined
}

export function basicAuth({ username, password }: Credentials): string {
  if (username.includes(':'))
    throw invalidArgument('A username for Basic authentication cannot hold a colon.')
  return `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}`
}
