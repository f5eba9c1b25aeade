import { codeOf, OpenError } from '../../../errors.js'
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
  if (size > 0 && typeOf(found) === 'file' && !client.session.extensions.has('fsync@openssh.com')) {
    await assertSupportsAppend(client, temporaryPathFor(path))
  }
  const mode = found === 'missing' ? client.options.permissions : undefined
  const handle = await openTarget(client, path, OPEN_FLAGS.append, mode)
  return directChannel(client, new FileWriter(client, handle, size), size > 0 ? readExisting : undefined)
}

/** An atomic append would have to download and upload the whole file, and would lose what others append meanwhile. */
function warnNotAtomic({ name }: SftpClient): void {
  if (hasWarnedAboutAtomic) return
  hasWarnedAboutAtomic = true
  warn(
    `The option 'atomic' has no effect on ${name}: SFTP appends in place, so a failure can leave a part of the new data. To avoid that, read the file and write all of it again in mode 'w'.`,
  )
}

/** Some servers, such as rclone, truncate a file that is opened for appending. This tests for that on a temporary file. */
async function assertSupportsAppend(client: SftpClient, probePath: string): Promise<void> {
  const writeOneByte = async (flags: number, offset: number) => {
    const handle = await openTarget(client, probePath, flags, undefined)
    await handle.write(offset, Buffer.of(1)).finally(() => handle.close())
  }
  try {
    const { refusal } = await attempt(writeOneByte(OPEN_FLAGS.exclusive, 0))
    // An account may be allowed to append but not to create files. Only a real file system makes that distinction,
    // and a real file system supports appending.
    if (codeOf(refusal) === 'EACCES') return
    if (refusal) throw refusal
    await attempt(writeOneByte(OPEN_FLAGS.append, 1))
    if (attributesOf(await inspect(client, probePath))?.size === 2) return
    throw cannotAppendError(client, 'the server would truncate the file')
  } finally {
    await attempt(client.request(REMOVE, [probePath]))
  }
}

function cannotAppendError({ name }: SftpClient, reason: string): OpenError {
  return new OpenError(
    'ERR_UNSUPPORTED_MODE',
    `Cannot append to ${name}: ${reason}. Read the file and write all of it again instead.`,
  )
}
