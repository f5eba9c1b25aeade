import { codeOf, OpenError } from '../../../errors.js'
import { atExit } from '../../../system/lifetime/exit.js'
import { ignore } from '../../../system/promises.js'
import { warn } from '../../../system/runtime.js'
import { settlesWithin } from '../../../system/timers.js'
import { fileError } from '../../file/fs-helpers.js'
import type { AnyChannel } from '../../transport.js'
import { nothingToReopen, type SftpClient } from '../client.js'
import { attributesOf, isKernelFile, stat, typeOf } from '../lookup.js'
import { LSTAT, REMOVE } from '../packets.js'
import type { RemoteHandle } from '../remote-handle.js'
import { attempt } from '../responses.js'
import { ABORT_TIMEOUT_MS, FileWriter } from './file-writer.js'
import { overwritingChannel } from './in-place.js'
import { ACCESS_BITS, inheritPermissions, restoreSpecialBits } from './permissions.js'
import { checkRenaming, Renaming, type RenameSupport } from './renaming.js'
import { cannotReplaceError, followLinks, type Target } from './target.js'
import { createFile, displayName, reopen, sync, temporaryPathFor } from './temporary-file.js'

/** Writes to a temporary file next to the target, and renames it into place on `close()`. */
export async function replacingChannel(
  client: SftpClient,
  path: string,
  exclusive: boolean,
): Promise<AnyChannel> {
  const [entry, supportAtPath] = await Promise.all([
    stat(client, path, LSTAT),
    checkRenaming(client, path, exclusive),
  ])
  if (exclusive && attributesOf(entry)) throw fileError('EEXIST', client.name)
  // For a symbolic link, its target is replaced and the link is kept.
  const target = await followLinks(client, path, entry)
  const type = typeOf(target.found)
  if (exclusive && attributesOf(target.found)) throw fileError('EEXIST', client.name)
  if (type === 'directory') throw fileError('EISDIR', client.name)
  if (type === 'fifo' || type === 'other' || isKernelFile(target.path, target.found)) {
    if (!client.options.atomic) return overwritingChannel(client, path, false)
    throw new OpenError(
      'ERR_UNSUPPORTED_MODE',
      `Cannot replace ${client.name} atomically: it is not a regular file. Remove the option 'atomic'.`,
    )
  }
  // The directory of a link may have other permissions than that of its target.
  const support = target.path === path ? supportAtPath : await checkRenaming(client, target.path, exclusive)
  if (support.refusal) {
    throw await cannotReplaceError(client, target.path, 'the account may not rename files', support.refusal)
  }
  // Mode wx does not follow a link, not even one that leads nowhere.
  return openReplacement(client, exclusive ? { ...target, path } : target, support)
}

async function openReplacement(
  client: SftpClient,
  target: Target,
  support: RenameSupport,
): Promise<AnyChannel> {
  const original = attributesOf(target.found)
  const temporaryPath = temporaryPathFor(target.path)
  const renaming = new Renaming(client, temporaryPath, target, support)
  const exitHook = atExit(() => renaming.discardSync())
  const run = (operation: () => Promise<void>) => client.withIdleTimeout(client.withRetries(operation))
  let writer: FileWriter | undefined
  let mode: number | undefined

  async function discard(): Promise<void> {
    writer?.handle.close().catch(ignore)
    await cleanUp(client, async () => {
      await renaming.rollBack()
      await client.request(REMOVE, [temporaryPath])
    })
    await exitHook.release()
  }

  async function commit(writer: FileWriter): Promise<void> {
    await writer.drain()
    await run(async () => {
      await restoreSpecialBits(writer.handle, mode)
      await sync(client, writer.handle)
      await writer.handle.close()
    })
    client.onReconnect = nothingToReopen
    await run(() => renaming.run(writer.position)).catch((error: Error) => {
      throw renaming.explain(error)
    })
    // The new file is in place, so the write has succeeded whatever happens to the backup.
    const backupPath = renaming.takeBackup()
    if (backupPath) await removeBackup(client, backupPath)
    await exitHook.release()
  }

  try {
    writer = new FileWriter(client, await createTemporaryFile(client, temporaryPath, target))
    if (original) mode = await inheritPermissions(client, writer.handle, target.path, original)
  } catch (error) {
    // The file may exist even if the request that creates it has failed.
    await discard()
    throw error
  }
  client.onReconnect = () => reopen(client, writer)
  return {
    allOrNothing: true,
    outlet: { flush: () => writer.drain() },
    write: (chunk) => writer.write(chunk),
    close: () => commit(writer).then(() => client.release()),
    abort: () => discard().then(() => client.release()),
  }
}

async function createTemporaryFile(client: SftpClient, path: string, target: Target): Promise<RemoteHandle> {
  const original = attributesOf(target.found)
  // The file starts with the old permissions, because the server may not allow changing them later.
  const mode = original?.mode === undefined ? client.options.permissions : original.mode & ACCESS_BITS
  const { value: handle, refusal } = await attempt(createFile(client, path, mode))
  if (handle) return handle
  if (codeOf(refusal) === 'ENOENT' && !original) throw refusal as Error
  const problem = 'the server did not create a temporary file in its directory'
  const advice = original
    ? undefined
    : "Check the directory's permissions. If the server only refuses the temporary name, pass { atomic: false }."
  throw await cannotReplaceError(client, target.path, problem, refusal, advice)
}

async function removeBackup(client: SftpClient, path: string): Promise<void> {
  let isRemoved = false
  await cleanUp(client, async () => {
    const { refusal } = await attempt(client.request(REMOVE, [path]))
    // The file is missing if an earlier request removed it, and only the response was lost.
    isRemoved ||= !refusal || codeOf(refusal) === 'ENOENT'
    if (refusal) throw refusal
  })
  if (isRemoved) return
  warn(
    `${client.name} was replaced, but the server did not remove the old file. It is in the same directory as ${displayName(path)}. To write without such a backup, pass { atomic: false }.`,
  )
}

/** Runs an operation that removes a file, for a limited time. It never rejects. */
async function cleanUp(client: SftpClient, operation: () => Promise<void>): Promise<void> {
  client.onReconnect = nothingToReopen
  // After a failed attempt to resume, `withRetries` rejects at once, although the new session works.
  await settlesWithin(client.withRetries(operation).catch(operation), ABORT_TIMEOUT_MS)
}
