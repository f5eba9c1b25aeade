// Finds the file that an atomic write replaces, and explains why it cannot be replaced.
import { codeOf, OpenError } from '../../../errors.js'
import { fileError, withMessage } from '../../file/fs-helpers.js'
import type { SftpClient } from '../client.js'
import { inspect, stat, typeOf, type Lookup } from '../lookup.js'
import { LSTAT, OPEN_FLAGS, READLINK, REALPATH, RESPONSES } from '../packets.js'
import { RemoteHandle } from '../remote-handle.js'
import { attempt, isForbidden } from '../responses.js'
import { directoryOf } from './temporary-file.js'

// Linux has the same limit.
const MAX_SYMLINK_HOPS = 40

// Either is a sign of OpenSSH. A read-only server does not offer the first, and older versions lack the second.
const OPENSSH_EXTENSIONS = ['lsetstat@openssh.com', 'expand-path@openssh.com']

const IN_PLACE_ADVICE =
  'If the account may write the file itself, pass { atomic: false } to write it in place.'
const SAME_FILE_ADVICE =
  'It is not written in place either, because it seems to be the file that is being read. Copy the source to a local file first.'

export interface Target {
  path: string
  found: Lookup
}

/** Follows symbolic links to the path that they lead to, even if nothing exists there. `entry` is from LSTAT. */
export async function followLinks(client: SftpClient, requestedPath: string, entry: Lookup): Promise<Target> {
  let target: Target = { path: requestedPath, found: entry }
  for (let hops = 0; hops <= MAX_SYMLINK_HOPS; hops++) {
    const { path, found } = target
    if (found !== 'unknown' && typeOf(found) !== 'link') return target
    const next = await readLink(client, target)
    if (next === undefined) return { path, found: await inspect(client, path) }
    target = { path: next, found: await stat(client, next, LSTAT) }
  }
  throw fileError('ELOOP', client.name)
}

/** Resolves to `undefined` if the path is not a link. */
async function readLink(client: SftpClient, { path, found }: Target): Promise<string | undefined> {
  const ask = (type: number) => attempt(client.requestValue(type, [path], RESPONSES.path))
  const { value: link, refusal } = await ask(READLINK)
  // The result is not normalized, because `link/..` is the parent of the link's target.
  if (link) return link.startsWith('/') ? link : directoryOf(path) + link
  const mayBeFile = found === 'unknown'
  if (mayBeFile && !isForbidden(refusal)) return undefined
  const { value: realPath } = await ask(REALPATH)
  if (realPath && realPath !== path) return realPath
  if (mayBeFile && (realPath || typeof (await inspect(client, path)) === 'string')) return undefined
  throw await cannotReplaceError(
    client,
    path,
    'the server does not tell where a symbolic link leads',
    refusal,
  )
}

/**
 * Whether the server refuses to open this file for writing, as `sftp put` would. It is `undefined` on a server where
 * trying that could empty the file.
 */
export async function refusesWriting(client: SftpClient, path: string): Promise<boolean | undefined> {
  // Gateways and ProFTPD can treat any open for writing as a new upload.
  if (!OPENSSH_EXTENSIONS.some((name) => client.session.extensions.has(name))) return undefined
  const { value: handle, refusal } = await attempt(RemoteHandle.open(client, path, OPEN_FLAGS.write))
  if (handle) await attempt(handle.close())
  return codeOf(refusal) === 'EACCES'
}

/** The error for a step that only an atomic write needs. It suggests writing in place, unless that is refused too. */
export async function cannotReplaceError(
  client: SftpClient,
  path: string,
  problem: string,
  cause?: Error,
  advice = client.options.atomic === false ? SAME_FILE_ADVICE : IN_PLACE_ADVICE,
): Promise<Error> {
  const denied = fileError('EACCES', client.name)
  if (await refusesWriting(client, path)) return denied
  if (codeOf(cause) === 'EACCES') {
    return withMessage(denied, `${denied.message}. It cannot be written atomically: ${problem}. ${advice}`)
  }
  const detail = cause ? ` (${cause.message})` : ''
  return new OpenError('ERR_SFTP', `Cannot write ${client.name} atomically: ${problem}. ${advice}${detail}`, {
    cause,
  })
}
