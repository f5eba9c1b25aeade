import { isUtf8 } from 'node:buffer'
import { invalidArgument } from '../../errors.js'
import { resolveCredentials, type Credentials } from '../../network/credentials.js'
import type { Caller } from '../../network/errors.js'
import { loadNetrc } from '../../network/netrc.js'
import { percentDecode } from '../../network/percent.js'
import type { UrlTarget } from '../../spec/values.js'
import type { AnyRequest } from '../transport.js'

const ANONYMOUS = { username: 'anonymous', password: 'anonymous@' }

// The `;type=` codes of RFC 1738.
const TRANSFER_TYPES = { i: 'binary', a: 'ascii', d: 'listing' } as const
type TypeCode = keyof typeof TRANSFER_TYPES

/** The file that an FTP URL names, and the credentials for it. */
export interface RemoteFile extends Caller {
  url: URL
  /** Relative to the login directory, unless the path in the URL starts with %2F or a second slash. */
  path: string
  /** `binary` transfers exact bytes, `ascii` converts line endings, and `listing` reads the names in a directory. */
  type: (typeof TRANSFER_TYPES)[TypeCode]
  credentials: Credentials
}

/** Parses and validates an FTP URL, without connecting. */
export async function remoteFile(
  { url, name }: UrlTarget,
  { mode, options }: AnyRequest,
): Promise<RemoteFile> {
  const [, encodedPath = '', typeCode = 'i'] = /^\/?(.*?)(?:;type=([aid]))?$/i.exec(url.pathname) ?? []
  const pathBytes = percentDecode(encodedPath)
  const path = pathBytes.toString()
  const type = TRANSFER_TYPES[typeCode.toLowerCase() as TypeCode]
  const netrc = await loadNetrc(options)
  const credentials = resolveCredentials(url, options.auth, netrc, true) ?? ANONYMOUS
  if (/[\0\r\n]/.test(path + credentials.username + credentials.password)) {
    throw invalidArgument(
      `Cannot open ${name}: an FTP path, username or password must not contain CR, LF or NUL.`,
    )
  }
  if (!isUtf8(pathBytes)) throw invalidArgument(`Cannot open ${name}: its path is not valid UTF-8.`)
  const hasFileName = path !== '' && !path.endsWith('/')
  const isValidTarget = type === 'listing' ? mode === 'r' : hasFileName
  if (!url.hostname || !isValidTarget) {
    throw invalidArgument(
      `Cannot open ${name}: an FTP URL must name a host and a file. To list a directory, add ;type=d and use mode 'r'.`,
    )
  }
  return { url, name, options, path, type, credentials }
}
