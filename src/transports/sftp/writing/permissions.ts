// Makes the replacement of a file respect and keep the permissions of the original.
import { fileError } from '../../file/fs-helpers.js'
import type { SftpClient } from '../client.js'
import { ATTRIBUTE_FLAGS, SETSTAT, type Attributes } from '../packets.js'
import type { RemoteHandle } from '../remote-handle.js'
import { attempt } from '../responses.js'
import { cannotReplaceError, refusesWriting } from './target.js'

export const ACCESS_BITS = 0o777
const SPECIAL_BITS = 0o7000
const OWNER_WRITE = 0o200
const SHARED_WRITE = 0o022
const SHARED_READ_WRITE = 0o066
const ROOT = 0

/** Gives an empty temporary file the permissions and, if allowed, the owner of the file at `path`. */
export async function inheritPermissions(
  client: SftpClient,
  temporary: RemoteHandle,
  path: string,
  original: Attributes,
): Promise<void> {
  const { mode } = original
  if (mode === undefined) return
  const permissions = [ATTRIBUTE_FLAGS.permissions, mode & ACCESS_BITS]
  const [change, created] = await Promise.all([
    attempt(temporary.setAttributes(permissions)),
    temporary.stat(),
  ])
  // A rename only needs write permission on the directory, so without this check it would replace a read-only file.
  await assertWritable(client, path, original, created?.owner?.uid)
  await copyOwner(temporary, original, created)
  const isKept = created?.mode === undefined ? !change.refusal : ((created.mode ^ mode) & ACCESS_BITS) === 0
  if (isKept) return

  const { refusal } = await attempt(client.request(SETSTAT, [temporary.path, ...permissions]))
  const actual = (await temporary.stat())?.mode ?? mode
  const changedBits = (actual ^ mode) & ACCESS_BITS
  // A server without POSIX permissions accepts the request and reports what it likes. Only more access matters there.
  const isWider = (changedBits & actual & SHARED_READ_WRITE) !== 0
  if (isWider || (changedBits !== 0 && change.refusal && refusal)) {
    const problem = `the server would change its permissions from ${octal(mode)} to ${octal(actual)}`
    throw await cannotReplaceError(client, path, problem)
  }
}

/** Writing to a file clears its set-user-ID and set-group-ID bits, so they are set last. */
export async function restoreSpecialBits(temporary: RemoteHandle, mode = 0): Promise<void> {
  if ((mode & SPECIAL_BITS) === 0) return
  await attempt(temporary.setAttributes([ATTRIBUTE_FLAGS.permissions, mode & (SPECIAL_BITS | ACCESS_BITS)]))
}

/** Opening a file for writing looks like an upload to programs that watch it, so that is only tried in case of doubt. */
async function assertWritable(
  client: SftpClient,
  path: string,
  original: Attributes,
  accountUid: number | undefined,
): Promise<void> {
  const { mode = 0, owner } = original
  if ((owner?.uid === accountUid || accountUid === ROOT) && mode & OWNER_WRITE) return
  const isRefused = await refusesWriting(client, path)
  if (isRefused) throw fileError('EACCES', client.name)
  if (isRefused === false || !looksReadOnly(original, accountUid)) return
  // This is a guess. An ACL may allow more, and some servers report permissions that they do not apply.
  const problem = `its owner and its permissions (${octal(mode)}) make it read-only for this account`
  throw await cannotReplaceError(client, path, problem, fileError('EACCES', client.name))
}

function looksReadOnly({ mode = 0, owner }: Attributes, accountUid: number | undefined): boolean {
  if (accountUid === ROOT) return false
  if (accountUid === undefined || !owner) return (mode & (OWNER_WRITE | SHARED_WRITE)) === 0
  // SFTP does not tell the account's groups, so it is taken to be in the file's group.
  return owner.uid === accountUid || (mode & SHARED_WRITE) === 0
}

async function copyOwner(
  temporary: RemoteHandle,
  { owner }: Attributes,
  created: Attributes | undefined,
): Promise<void> {
  const current = created?.owner
  if (!owner || !current) return
  // Only root can change the owner. Other users can still change the group to one that they belong to.
  for (const uid of new Set([owner.uid, current.uid])) {
    if (uid === current.uid && owner.gid === current.gid) return
    const { refusal } = await attempt(temporary.setAttributes([ATTRIBUTE_FLAGS.owner, uid, owner.gid]))
    if (!refusal) return
  }
}

function octal(mode: number): string {
  return (mode & ACCESS_BITS).toString(8).padStart(3, '0')
}
