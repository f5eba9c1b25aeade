import { codeOf, invalidArgument } from '../../errors.js'
import { percentDecode } from '../../network/percent.js'
import { Retries } from '../../network/retries.js'
import { urlMetadata } from '../../network/url-metadata.js'
import type { UrlTarget } from '../../spec/values.js'
import { onAbort } from '../../system/promises.js'
import { readAll, type Source } from '../../system/streams/source.js'
import { settlesWithin, sleep } from '../../system/timers.js'
import type { AnyChannel, AnyRequest, AnyTransport } from '../transport.js'
import { SftpClient } from './client.js'
import { SftpFile } from './reading.js'
import { isBeingRead } from './shared-handle.js'
import { appendingChannel } from './writing/appending.js'
import { createParentDirectories, explainMissing } from './writing/directories.js'
import { ABORT_TIMEOUT_MS } from './writing/file-writer.js'
import { overwritingChannel } from './writing/in-place.js'
import { replacingChannel } from './writing/replacing.js'

/** Opens `sftp:` URLs through the system's `ssh` program. */
export const sftpTransport: AnyTransport<UrlTarget> = {
  modes: ['r', 'w', 'wx', 'a'],
  async connect(target, request) {
    const { mode, options } = request
    const path = pathOf(target)
    const file = new SftpFile(() => new SftpClient(target, options), path)
    if (mode === 'r') {
      const channel = await file.openChannel(options.start ?? 0, options.end ?? Infinity, options.signal)
      const mtime = file.attributes?.mtime
      const lastModified = mtime === undefined ? undefined : new Date(mtime * 1000)
      return { ...channel, facts: urlMetadata(target.url, { lastModified }) }
    }

    const channel = await connectForWriting(target, path, file, request)
    return { ...channel, facts: urlMetadata(target.url) }
  },
}

async function connectForWriting(
  target: UrlTarget,
  path: string,
  file: SftpFile,
  request: AnyRequest,
): Promise<AnyChannel> {
  const { mode, options } = request
  const retries = new Retries(options)
  // Only an atomic write is sure to have left the target unchanged.
  const isAtomic = mode !== 'a' && options.atomic !== false
  for (;;) {
    const client = new SftpClient(target, options)
    let mayRetry = false
    try {
      await client.logIn(options.signal)
      mayRetry = isAtomic
      return await waitForOpen(client, openForWriting(client, path, file, request))
    } catch (error) {
      client.release()
      if (!mayRetry || codeOf(error) !== 'ERR_CONNECTION' || !retries.take()) throw error
    }
    await sleep(retries.reconnectDelay, options.signal)
  }
}

/** After an abort, the open gets a limited time to finish, so that its temporary file can be removed. */
function waitForOpen(client: SftpClient, opening: Promise<AnyChannel>): Promise<AnyChannel> {
  const stopListening = onAbort(client.options.signal, () => {
    void settlesWithin(opening, ABORT_TIMEOUT_MS).then((hasSettled) => hasSettled || client.release())
  })
  return client.withIdleTimeout(opening).finally(stopListening)
}

async function openForWriting(
  client: SftpClient,
  path: string,
  file: SftpFile,
  { mode, options, whole }: AnyRequest,
): Promise<AnyChannel> {
  if (options.mkdir) await createParentDirectories(client, path)
  try {
    if (mode === 'a') return await appendingChannel(client, path, (count) => readFirstBytes(file, count))
    // Writing in place would empty a file that is copied onto itself.
    const isInPlace = options.atomic === false && !whole && !(await isBeingRead(client, path))
    return await (isInPlace ? overwritingChannel : replacingChannel)(client, path, mode === 'wx')
  } catch (error) {
    throw codeOf(error) === 'ENOENT' ? await explainMissing(client, path, error as Error) : error
  }
}

/**
 * Returns the path with one character for each byte. A leading `/~/` is removed, because the server resolves relative
 * paths from the home directory.
 */
function pathOf({ url, rawUrl, name }: UrlTarget): string {
  if (/[?#]/.test(rawUrl ?? url.href)) {
    throw invalidArgument(`Cannot open ${name}: in an SFTP path, write ? as %3F and # as %23.`)
  }
  // The URL parser drops tabs and trailing spaces, and would turn `/~/../ann` into `/ann`.
  const encodedPath = rawUrl?.replace(/^[^/]*\/\/[^/]*/, '') ?? url.pathname
  const path = percentDecode(encodedPath)
    .toString('latin1')
    .replace(/^\/~\/+/, '')
  if (/(^|\/)\.{0,2}$|\0/.test(path)) {
    throw invalidArgument(
      `Cannot open ${name}: an SFTP URL must name a file, and cannot contain a NUL character.`,
    )
  }
  return path
}

async function readFirstBytes(file: SftpFile, count: number): Promise<Buffer> {
  const source = (await file.openChannel(0, count - 1, undefined)) as Source
  try {
    return await readAll(source)
  } finally {
    await source.close()
  }
}
