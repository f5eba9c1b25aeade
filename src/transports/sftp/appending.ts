import { codeOf, OpenError } from '../../errors.js'
import { ignore } from '../../system/promises.js'
import { settlesWithin } from '../../system/timers.js'
import type { AnyChannel, SinkControls } from '../transport.js'
import { REMOVE } from './packets.js'
import type { Remote } from './remote.js'
import { ABORT_WAIT, APPENDING, CREATING, EXCLUSIVE, temporaryBeside, Writes } from './writes.js'

/** An append is not sent again after a cut, as nobody can tell how much of it arrived. */
export async function appendingChannel(
  remote: Remote,
  path: string,
  existing: SinkControls['existing'],
): Promise<AnyChannel> {
  const writes = new Writes(remote)
  writes.position = (await remote.stat(path))?.size ?? 0
  if (writes.position > 0 && !remote.session.extensions.has('fsync@openssh.com')) {
    await assertAppends(remote, temporaryBeside(path))
  }
  await writes.open(path, APPENDING | CREATING, remote.options.permissions)
  const close = () => writes.close().then(() => remote.release())
  return {
    outlet: {
      existing: writes.position > 0 ? existing : undefined,
      abortGrace: ABORT_WAIT,
      flush: () => writes.confirm(),
    },
    write: (chunk) => writes.write(chunk),
    close,
    abort: () => settlesWithin(close(), ABORT_WAIT).then(() => remote.release()),
  }
}

/** Some servers, such as rclone's, empty a file that is opened to append. A trial on a file of our own tells. */
async function assertAppends(remote: Remote, trial: string): Promise<void> {
  const writes = new Writes(remote)
  const addByte = async (flags: number) => {
    await writes.open(trial, flags, undefined)
    await writes.write(Buffer.of(1))
    await writes.close()
  }
  try {
    await addByte(CREATING | EXCLUSIVE)
  } catch (error) {
    // An account may be allowed to append and not to create. Only a real file system is that particular.
    if (codeOf(error) === 'EACCES') return
    throw error
  }
  await addByte(APPENDING | CREATING).catch(ignore)
  const kept = (await remote.stat(trial))?.size === 2
  await remote.ask(REMOVE, [trial]).catch(ignore)
  if (kept) return
  throw new OpenError(
    'ERR_UNSUPPORTED_MODE',
    `Cannot append to ${remote.name}: its server would empty the file. Read it, and write it anew.`,
  )
}
