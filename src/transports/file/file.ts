import nodeFs, { constants } from 'node:fs'
import { codeOf } from '../../errors.js'
import { appends, type Mode } from '../../spec/mode.js'
import type { FileTarget } from '../../spec/values.js'
import { sleep } from '../../system/promises.js'
import type { BuiltInTransport, HintedChannel, TransportRequest } from '../transport.js'
import { call, fileError, fsOf, openingOf, type Fs } from './calls.js'
import { Descriptor, POLL_INTERVAL } from './descriptor.js'
import { FileReader } from './file-reader.js'

export const fileTransport: BuiltInTransport<FileTarget> = {
  modes: ['r', 'w', 'a', 'wx', 'ax'],
  async connect({ name: path }, request) {
    const { mode, options } = request
    if (mode !== 'r' && options.atomic) return (await import('./atomic.js')).atomicWriter(path, request)
    const fs = fsOf(options)
    const descriptor = new Descriptor(fs, await openDescriptor(fs, path, request), path, options.signal)
    try {
      return await channelFor(descriptor, request)
    } catch (error) {
      await descriptor.close()
      throw error
    }
  },
}

function channelFor(
  descriptor: Descriptor,
  request: TransportRequest,
): HintedChannel | Promise<HintedChannel> {
  // The open has just loaded the file's attributes, so this does not wait for a disk.
  const stats = descriptor.fs.fstatSync(descriptor.fd)
  if (stats.isDirectory()) throw fileError('EISDIR', descriptor.path)
  if (stats.isFIFO()) return import('./fifo.js').then(({ fifoChannel }) => fifoChannel(descriptor, request))
  if (request.mode === 'r') return new FileReader(descriptor, stats, request.options)
  return {
    keepsWrites: true,
    offset: appends(request.mode) ? stats.size : 0,
    opening: () => openingOf(descriptor.fs, descriptor.path),
    write: (chunk) => descriptor.write(chunk),
    close: () => descriptor.close(),
    abort: () => descriptor.close(),
  }
}

const { O_RDONLY, O_WRONLY, O_CREAT, O_TRUNC, O_APPEND, O_EXCL, O_NONBLOCK, O_NOCTTY } = constants

function flagsFor(mode: Mode): number {
  if (mode === 'r') return O_RDONLY
  return O_WRONLY | O_CREAT | (appends(mode) ? O_APPEND : O_TRUNC) | (mode.endsWith('x') ? O_EXCL : 0)
}

// A blocking call on a FIFO or a terminal cannot be aborted, and keeps even process.exit() from ending the process.
async function openDescriptor(fs: Fs, path: string, { mode, options }: TransportRequest): Promise<number> {
  const flags = fs === nodeFs && process.platform !== 'win32' ? flagsFor(mode) | O_NONBLOCK | O_NOCTTY : mode
  for (;;) {
    try {
      return await call<number>(path, (done) => fs.open(path, flags, 0o666, done))
    } catch (error) {
      const awaitsReader = codeOf(error) === 'ENXIO' && fs.statSync(path).isFIFO()
      if (!awaitsReader && codeOf(error) !== 'EAGAIN') throw error
      await sleep(POLL_INTERVAL, options.signal)
    }
  }
}
