// Names, creates and syncs the temporary file of an atomic write.
import { randomUUID } from 'node:crypto'
import { OpenError } from '../../../errors.js'
import type { SftpClient } from '../client.js'
import { OPEN_FLAGS, REMOVE } from '../packets.js'
import { RemoteHandle } from '../remote-handle.js'
import { attempt, isForbidden } from '../responses.js'
import type { FileWriter } from './file-writer.js'

// Leaves room for the suffix within the file system's limit on the length of a name.
const MAX_NAME_BYTES = 48

/** Returns a path for a hidden temporary file in the same directory as `path`. */
export function temporaryPathFor(path: string): string {
  const directory = directoryOf(path)
  const name = path.slice(directory.length)
  // Some file systems refuse a name that ends within a UTF-8 character.
  const shortName =
    name.length > MAX_NAME_BYTES
      ? name.slice(0, MAX_NAME_BYTES).replace(/[\xc0-\xff][\x80-\xbf]*$/, '')
      : name
  return `${directory}.${shortName}.${randomUUID().slice(0, 13)}.tmp`
}

/** Returns all of a path up to and including its last slash. */
export function directoryOf(path: string): string {
  return path.slice(0, path.lastIndexOf('/') + 1)
}

/** Returns the last part of a path, as text for a message. */
export function displayName(path: string): string {
  return Buffer.from(path.slice(directoryOf(path).length), 'latin1').toString()
}

export function createFile(client: SftpClient, path: string, mode?: number): Promise<RemoteHandle> {
  return RemoteHandle.open(client, path, OPEN_FLAGS.write | OPEN_FLAGS.create | OPEN_FLAGS.exclusive, mode)
}

/** Opens the writer's file again after a reconnect. */
export async function reopen(client: SftpClient, writer: FileWriter): Promise<void> {
  const { value: handle } = await attempt(RemoteHandle.open(client, writer.handle.path, OPEN_FLAGS.write))
  if (handle) writer.handle = handle
  // Some servers delete an interrupted upload, and some truncate every file that is opened for writing.
  if (handle && ((await handle.stat())?.size ?? 0) >= writer.acknowledgedEnd) return
  throw new OpenError(
    'ERR_SFTP',
    `The upload of ${client.name} was interrupted, and the server does not confirm that it kept the data sent so far. Write the file again.`,
  )
}

/** Writes the file to disk if the server can do that. Throws if it can, but fails. */
export async function sync(client: SftpClient, handle: RemoteHandle): Promise<void> {
  if (!client.session.extensions.has('fsync@openssh.com')) return
  const { refusal } = await attempt(handle.sync())
  if (!refusal || isForbidden(refusal)) return
  // The same status can mean that data was lost, or that this storage never syncs. An empty file shows which it is.
  const emptyPath = `${handle.path}.sync`
  const { value: empty } = await attempt(createFile(client, emptyPath))
  if (!empty) throw refusal
  const neverSyncs = (await attempt(empty.sync())).refusal !== undefined
  await attempt(empty.close())
  await attempt(client.request(REMOVE, [emptyPath]))
  if (!neverSyncs) throw refusal
}
