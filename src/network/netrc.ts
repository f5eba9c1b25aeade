import { readFile } from 'node:fs/promises'
import { homedir } from 'node:os'
import { join } from 'node:path'
import { codeOf } from '../errors.js'
import type { OpenOptions } from '../spec/options/options.js'
import { endpointOf } from './connections/dial.js'
import { credentialsIn, type Credentials, type CredentialStore } from './credentials.js'

interface Entry extends Credentials {
  /** `undefined` for the `default` entry. */
  machine: string | undefined
}

const ESCAPES: Record<string, string> = { n: '\n', r: '\r', t: '\t' }

/** Reads the netrc file that the `netrc` option selects, if the option is set. */
export async function loadNetrc({ netrc }: OpenOptions): Promise<CredentialStore | undefined> {
  return netrc ? Netrc.read(netrc) : undefined
}

class Netrc implements CredentialStore {
  readonly #entries: Entry[]

  /** A file named by the option or by `NETRC` must exist. A missing file in the home directory counts as empty. */
  static async read(option: true | string): Promise<Netrc> {
    const path = option === true ? process.env.NETRC : option
    if (path) return new Netrc(await readFile(path, 'utf8'))
    for (const name of ['.netrc', '_netrc']) {
      try {
        return new Netrc(await readFile(join(homedir(), name), 'utf8'))
      } catch (error) {
        if (codeOf(error) !== 'ENOENT') throw error
      }
    }
    return new Netrc('')
  }

  constructor(text: string) {
    this.#entries = parse(text)
  }

  /** If the URL has a username, the entry must match it. `allowDefault` allows falling back to the `default` entry. */
  find(url: URL, allowDefault: boolean): Credentials | undefined {
    const host = endpointOf(url).host.toLowerCase()
    const user = credentialsIn(url)?.username
    const candidates = this.#entries
      .filter(({ username, password }) => username || password)
      .filter(({ username }) => !user || !username || user === username)
    const entry =
      candidates.find(({ machine }) => machine === host) ??
      candidates.find(({ machine }) => allowDefault && !machine)
    return entry && { username: user || entry.username, password: entry.password }
  }
}

function parse(text: string): Entry[] {
  const entries: Entry[] = []
  const token = /\s*(?:"((?:\\.|[^"\\])*)"|(\S+))/y

  function nextToken(): string | undefined {
    const [, quoted, unquoted] = token.exec(text) ?? []
    if (quoted !== undefined) {
      return quoted.replace(/\\(.)/g, (_, letter: string) => ESCAPES[letter] ?? letter)
    }
    // A failed match resets lastIndex to 0, which would start the file again.
    if (unquoted === undefined) token.lastIndex = text.length
    return unquoted
  }

  function skipTo(end: RegExp): void {
    const index = text.slice(token.lastIndex).search(end)
    token.lastIndex = index < 0 ? text.length : token.lastIndex + index
  }

  for (;;) {
    const keyword = nextToken()?.toLowerCase()
    if (keyword === undefined) return entries
    const entry: Partial<Entry> = entries.at(-1) ?? {}
    if (keyword.startsWith('#')) skipTo(/\n/)
    else if (keyword === 'macdef') skipTo(/\n\r?\n/)
    else if (keyword === 'default') entries.push({ machine: undefined, username: '', password: '' })
    else if (keyword === 'machine') {
      // If the name is missing, a space matches no host and is not mistaken for the default entry.
      entries.push({ machine: nextToken()?.toLowerCase() ?? ' ', username: '', password: '' })
    } else if (keyword === 'login' || keyword === 'user') entry.username = nextToken() ?? ''
    else if (keyword === 'password') entry.password = nextToken() ?? ''
    else if (keyword === 'account') nextToken()
  }
}
