import { codeOf, OpenError } from '../../errors.js'
import { ignore } from '../../system/promises.js'
import { settlesWithin } from '../../system/timers.js'
import type { AnyChannel, SinkControls } from '../transport.js'
import type { SftpClient } from './client.js'
import { ABORT_TIMEOUT_MS, FileWriter, temporaryPathFor } from './file-writer.js'
import { OPEN_FLAGS, REMOVE } from './packets.js'

/** Appends to a file. It does not retry if the connection drops, because it cannot know how much data arrived. */
export async function appendingChannel(
  client: SftpClient,
  path: string,
  readExisting: SinkControls['existing'],
): Promise<AnyChannel> {
  const writer = new FileWriter(client)
  writer.position = (await client.stat(path))?.size ?? 0
  if (writer.position > 0 && !client.session.extensions.has('fsync@openssh.com')) {
    await assertSupportsAppend(client, temporaryPathFor(path))
  }
  await writer.open(path, OPEN_FLAGS.append | OPEN_FLAGS.create, client.options.permissions)
  const close = () => writer.close().then(() => client.release())
  return {
    outlet: {
      existing: writer.position > 0 ? readExisting : undefined,
      abortGrace: ABORT_TIMEOUT_MS,
      flush: () => writer.drain(),
    },
    write: (chunk) => writer.write(chunk),
    close,
    abort: () => settlesWithin(close(), ABORT_TIMEOUT_MS).then(() => client.release()),
  }
}

/** Some servers, such as rclone, truncate a file that is opened for appending. This tests for that on a temporary file. */
async function assertSupportsAppend(client: SftpClient, probePath: string): Promise<void> {
  const writer = new FileWriter(client)
  const writeOneByte = async (flags: number) => {
    await writer.open(probePath, flags, undefined)
    await writer.write(Buffer.of(1))
    await writer.close()
  }
  try {
    await writeOneByte(OPEN_FLAGS.create | OPEN_FLAGS.exclusive)
  } catch (error) {
    // An account may be allowed to append but not to create files. Only a real file system makes that distinction,
    // and a real file system supports appending.
    if (codeOf(error) === 'EACCES') return
    throw error
  }
  await writeOneByte(OPEN_FLAGS.append | OPEN_FLAGS.create).catch(ignore)
  const hasBothBytes = (await client.stat(probePath))?.size === 2
  await client.request(REMOVE, [probePath]).catch(ignore)
  if (hasBothBytes) return
  throw new OpenError(
    'ERR_UNSUPPORTED_MODE',
    `Cannot append to ${client.name}: the server would truncate the file. Read the file and write all of it again instead.`,
  )
}
