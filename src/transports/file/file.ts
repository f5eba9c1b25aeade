import type { Stats } from 'node:fs'
import { codeOf, OpenError } from '../../errors.js'
import { formatByName } from '../../compression/formats.js'
import { ALL_MODES, appends } from '../../spec/mode.js'
import type { OpenOptions } from '../../spec/options/options.js'
import type { FileTarget } from '../../spec/values.js'
import {
  canWatchFifos,
  isReplaceable,
  isStdinPath,
  needsBlockingOpen,
  openFlags,
  type Fs,
} from '../../system/files.js'
import { lazily } from '../../system/promises.js'
import { sleep } from '../../system/timers.js'
import { detectBom } from '../../text/detect.js'
import type { AnyChannel, AnyRequest, AnyTransport } from '../transport.js'
import { call, fileError, fsOf, readFirstBytes } from './calls.js'
import { Descriptor } from './descriptor.js'
import { FileReader } from './file-reader.js'
import { SeekableFile } from './seekable-file.js'

// How often, in milliseconds, a FIFO is asked whether it has a reader yet.
const READER_POLL = 10

export const fileTransport: AnyTransport<FileTarget> = {
  modes: ALL_MODES,
  async connect({ name: path }, request) {
    const fs = fsOf(request.options)
    const creates = !request.mode.startsWith('r')
    if (request.mode.endsWith('+')) assertEditable(path, request)
    try {
      if (creates && request.options.mkdir) await (await loadPlaces()).makeParentDirectories(fs, path)
      return await openFile(fs, path, request)
    } catch (error) {
      throw codeOf(error) === 'ENOENT' ? (await loadPlaces()).explainMissing(error, fs, path, creates) : error
    }
  },
}

const loadPlaces = lazily(() => import('./directories.js'))

async function openFile(fs: Fs, path: string, request: AnyRequest): Promise<AnyChannel> {
  const { mode, options, whole } = request
  if (mode !== 'r' && (options.atomic || whole)) {
    return (await import('./replacing/atomic.js')).atomicWriter(path, request)
  }
  if (mode === 'r' && needsBlockingOpen(fs, path)) return (await import('./fifo-relay.js')).relayedFifo(path)
  const descriptor = new Descriptor(fs, await openDescriptor(fs, path, request), path, options.signal)
  try {
    const channel = await channelFor(descriptor, request)
    if (mode === 'r' && isStdinPath(path)) {
      descriptor.onClose = (await import('../../system/stdio/stdin.js')).claimStdin()
    }
    return channel
  } catch (error) {
    await descriptor.close()
    throw error
  }
}

function channelFor(descriptor: Descriptor, request: AnyRequest): AnyChannel | Promise<AnyChannel> {
  // The open has just loaded the file's attributes, so this does not wait for a disk.
  const stats = descriptor.fs.fstatSync(descriptor.fd)
  if (stats.isDirectory()) throw fileError('EISDIR', descriptor.path)
  if (request.mode.endsWith('+')) {
    return import('./editable.js').then(({ editableFile }) =>
      editableFile(descriptor, stats, appends(request.mode)),
    )
  }
  if (stats.isFIFO() && (request.mode !== 'r' || canWatchFifos())) {
    return import('./fifo.js').then(({ fifoChannel }) => fifoChannel(descriptor, request))
  }
  if (request.mode === 'r') return readerOf(descriptor, stats, request.options)
  return {
    outlet: {
      abortGrace: Infinity,
      existing:
        appends(request.mode) && stats.size > 0
          ? (count) => readFirstBytes(descriptor.fs, descriptor.path, count)
          : undefined,
    },
    write: (chunk) => descriptor.write(chunk),
    close: () => descriptor.close(),
    abort: () => descriptor.close(),
  }
}

async function readerOf(
  descriptor: Descriptor,
  stats: Stats,
  { start = 0, end = Infinity }: OpenOptions,
): Promise<AnyChannel> {
  // /dev/stdin may be a file that someone has begun to read, and the files under /proc and /sys give false sizes.
  const isOwn = stats.isFile() && isReplaceable(descriptor.path)
  if (isOwn || (stats.isBlockDevice() && start >= 0)) {
    const channel = new SeekableFile(descriptor, stats).channelAt(start, end)
    if (start === 0) return channel
    // A byte-order mark holds for the text that is read from further on.
    const opening = Buffer.alloc(4)
    const mark = detectBom(opening.subarray(0, await descriptor.read(opening, 0)), undefined)
    return mark && mark.charset !== 'utf-8'
      ? { ...channel, textForm: { declared: { charset: mark.charset } } }
      : channel
  }
  const reader = new FileReader(descriptor, {
    size: undefined,
    offset: undefined,
    end: start < 0 ? Infinity : end,
  })
  const close = () => descriptor.close()
  return { extent: {}, takesBack: reader, read: () => reader.read(), close, abort: close }
}

function assertEditable(path: string, { mode, options: { atomic, compression = 'none' } }: AnyRequest): void {
  const packs = compression === 'auto' ? formatByName(path) : compression !== 'none'
  if (!atomic && !packs) return
  throw new OpenError(
    'ERR_UNSUPPORTED_MODE',
    `Cannot open ${path} with the mode '${mode}' and ${atomic ? 'atomic' : 'compression'}. Read it with one handle, and write it with another.`,
  )
}

async function openDescriptor(fs: Fs, path: string, { mode, options }: AnyRequest): Promise<number> {
  const flags = openFlags(fs, mode)
  for (;;) {
    try {
      return await call<number>(path, (done) => fs.open(path, flags, options.permissions ?? 0o666, done))
    } catch (error) {
      const awaitsReader = codeOf(error) === 'ENXIO' && fs.statSync(path).isFIFO()
      if (!awaitsReader && codeOf(error) !== 'EAGAIN') throw error
      await sleep(READER_POLL, options.signal)
    }
  }
}
