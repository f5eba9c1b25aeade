// Makes the replacement of a file respect and keep the permissions of the original.
import { warn } from '../../../system/runtime.js'
import { fileError } from '../../file/fs-helpers.js'
import type { SftpClient } from '../client.js'
import { attributesOf, ROOT, stat } from '../lookup.js'
import { ATTRIBUTE_FLAGS, LSTAT, SETSTAT, type Attributes, type PacketField } from '../packets.js'
import type { RemoteHandle } from '../remote-handle.js'
import { attempt } from '../responses.js'
import { cannotReplaceError, refusesWriting } from './target.js'

export const ACCESS_BITS = 0o777
const SPECIAL_BITS = 0o7000
const SET_GROUP_ID = 0o2000
const SHARED_ACCESS = 0o077
const OWNER_WRITE = 0o200
const SHARED_WRITE = 0o022
const SHARED_READ_WRITE = 0o066

/**
 * Gives an empty temporary file the permissions and, if allowed, the owner and the group of the file at `path`.
 * Resolves to the mode that the complete file should have.
 */
export async function inheritPermissions(
  client: SftpClient,
  temporary: RemoteHandle,
  path: string,
  original: Attributes,
): Promise<number | undefined> {
  if (original.mode === undefined) return undefined
  const [change, created] = await Promise.all([
    attempt(temporary.setAttributes([ATTRIBUTE_FLAGS.permissions, original.mode & ACCESS_BITS])),
    describe(client, temporary),
  ])
  // A rename only needs write permission on the directory, so without this check it would replace a read-only file.
  await assertWritable(client, path, original, created?.owner?.uid)
  const hasGroup = await copyOwner(client, temporary, original, created)
  const mode = hasGroup ? original.mode : modeForAnotherGroup(original.mode)
  const current = created?.mode ?? (change.refusal ? undefined : original.mode)
  if (mode !== original.mode || current === undefined || octal(current) !== octal(mode)) {
    const isAccepted = await setAttributes(client, temporary, [
      ATTRIBUTE_FLAGS.permissions,
      mode & ACCESS_BITS,
    ])
    const actual = (await describe(client, temporary))?.mode ?? mode
    const changedBits = (actual ^ mode) & ACCESS_BITS
    // A server without POSIX permissions accepts the request and reports what it likes. Only more access matters there.
    const isWider = (changedBits & actual & SHARED_READ_WRITE) !== 0
    if (isWider || (changedBits !== 0 && !isAccepted)) {
      const what = hasGroup ? `permissions from ${octal(mode)} to ${octal(actual)}` : 'group'
      throw await cannotReplaceError(client, path, `the server would change its ${what}`)
    }
  }
  if (octal(mode) !== octal(original.mode)) {
    warn(
      `The account may not keep the group of ${client.name}. So that nobody gains access, its permissions change from ${octal(original.mode)} to ${octal(mode)}. To keep both, pass { atomic: false }.`,
    )
  }
  return mode
}

/** Members of either group move between "group" and "others", so each of these keeps only what both were allowed. */
function modeForAnotherGroup(mode: number): number {
  const common = (mode >> 3) & mode & 0o7
  return (mode & ~(SET_GROUP_ID | SHARED_ACCESS)) | (common << 3) | common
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

/** Resolves to `false` if the temporary file is left with another group than the original. */
async function copyOwner(
  client: SftpClient,
  temporary: RemoteHandle,
  { owner }: Attributes,
  created: Attributes | undefined,
): Promise<boolean> {
  const current = created?.owner
  if (!owner || !current) return true
  const setOwner = (uid: number) => [ATTRIBUTE_FLAGS.owner, uid, owner.gid]
  if (owner.gid === current.gid) {
    if (owner.uid !== current.uid) await attempt(temporary.setAttributes(setOwner(owner.uid)))
    return true
  }
  // Only root can change the owner. Other users can still change the group to one that they belong to.
  for (const uid of new Set([owner.uid, current.uid])) {
    if (await setAttributes(client, temporary, setOwner(uid))) break
  }
  // Some servers accept the request and ignore it.
  return (await describe(client, temporary))?.owner?.gid === owner.gid
}

/** Resolves to whether the server accepts the change, either for the handle or for the path. */
async function setAttributes(
  client: SftpClient,
  file: RemoteHandle,
  attributes: PacketField[],
): Promise<boolean> {
  if (!(await attempt(file.setAttributes(attributes))).refusal) return true
  return !(await attempt(client.request(SETSTAT, [file.path, ...attributes]))).refusal
}

async function describe(client: SftpClient, file: RemoteHandle): Promise<Attributes | undefined> {
  return (await file.stat()) ?? attributesOf(await stat(client, file.path, LSTAT))
}

function octal(mode: number): string {
  return (mode & ACCESS_BITS).toString(8).padStart(3, '0')
}
