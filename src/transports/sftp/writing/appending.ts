import { codeOf, OpenError } from '../../../errors.js'
import { ignore } from '../../../system/promises.js'
import { warn } from '../../../system/runtime.js'
import type { AnyChannel, SinkControls } from '../../transport.js'
import type { SftpClient } from '../client.js'
import { attributesOf, inspect, typeOf } from '../lookup.js'
import { OPEN_FLAGS, REMOVE } from '../packets.js'
import { attempt } from '../responses.js'
import { FileWriter } from './file-writer.js'
import { directChannel, openTarget } from './in-place.js'
import { temporaryPathFor } from './temporary-file.js'

let hasWarnedAboutAtomic = false

/** Appends to a file. It does not retry if the connection drops, because it cannot know how much data arrived. */
export async function appendingChannel(
  client: SftpClient,
  path: string,
  readExisting: SinkControls['existing'],
): Promise<AnyChannel> {
  if (client.options.atomic) warnNotAtomic(client)
  const found = await inspect(client, path)
  const size = found === 'missing' ? 0 : attributesOf(found)?.size
  // Many servers write at the offset in the request even when they append, so a guess could overwrite data.
  if (size === undefined) throw cannotAppendError(client, 'the server does not tell the size of the file')
  // A server that can sync has a real file system.
  const needsCheck =
    size > 0 && typeOf(found) === 'file' && !client.session.extensions.has('fsync@openssh.com')
  const isUnchecked = needsCheck && !(await checkAppending(client, temporaryPathFor(path)))
  const mode = found === 'missing' ? client.options.permissions : undefined
  const handle = await openTarget(client, path, OPEN_FLAGS.append, mode)
  const writer = new FileWriter(client, handle, size)
  const existing = size > 0 ? readExisting : undefined
  if (!isUnchecked) return directChannel(client, writer, existing)

  // A server may empty the file when it is opened, or replace it when it is closed.
  const assertKept = () => assertMinimumSize(client, path, writer.position)
  await assertKept().catch(async (error: unknown) => {
    await handle.close().catch(ignore)
    throw error
  })
  return directChannel(client, writer, existing, assertKept)
}

/** An atomic append would have to download and upload the whole file, and would lose what others append meanwhile. */
function warnNotAtomic({ name }: SftpClient): void {
  if (hasWarnedAboutAtomic) return
  hasWarnedAboutAtomic = true
  warn(
    `The option 'atomic' has no effect on ${name}: SFTP appends in place, so a failure can leave a part of the new data. To avoid that, read the file and write all of it again in mode 'w'.`,
  )
}

/**
 * Some servers, such as rclone, truncate a file that is opened for appending. This tests for that on a temporary file,
 * and throws if so. It resolves to `false` if the account may not create that file.
 */
async function checkAppending(client: SftpClient, probePath: string): Promise<boolean> {
  const writeOneByte = async (flags: number, offset: number) => {
    const handle = await openTarget(client, probePath, flags, undefined)
    await handle.write(offset, Buffer.of(1)).finally(() => handle.close())
  }
  try {
    const { refusal } = await attempt(writeOneByte(OPEN_FLAGS.exclusive, 0))
    if (codeOf(refusal) === 'EACCES') return false
    if (refusal) throw refusal
    await attempt(writeOneByte(OPEN_FLAGS.append, 1))
    if (attributesOf(await inspect(client, probePath))?.size === 2) return true
    throw cannotAppendError(client, 'the server would truncate the file')
  } finally {
    await attempt(client.request(REMOVE, [probePath]))
  }
}

async function assertMinimumSize(client: SftpClient, path: string, expected: number): Promise<void> {
  const size = attributesOf(await inspect(client, path))?.size
  if (size === undefined || size >= expected) return
  throw new OpenError(
    'ERR_SFTP',
    `The append to ${client.name} failed: the file has ${size} bytes instead of ${expected}. The server seems to have discarded its old content. Restore the file, and do not use mode 'a' on this server.`,
  )
}

function cannotAppendError({ name }: SftpClient, reason: string): OpenError {
  return new OpenError(
    'ERR_UNSUPPORTED_MODE',
    `Cannot append to ${name}: ${reason}. Read the file and write all of it again instead.`,
  )
}
