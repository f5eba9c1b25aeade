import { codeOf } from '../../errors.js'
import { appends } from '../../spec/mode.js'
import type { FileTarget } from '../../spec/values.js'
import { canWatchFifos, namesStdin, needsBlockingOpen, openFlags, type Fs } from '../../system/files.js'
import { sleep } from '../../system/timers.js'
import type { AnyChannel, AnyTransport, TransportRequest } from '../transport.js'
import { call, fileError, fsOf, openingOf } from './calls.js'
import { Descriptor } from './descriptor.js'
import { FileReader } from './file-reader.js'

// How often, in milliseconds, a FIFO is asked whether it has a reader yet.
const READER_POLL = 10

export const fileTransport: AnyTransport<FileTarget> = {
  modes: ['r', 'w', 'a', 'wx', 'ax'],
  async connect({ name: path }, request) {
    const { mode, options } = request
    if (mode !== 'r' && options.atomic) return (await import('./atomic.js')).atomicWriter(path, request)
    const fs = fsOf(options)
    if (mode === 'r' && needsBlockingOpen(fs, path)) {
      return (await import('./fifo-relay.js')).relayedFifo(path)
    }
    const descriptor = new Descriptor(fs, await openDescriptor(fs, path, request), path, options.signal)
    try {
      const channel = await channelFor(descriptor, request)
      if (mode === 'r' && namesStdin(path)) {
        descriptor.onClose = (await import('../../system/stdio/stdin.js')).claimStdin()
      }
      return channel
    } catch (error) {
      await descriptor.close()
      throw error
    }
  },
}

function channelFor(descriptor: Descriptor, request: TransportRequest): AnyChannel | Promise<AnyChannel> {
  // The open has just loaded the file's attributes, so this does not wait for a disk.
  const stats = descriptor.fs.fstatSync(descriptor.fd)
  if (stats.isDirectory()) throw fileError('EISDIR', descriptor.path)
  if (stats.isFIFO() && (request.mode !== 'r' || canWatchFifos())) {
    return import('./fifo.js').then(({ fifoChannel }) => fifoChannel(descriptor, request))
  }
  if (request.mode === 'r') return new FileReader(descriptor, stats, request.options)
  return {
    outlet: {
      abortGrace: Infinity,
      existing:
        appends(request.mode) && stats.size > 0 ? () => openingOf(descriptor.fs, descriptor.path) : undefined,
    },
    write: (chunk) => descriptor.write(chunk),
    close: () => descriptor.close(),
    abort: () => descriptor.close(),
  }
}

async function openDescriptor(fs: Fs, path: string, { mode, options }: TransportRequest): Promise<number> {
  const flags = openFlags(fs, mode)
  for (;;) {
    try {
      return await call<number>(path, (done) => fs.open(path, flags, 0o666, done))
    } catch (error) {
      const awaitsReader = codeOf(error) === 'ENXIO' && fs.statSync(path).isFIFO()
      if (!awaitsReader && codeOf(error) !== 'EAGAIN') throw error
      await sleep(READER_POLL, options.signal)
    }
  }
}
