import type { Socket } from 'node:net'
import { parentDirectories } from '../../network/directories.js'
import { urlMetadata } from '../../network/url-metadata.js'
import type { UrlTarget } from '../../spec/values.js'
import { writeTo } from '../../system/streams/chunks.js'
import { peek, type Source } from '../../system/streams/source.js'
import type { AnyChannel, AnyTransport } from '../transport.js'
import { Download } from './download.js'
import { toCrlf } from './line-ends.js'
import { remoteFile, type RemoteFile } from './remote-file.js'
import { Session, unlessCut } from './session.js'

// idleTimeout is to bound a pause, and not the time that a large chunk takes.
const PIECE = 64 * 1024

export const ftpTransport: AnyTransport<UrlTarget> = {
  modes: ['r', 'w', 'a'],
  async connect(target, request) {
    const file = await remoteFile(target, request)
    const { signal, start = 0 } = request.options
    if (request.mode === 'r') {
      const download = new Download(file)
      return unlessCut(download, signal, () => download.start(start))
    }
    const session = new Session(file)
    return unlessCut(session, signal, () => upload(session, request.mode === 'a'))
  },
}

async function upload(session: Session, append: boolean): Promise<AnyChannel> {
  const { path, type, url } = session.file
  await session.logIn()
  const size = append ? await session.ask(session.client.size(path)) : 0
  // Read now, as some servers lock a file that is being appended to.
  const opening = size === 0 ? undefined : await openingOfRemote(session.file)
  const existing = size || opening?.length ? opening : undefined
  if (session.file.options.mkdir) {
    for (const folder of parentDirectories(path)) {
      await session.ask(session.client.send(`MKD ${folder}`))
    }
  }
  const start = await session.openData()
  const { socket, verdict } = await start(`${append ? 'APPE' : 'STOR'} ${path}`, (data: Socket) =>
    data.resume(),
  )
  verdict.catch(() => socket.destroy())
  const convert = type === 'a' ? toCrlf() : (chunk: Buffer) => chunk
  return {
    outlet: { existing: existing && (() => Promise.resolve(existing)) },
    facts: urlMetadata(url),
    async write(chunk) {
      const bytes = convert(chunk)
      for (let at = 0; at < bytes.length; at += PIECE) {
        // When the server stops taking the data, its reply says why.
        const writing = writeTo(socket, bytes.subarray(at, at + PIECE))
        await session.wait(writing.catch((error: Error) => verdict.then(() => Promise.reject(error))))
      }
    },
    async close() {
      socket.end()
      await session.wait(verdict)
      session.cut()
    },
    abort: () => session.cut(),
  }
}

/** None if the account may only write. */
async function openingOfRemote(file: RemoteFile): Promise<Buffer> {
  const download = new Download({ ...file, options: { ...file.options, retries: 0 } })
  try {
    const source = (await unlessCut(download, file.options.signal, () => download.start(0))) as Source
    return (await peek(source, (bytes) => bytes.length < 4096))[0]
  } catch {
    return Buffer.alloc(0)
  } finally {
    download.cut()
  }
}
