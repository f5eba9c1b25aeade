import { isUtf8 } from 'node:buffer'
import { invalidArgument } from '../../errors.js'
import { loginFor, type Credentials } from '../../network/credentials.js'
import type { Caller } from '../../network/failures.js'
import { netrcOf } from '../../network/netrc.js'
import { percentDecode } from '../../network/percent.js'
import type { UrlTarget } from '../../spec/values.js'
import type { AnyRequest } from '../transport.js'

const ANONYMOUS = { username: 'anonymous', password: 'anonymous@' }

/** What an FTP URL names, and how to log in for it. */
export interface RemoteFile extends Caller {
  url: URL
  /** Relative to the login folder, unless it starts with %2F or a second slash. */
  path: string
  /** RFC 1738's: bytes as they are, text with the network's line ends, or the names in a folder. */
  type: 'i' | 'a' | 'd'
  credentials: Credentials
}

export async function remoteFile(
  { url, name }: UrlTarget,
  { mode, options }: AnyRequest,
): Promise<RemoteFile> {
  const [, encoded = '', code = 'i'] = /^\/?(.*?)(?:;type=([aid]))?$/i.exec(url.pathname) ?? []
  const bytes = percentDecode(encoded)
  const path = bytes.toString()
  const type = code.toLowerCase() as RemoteFile['type']
  const credentials = loginFor(url, options.auth, await netrcOf(options), true) ?? ANONYMOUS
  if (/[\0\r\n]/.test(path + credentials.username + credentials.password)) {
    throw invalidArgument(`Cannot open ${name}: an FTP path or credential cannot hold CR, LF or NUL.`)
  }
  if (!isUtf8(bytes)) throw invalidArgument(`Cannot open ${name}: its path is not UTF-8.`)
  if (!url.hostname || (type === 'd' ? mode !== 'r' : /(^|\/)$/.test(path))) {
    throw invalidArgument(
      `Cannot open ${name}: an FTP URL must name a host and a file. To read a folder's names, add ;type=d.`,
    )
  }
  return { url, name, options, path, type, credentials }
}
