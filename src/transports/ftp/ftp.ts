import { PassThrough, type Writable } from 'node:stream'
import { OpenError } from '../../errors.js'
import type { UrlTarget } from '../../spec/values.js'
import { handled, ignore, onAbort } from '../../system/promises.js'
import { Puller, writeTo } from '../../system/streams.js'
import { setImmediate } from '../../system/timers.js'
import { piecesOf, truncated } from '../network.js'
import type { BuiltInTransport, HintedChannel } from '../transport.js'
import { urlFacts } from '../url-facts.js'
import { Session } from './session.js'

export const ftpTransport: BuiltInTransport<UrlTarget> = {
  modes: ['r', 'w', 'a'],
  async connect(target, { mode, options }) {
    const session = new Session(target, options)
    const stopListening = onAbort(options.signal, () => session.cut())
    try {
      await session.logIn()
      return await (mode === 'r' ? download(session) : upload(session, mode === 'a'))
    } catch (error) {
      session.cut()
      throw error
    } finally {
      stopListening()
    }
  },
}

async function download(session: Session): Promise<HintedChannel> {
  const { client, path, name } = session
  const size = await session.ask(client.size(path))
  const lastModified = await session.ask(client.lastMod(path))
  const start = session.options.start ?? 0
  const offset =
    start > 0 && size !== undefined && (await session.ask(client.send('REST 0'))) ? Math.min(start, size) : 0
  const body = new PassThrough().on('error', ignore)
  const puller = new Puller(body)
  const transfer = handled(client.downloadTo(body, path, offset))
  await session.wait(Promise.race([transfer, new Promise((resolve) => body.once('pipe', resolve))]))

  let received = 0
  const close = () => {
    session.cut()
    puller.cut()
  }
  transfer.catch(() => setImmediate(() => puller.cut()))
  return {
    offset,
    facts: urlFacts(session.url, {
      contentLength: size === undefined ? undefined : size - offset,
      lastModified,
    }),
    async read() {
      const chunk = await session.wait(puller.read().catch(() => null))
      received += chunk?.length ?? 0
      if (chunk) return chunk
      // A cut data connection looks like a finished one. Only the final reply tells them apart.
      await session.wait(transfer)
      if (size !== undefined && offset + received < size) {
        throw truncated(name, received, `the server gave its size as ${size}`)
      }
      return null
    },
    close,
    abort: close,
  }
}

async function upload(session: Session, append: boolean): Promise<HintedChannel> {
  const { client, path } = session
  const offset = append ? ((await session.ask(client.size(path))) ?? 0) : 0
  const body = new PassThrough().on('error', ignore)
  const started = new Promise((resolve) => body.once('resume', resolve))
  const transfer = handled(append ? client.appendFrom(body, path) : client.uploadFrom(body, path))
  transfer.catch(() => body.destroy())
  await session.wait(Promise.race([transfer, started.then(() => session.dataSecured())]))
  return {
    offset,
    facts: urlFacts(session.url),
    write: (chunk) =>
      writeInSteps(session, body, chunk).catch(async (error: unknown) => {
        if (!(error instanceof OpenError && error.code === 'ERR_TIMEOUT')) await session.wait(transfer)
        throw error
      }),
    async close() {
      body.end()
      await session.wait(transfer)
      session.cut()
    },
    abort: () => session.cut(),
  }
}

async function writeInSteps(session: Session, body: Writable, chunk: Buffer): Promise<void> {
  for (const piece of piecesOf(chunk, 65_536)) await session.wait(writeTo(body, piece))
}
