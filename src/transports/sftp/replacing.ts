import { codeOf } from '../../errors.js'
import { atExit } from '../../system/lifetime/exit.js'
import { ignore } from '../../system/promises.js'
import { settlesWithin } from '../../system/timers.js'
import { fileError } from '../file/fs-helpers.js'
import type { AnyChannel } from '../transport.js'
import { isDirectory, type SftpClient } from './client.js'
import { ABORT_TIMEOUT_MS, FileWriter, temporaryPathFor } from './file-writer.js'
import {
  ATTRIBUTE_FLAGS,
  CLOSE,
  EXTENDED,
  FSETSTAT,
  LSTAT,
  OPEN_FLAGS,
  REALPATH,
  REMOVE,
  RENAME,
  STAT,
} from './packets.js'
import { removeSync } from './ssh.js'

const PERMISSION_BITS = 0o7777

/** Writes to a temporary file next to the target, and renames it into place on `close()`. */
export async function replacingChannel(
  client: SftpClient,
  requestedPath: string,
  exclusive: boolean,
): Promise<AnyChannel> {
  const existing = await client.stat(requestedPath, exclusive ? LSTAT : STAT)
  if (existing && exclusive) throw fileError('EEXIST', client.name)
  if (existing && isDirectory(existing)) throw fileError('EISDIR', client.name)
  // For a symbolic link, its target is replaced and the link is kept.
  const path = existing ? await realpath(client, requestedPath) : requestedPath
  const temporaryPath = temporaryPathFor(path)
  const writer = new FileWriter(client)
  const initialMode = existing ? 0o600 : client.options.permissions
  await writer.open(temporaryPath, OPEN_FLAGS.create | OPEN_FLAGS.exclusive, initialMode)
  const exitHook = atExit(() => removeSync(client.command, temporaryPath))
  client.onReconnect = () => writer.reopen(temporaryPath)

  const run = (operation: () => Promise<void>) => client.withIdleTimeout(client.withRetries(operation))
  const reconnectWithoutReopening = () => Promise.resolve()

  async function wasRenamed(): Promise<boolean> {
    if (await client.stat(temporaryPath)) return false
    return (await client.stat(path))?.size === writer.position
  }

  return {
    allOrNothing: true,
    outlet: { flush: () => writer.drain() },
    write: (chunk) => writer.write(chunk),
    async close() {
      await writer.drain()
      await run(() => syncAndClose(client, writer.handle, existing?.mode))
      client.onReconnect = reconnectWithoutReopening
      let isRetry = false
      await run(async () => {
        // An earlier rename may have succeeded even though its response was lost.
        if (isRetry && (await wasRenamed())) return
        isRetry = true
        await moveIntoPlace(client, temporaryPath, path, exclusive)
      })
      client.release()
      await exitHook.release()
    },
    async abort() {
      client.onReconnect = reconnectWithoutReopening
      client.request(CLOSE, [writer.handle]).catch(ignore)
      const removing = client.withRetries(() => client.request(REMOVE, [temporaryPath]))
      await settlesWithin(removing, ABORT_TIMEOUT_MS)
      client.release()
      await exitHook.release()
    },
  }
}

function realpath(client: SftpClient, path: string): Promise<string> {
  return client.requestValue(REALPATH, [path], (response) => {
    response.readUint32() // The number of names, which is always 1.
    return response.readBytes().toString()
  })
}

/** Not every server supports permissions or fsync. */
async function syncAndClose(client: SftpClient, handle: Buffer, mode: number | undefined): Promise<void> {
  if (mode !== undefined) {
    await client
      .request(FSETSTAT, [handle, ATTRIBUTE_FLAGS.permissions, mode & PERMISSION_BITS])
      .catch(ignore)
  }
  if (client.session.extensions.has('fsync@openssh.com')) {
    await client.request(EXTENDED, ['fsync@openssh.com', handle])
  }
  await client.request(CLOSE, [handle])
}

async function moveIntoPlace(
  client: SftpClient,
  from: string,
  to: string,
  exclusive: boolean,
): Promise<void> {
  const rename = (oldPath: string, newPath: string) => client.request(RENAME, [oldPath, newPath])
  if (!exclusive && client.session.extensions.has('posix-rename@openssh.com')) {
    return client.request(EXTENDED, ['posix-rename@openssh.com', from, to])
  }
  // A plain rename should fail if the target exists, but some servers overwrite it.
  if (exclusive && (await client.stat(to, LSTAT))) throw fileError('EEXIST', client.name)
  try {
    return await rename(from, to)
  } catch (error) {
    if (codeOf(error) === 'ERR_CONNECTION' || !(await client.stat(to, LSTAT))) throw error
    if (exclusive) throw fileError('EEXIST', client.name)
  }
  // This server cannot replace a file in one step, so the old file is kept as a backup until the new one is in place.
  const backupPath = `${from}.old`
  await rename(to, backupPath)
  try {
    await rename(from, to)
  } catch (error) {
    await rename(backupPath, to)
    throw error
  }
  await client.request(REMOVE, [backupPath])
}
