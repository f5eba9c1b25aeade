// Writes directly to the target. This does not resume after a dropped connection, because the server may have discarded
// the data or put the old file back.
import { ignore } from '../../../system/promises.js'
import { settlesWithin } from '../../../system/timers.js'
import { fileError } from '../../file/fs-helpers.js'
import type { AnyChannel, SinkControls } from '../../transport.js'
import type { SftpClient } from '../client.js'
import { explainOpenError, stat, typeOf } from '../lookup.js'
import { OPEN_FLAGS } from '../packets.js'
import { RemoteHandle } from '../remote-handle.js'
import { ABORT_TIMEOUT_MS, FileWriter } from './file-writer.js'

/** Empties or creates the file, and writes to it, as `sftp put` does. */
export async function overwritingChannel(
  client: SftpClient,
  path: string,
  exclusive: boolean,
): Promise<AnyChannel> {
  const type = typeOf(await stat(client, path))
  // Some servers ignore the exclusive flag.
  if (exclusive && type !== 'missing' && type !== 'unknown') throw fileError('EEXIST', client.name)
  // OpenSSH seeks before every write unless it appends, and a FIFO cannot seek.
  const overwrite = type === 'fifo' ? OPEN_FLAGS.append : OPEN_FLAGS.truncate
  // Some servers would apply the permissions to an existing file too.
  const mode = type === 'missing' || type === 'unknown' ? client.options.permissions : undefined
  const handle = await openTarget(client, path, exclusive ? OPEN_FLAGS.exclusive : overwrite, mode)
  return directChannel(client, new FileWriter(client, handle))
}

/** Opens a file for writing, and creates it if it is missing. */
export async function openTarget(
  client: SftpClient,
  path: string,
  flags: number,
  mode: number | undefined,
): Promise<RemoteHandle> {
  try {
    return await RemoteHandle.open(client, path, OPEN_FLAGS.write | OPEN_FLAGS.create | flags, mode)
  } catch (error) {
    throw await explainOpenError(client, path, error, flags === OPEN_FLAGS.exclusive)
  }
}

/** A channel whose writes take effect at once, so that an abort keeps what was written. `verify` runs after the close. */
export function directChannel(
  client: SftpClient,
  writer: FileWriter,
  existing?: SinkControls['existing'],
  verify?: () => Promise<void>,
): AnyChannel {
  return {
    outlet: { existing, abortGrace: ABORT_TIMEOUT_MS, flush: () => writer.drain() },
    write: (chunk) => writer.write(chunk),
    async close() {
      await writer.drain()
      await client.withIdleTimeout(writer.handle.close().then(verify))
      client.release()
    },
    async abort() {
      const closing = writer
        .drain()
        .catch(ignore)
        .then(() => writer.handle.close())
      await settlesWithin(closing, ABORT_TIMEOUT_MS)
      client.release()
    },
  }
}
