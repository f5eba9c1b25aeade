import { codeOf, invalidArgument, toError } from '../../errors.js'
import { parentDirectories } from '../../network/directories.js'
import { percentDecode } from '../../network/percent.js'
import { urlMetadata } from '../../network/url-metadata.js'
import type { UrlTarget } from '../../spec/values.js'
import { readAll, type Source } from '../../system/streams/source.js'
import { withMessage } from '../file/calls.js'
import type { AnyTransport } from '../transport.js'
import { appendingChannel } from './appending.js'
import { MKDIR } from './packets.js'
import { SftpFile } from './reading.js'
import { Remote } from './remote.js'
import { replacingChannel } from './replacing.js'

export const sftpTransport: AnyTransport<UrlTarget> = {
  modes: ['r', 'w', 'wx', 'a'],
  async connect(target, { mode, options }) {
    const path = pathOf(target)
    const file = new SftpFile(() => new Remote(target, options), path)
    if (mode === 'r') {
      const channel = await file.channelAt(options.start ?? 0, options.end ?? Infinity, options.signal)
      const { modified } = file.attributes
      return {
        ...channel,
        facts: urlMetadata(target.url, {
          lastModified: modified === undefined ? undefined : new Date(modified * 1000),
        }),
      }
    }
    const remote = new Remote(target, options)
    try {
      await remote.logIn(options.signal)
      if (options.mkdir) await remote.wait(makeRemoteFolders(remote, path))
      const opening =
        mode === 'a'
          ? appendingChannel(remote, path, (count) => startOf(file, count))
          : replacingChannel(remote, path, mode === 'wx')
      return { ...(await remote.wait(opening)), facts: urlMetadata(target.url) }
    } catch (error) {
      remote.release()
      if (codeOf(error) !== 'ENOENT') throw error
      throw withMessage(
        error as Error,
        `${(error as Error).message}. Its folder does not exist. Pass { mkdir: true } to make it.`,
      )
    }
  },
}

/** The server takes a relative path from the home folder. */
function pathOf({ url, name }: UrlTarget): string {
  const path = percentDecode(url.pathname)
    .toString()
    .replace(/^\/~\//, '')
  if (url.search || url.hash) {
    throw invalidArgument(`Cannot open ${name}: write a ? or # in an SFTP path as %3F or %23.`)
  }
  if (/(^|\/)$|\0/.test(path))
    throw invalidArgument(`Cannot open ${name}: an SFTP URL must name a file, with no NUL.`)
  return path
}

async function makeRemoteFolders(remote: Remote, path: string): Promise<void> {
  for (const folder of parentDirectories(path)) {
    if (!(await remote.stat(folder))) {
      await remote
        .ask(MKDIR, [folder, 0])
        .catch(async (error) => (await remote.stat(folder)) ?? Promise.reject(toError(error)))
    }
  }
}

async function startOf(file: SftpFile, count: number): Promise<Buffer> {
  const source = (await file.channelAt(0, count - 1, undefined)) as Source
  try {
    return await readAll(source)
  } finally {
    await source.close()
  }
}
