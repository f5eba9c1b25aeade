import type { Socket } from 'node:net'
import { parentDirectories } from '../../network/directories.js'
import { urlMetadata } from '../../network/url-metadata.js'
import type { UrlTarget } from '../../spec/values.js'
import { writeTo } from '../../system/streams/chunks.js'
import { peek, type Source } from '../../system/streams/source.js'
import type { AnyChannel, AnyTransport } from '../transport.js'
import { toCrlf } from './line-endings.js'
import { FtpFile } from './reading.js'
import { remoteFile, type RemoteFile } from './remote-file.js'
import { destroyOnFailure, Session } from './session.js'

// Large chunks are split, so that idleTimeout limits a stall and not the time to send a whole chunk.
const MAX_WRITE_SIZE = 64 * 1024
// How much of an existing file is read before appending, so that the new data can match its format.
const SNIFF_SIZE = 4096

export const ftpTransport: AnyTransport<UrlTarget> = {
  modes: ['r', 'w', 'a'],
  async connect(target, request) {
    const file = await remoteFile(target, request)
    const { signal, start = 0 } = request.options
    if (request.mode === 'r') return new FtpFile(file).openChannel(start, signal)
    const session = new Session(file)
    return destroyOnFailure(session, signal, () => upload(session, request.mode === 'a'))
  },
}

async function upload(session: Session, append: boolean): Promise<AnyChannel> {
  const { path, type, url, options } = session.file
  await session.logIn()
  const size = append ? await session.waitForOptional(session.client.size(path)) : 0
  // The first bytes are read before the upload starts, because some servers lock a file during an append.
  const firstBytes = size === 0 ? undefined : await readFirstBytes(session.file)
  const existing = size || firstBytes?.length ? firstBytes : undefined
  if (options.mkdir) {
    for (const directory of parentDirectories(path)) {
      await session.waitForOptional(session.client.send(`MKD ${directory}`))
    }
  }
  const startTransfer = await session.openDataConnection()
  const command = `${append ? 'APPE' : 'STOR'} ${path}`
  const { socket, finalReply } = await startTransfer(command, (dataSocket: Socket) => dataSocket.resume())
  finalReply.catch(() => socket.destroy())
  const convert = type === 'ascii' ? toCrlf() : (chunk: Buffer) => chunk
  // If the server stops reading the data, its final reply explains why.
  const onWriteError = (error: Error) => finalReply.then(() => Promise.reject(error))
  return {
    outlet: { existing: existing && (() => Promise.resolve(existing)) },
    facts: urlMetadata(url),
    async write(chunk) {
      const bytes = convert(chunk)
      for (let offset = 0; offset < bytes.length; offset += MAX_WRITE_SIZE) {
        const writing = writeTo(socket, bytes.subarray(offset, offset + MAX_WRITE_SIZE))
        await session.waitFor(writing.catch(onWriteError))
      }
    },
    async close() {
      socket.end()
      await session.waitFor(finalReply)
      session.destroy()
    },
    abort: () => session.destroy(),
  }
}

/** Returns an empty buffer if the file cannot be read, for example with a write-only account. */
async function readFirstBytes(file: RemoteFile): Promise<Buffer> {
  const withoutRetries = new FtpFile({ ...file, options: { ...file.options, retries: 0 } })
  let source: Source | undefined
  try {
    source = (await withoutRetries.openChannel(0, file.options.signal)) as Source
    const [firstBytes] = await peek(source, (bytes) => bytes.length < SNIFF_SIZE)
    return firstBytes
  } catch {
    return Buffer.alloc(0)
  } finally {
    await source?.close()
  }
}
