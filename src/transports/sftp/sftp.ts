import { codeOf, invalidArgument } from '../../errors.js'
import { parentDirectories } from '../../network/directories.js'
import { percentDecode } from '../../network/percent.js'
import { urlMetadata } from '../../network/url-metadata.js'
import type { UrlTarget } from '../../spec/values.js'
import { readAll, type Source } from '../../system/streams/source.js'
import { withMessage } from '../file/fs-helpers.js'
import type { AnyTransport } from '../transport.js'
import { appendingChannel } from './appending.js'
import { SftpClient } from './client.js'
import { ATTRIBUTE_FLAGS, MKDIR } from './packets.js'
import { SftpFile } from './reading.js'
import { replacingChannel } from './replacing.js'

/** Opens `sftp:` URLs through the system's `ssh` program. */
export const sftpTransport: AnyTransport<UrlTarget> = {
  modes: ['r', 'w', 'wx', 'a'],
  async connect(target, { mode, options }) {
    const path = pathOf(target)
    const file = new SftpFile(() => new SftpClient(target, options), path)
    if (mode === 'r') {
      const channel = await file.openChannel(options.start ?? 0, options.end ?? Infinity, options.signal)
      const { mtime } = file.attributes
      const lastModified = mtime === undefined ? undefined : new Date(mtime * 1000)
      return { ...channel, facts: urlMetadata(target.url, { lastModified }) }
    }

    const client = new SftpClient(target, options)
    try {
      await client.logIn(options.signal)
      if (options.mkdir) await client.withIdleTimeout(createParentDirectories(client, path))
      const channel = await client.withIdleTimeout(
        mode === 'a'
          ? appendingChannel(client, path, (count) => readFirstBytes(file, count))
          : replacingChannel(client, path, mode === 'wx'),
      )
      return { ...channel, facts: urlMetadata(target.url) }
    } catch (error) {
      client.release()
      if (codeOf(error) !== 'ENOENT') throw error
      throw withMessage(
        error as Error,
        `${(error as Error).message}. The parent directory does not exist. Pass { mkdir: true } to create it.`,
      )
    }
  },
}

/** A leading `/~/` is removed, because the server resolves relative paths from the home directory. */
function pathOf({ url, name }: UrlTarget): string {
  const path = percentDecode(url.pathname)
    .toString()
    .replace(/^\/~\//, '')
  if (url.search || url.hash) {
    throw invalidArgument(`Cannot open ${name}: in an SFTP path, write ? as %3F and # as %23.`)
  }
  if (/(^|\/)$|\0/.test(path)) {
    throw invalidArgument(
      `Cannot open ${name}: an SFTP URL must name a file, and cannot contain a NUL character.`,
    )
  }
  return path
}

async function createParentDirectories(client: SftpClient, path: string): Promise<void> {
  for (const directory of parentDirectories(path)) {
    if (await client.stat(directory)) continue
    try {
      await client.request(MKDIR, [directory, ATTRIBUTE_FLAGS.none])
    } catch (error) {
      // Another writer may have created it in the meantime.
      if (!(await client.stat(directory))) throw error
    }
  }
}

async function readFirstBytes(file: SftpFile, count: number): Promise<Buffer> {
  const source = (await file.openChannel(0, count - 1, undefined)) as Source
  try {
    return await readAll(source)
  } finally {
    await source.close()
  }
}
