import { codeOf, toError } from '../../errors.js'
import { atExit } from '../../system/lifetime/exit.js'
import { ignore } from '../../system/promises.js'
import { settlesWithin } from '../../system/timers.js'
import { fileError } from '../file/calls.js'
import type { AnyChannel } from '../transport.js'
import { CLOSE, EXTENDED, FSETSTAT, LSTAT, REALPATH, REMOVE, RENAME, STAT } from './packets.js'
import { isFolder, type Remote } from './remote.js'
import { removeSync } from './ssh.js'
import { ABORT_WAIT, CREATING, EXCLUSIVE, HAS_MODE, temporaryBeside, Writes } from './writes.js'

/** Writes a temporary file beside the target, and renames it. */
export async function replacingChannel(
  remote: Remote,
  given: string,
  exclusive: boolean,
): Promise<AnyChannel> {
  const old = await remote.stat(given, exclusive ? LSTAT : STAT)
  if (old && (exclusive || isFolder(old))) throw fileError(exclusive ? 'EEXIST' : 'EISDIR', remote.name)
  // A symbolic link stays one.
  const path = old
    ? await remote.get(REALPATH, [given], (reply) => (reply.number(), reply.bytes().toString()))
    : given
  const temporary = temporaryBeside(path)
  const writes = new Writes(remote)
  await writes.open(temporary, CREATING | EXCLUSIVE, old ? 0o600 : remote.options.permissions)
  const hook = atExit(() => removeSync(remote.call, temporary))
  const step = <Value>(action: () => Promise<Value>) => remote.wait(remote.persist(action))
  remote.onReconnect = () => writes.reopen(temporary)

  return {
    allOrNothing: true,
    outlet: { flush: () => writes.confirm() },
    write: (chunk) => writes.write(chunk),
    async close() {
      await writes.confirm()
      await step(async () => {
        const { handle } = writes
        // Not every server has permissions, or can sync.
        if (old?.mode !== undefined) {
          await remote.ask(FSETSTAT, [handle, HAS_MODE, old.mode & 0o7777]).catch(ignore)
        }
        if (remote.session.extensions.has('fsync@openssh.com')) {
          await remote.ask(EXTENDED, ['fsync@openssh.com', handle])
        }
        await remote.ask(CLOSE, [handle])
      })
      remote.onReconnect = () => Promise.resolve()
      let tried = false
      await step(async () => {
        // If the answer to a rename was lost, the temporary file has gone.
        if (tried && !(await remote.stat(temporary)) && (await remote.stat(path))?.size === writes.position) {
          return
        }
        tried = true
        await moveIntoPlace(remote, temporary, path, exclusive)
      })
      remote.release()
      await hook.release()
    },
    async abort() {
      remote.onReconnect = () => Promise.resolve()
      remote.ask(CLOSE, [writes.handle]).catch(ignore)
      await settlesWithin(
        remote.persist(() => remote.ask(REMOVE, [temporary])),
        ABORT_WAIT,
      )
      remote.release()
      await hook.release()
    },
  }
}

async function moveIntoPlace(remote: Remote, from: string, to: string, exclusive: boolean): Promise<void> {
  const rename = (one: string, other: string) => remote.ask(RENAME, [one, other])
  if (!exclusive && remote.session.extensions.has('posix-rename@openssh.com')) {
    return remote.ask(EXTENDED, ['posix-rename@openssh.com', from, to])
  }
  // A plain rename should refuse to replace a file, but some servers do.
  if (exclusive && (await remote.stat(to, LSTAT))) throw fileError('EEXIST', remote.name)
  try {
    return await rename(from, to)
  } catch (error) {
    if (codeOf(error) === 'ERR_CONNECTION' || !(await remote.stat(to, LSTAT))) throw error
    if (exclusive) throw fileError('EEXIST', remote.name)
  }
  // This server cannot replace a file in one step. The old one is kept until the new one is there.
  const aside = `${from}.old`
  await rename(to, aside)
  await rename(from, to).catch((error) => rename(aside, to).then(() => Promise.reject(toError(error))))
  await remote.ask(REMOVE, [aside])
}
