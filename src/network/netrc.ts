import { readFile } from 'node:fs/promises'
import { homedir } from 'node:os'
import { join } from 'node:path'
import { codeOf } from '../errors.js'
import type { OpenOptions } from '../spec/options/options.js'
import { endpointOf } from './connections/dial.js'
import { credentialsIn, type Credentials, type Logins } from './credentials.js'

interface Login extends Credentials {
  /** `undefined` for the `default` entry. */
  machine: string | undefined
}

export async function netrcOf({ netrc }: OpenOptions): Promise<Logins | undefined> {
  return netrc ? Netrc.read(netrc) : undefined
}

/** The logins of a netrc file. */
class Netrc implements Logins {
  readonly #logins: Login[]

  /** With `true`, a missing file holds no logins. One that was named must be there. */
  static async read(which: true | string): Promise<Netrc> {
    const named = which === true ? process.env.NETRC : which
    if (named) return new Netrc(await readFile(named, 'utf8'))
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
    this.#logins = parse(text)
  }

  /** A user that the URL names must match. `orDefault` lets the `default` entry serve. */
  loginFor(url: URL, orDefault: boolean): Credentials | undefined {
    const host = endpointOf(url).host.toLowerCase()
    const user = credentialsIn(url)?.username
    const fitting = this.#logins.filter(
      ({ username, password }) => (username || password) && (!user || !username || user === username),
    )
    const login =
      fitting.find(({ machine }) => machine === host) ?? fitting.find(({ machine }) => orDefault && !machine)
    return login && { username: user || login.username, password: login.password }
  }
}

function parse(text: string): Login[] {
  const logins: Login[] = []
  const token = /\s*(?:"((?:\\.|[^"\\])*)"|(\S+))/y
  const next = () => {
    const [, quoted, bare] = token.exec(text) ?? []
    if (quoted === undefined && bare === undefined) token.lastIndex = text.length
    return (
      quoted?.replace(/\\(.)/g, (_, letter: string) => ({ n: '\n', r: '\r', t: '\t' })[letter] ?? letter) ??
      bare
    )
  }
  const skipTo = (end: RegExp) => {
    const index = text.slice(token.lastIndex).search(end)
    token.lastIndex = index < 0 ? text.length : token.lastIndex + index
  }
  for (let word; (word = next()?.toLowerCase()) !== undefined;) {
    const login: Partial<Login> = logins.at(-1) ?? {}
    if (word.startsWith('#')) skipTo(/\n/)
    else if (word === 'macdef') skipTo(/\n\r?\n/)
    else if (word === 'default') logins.push({ machine: undefined, username: '', password: '' })
    else if (word === 'machine') {
      logins.push({ machine: next()?.toLowerCase() ?? ' ', username: '', password: '' })
    } else if (word === 'login' || word === 'user') login.username = next() ?? ''
    else if (word === 'password') login.password = next() ?? ''
    else if (word === 'account') next()
  }
  return logins
}
