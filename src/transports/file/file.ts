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
import type { AnyChannel, AnyRequest, AnyTransport } from '../transport.js'
import { callFs, fileError, fsOf, readFirstBytes } from './fs-helpers.js'
import { Descriptor } from './descriptor.js'
import { FileReader } from './file-reader.js'
import { SeekableFile } from './seekable-file.js'

// How often to retry opening a FIFO that has no reader yet.
const OPEN_RETRY_DELAY_MS = 10
const DEFAULT_PERMISSIONS = 0o666

/** Opens local paths: regular files, FIFOs and devices. */
export const fileTransport: AnyTransport<FileTarget> = {
  modes: ALL_MODES,
  async connect({ name: path }, request) {
    const fs = fsOf(request.options)
    const createsFile = !request.mode.startsWith('r')
    if (request.mode.endsWith('+')) assertEditable(path, request)
    try {
      if (createsFile && request.options.mkdir) {
        const { makeParentDirectories } = await loadDirectoryHelpers()
        await makeParentDirectories(fs, path)
      }
      return await openFile(fs, path, request)
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') throw error
      const { explainMissing } = await loadDirectoryHelpers()
      throw explainMissing(error, fs, path, createsFile)
    }
  },
}

const loadDirectoryHelpers = lazily(() => import('./directories.js'))

async function openFile(fs: Fs, path: string, request: AnyRequest): Promise<AnyChannel> {
  const { mode, options, whole } = request
  if (mode !== 'r' && (options.atomic || whole)) {
    const { atomicWriter } = await import('./replacing/atomic.js')
    return atomicWriter(path, request)
  }
  if (mode === 'r' && needsBlockingOpen(fs, path)) {
    const { relayedFifo } = await import('./fifo-relay.js')
    return relayedFifo(path)
  }
  const fd = await openDescriptor(fs, path, request)
  return channelOfDescriptor(new Descriptor(fs, fd, path, options.signal), request)
}

/** Closes the descriptor if it throws. */
export async function channelOfDescriptor(descriptor: Descriptor, request: AnyRequest): Promise<AnyChannel> {
  try {
    const channel = await channelFor(descriptor, request)
    if (request.mode === 'r' && isStdinPath(descriptor.path)) {
      const { claimStdin } = await import('../../system/stdio/stdin.js')
      descriptor.onClose = claimStdin()
    }
    return channel
  } catch (error) {
    await descriptor.close()
    throw error
  }
}

function channelFor(descriptor: Descriptor, request: AnyRequest): AnyChannel | Promise<AnyChannel> {
  // Opening the file has just cached its attributes, so this synchronous call does not wait for the disk.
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
  if (request.mode === 'r') return readChannel(descriptor, stats, request.options)
  return writeChannel(descriptor, appends(request.mode) && stats.size > 0)
}

function writeChannel(descriptor: Descriptor, hasExistingData: boolean): AnyChannel {
  const { fs, path } = descriptor
  return {
    outlet: {
      abortGrace: Infinity,
      existing: hasExistingData ? (count) => readFirstBytes(fs, path, count) : undefined,
    },
    write: (chunk) => descriptor.write(chunk),
    close: () => descriptor.close(),
    abort: () => descriptor.close(),
  }
}

function readChannel(
  descriptor: Descriptor,
  stats: Stats,
  { start = 0, end = Infinity }: OpenOptions,
): AnyChannel {
  // /dev/stdin may be a file that is already partly read, and files under /proc and /sys report wrong sizes.
  const isOrdinaryFile = stats.isFile() && isReplaceable(descriptor.path)
  const isSeekable = isOrdinaryFile || (stats.isBlockDevice() && start >= 0)
  if (!isSeekable) return sequentialChannel(descriptor, start < 0 ? Infinity : end)
  return new SeekableFile(descriptor, stats).channelAt(start, end)
}

function sequentialChannel(descriptor: Descriptor, end: number): AnyChannel {
  const reader = new FileReader(descriptor, { size: undefined, offset: undefined, end })
  const close = () => descriptor.close()
  return { extent: {}, takesBack: reader, read: () => reader.read(), close, abort: close }
}

function assertEditable(path: string, { mode, options: { atomic, compression = 'none' } }: AnyRequest): void {
  const compresses = compression === 'auto' ? formatByName(path) : compression !== 'none'
  if (!atomic && !compresses) return
  throw new OpenError(
    'ERR_UNSUPPORTED_MODE',
    `Cannot open ${path} with the mode '${mode}' and the option '${atomic ? 'atomic' : 'compression'}'. Read it with one handle, and write it with another.`,
  )
}

async function openDescriptor(fs: Fs, path: string, { mode, options }: AnyRequest): Promise<number> {
  const flags = openFlags(fs, mode)
  for (;;) {
    try {
      return await callFs<number>(path, (done) =>
        fs.open(path, flags, options.permissions ?? DEFAULT_PERMISSIONS, done),
      )
    } catch (error) {
      // A non-blocking open for writing fails with ENXIO until the FIFO has a reader.
      const isFifoWithoutReader = codeOf(error) === 'ENXIO' && fs.statSync(path).isFIFO()
      if (!isFifoWithoutReader && codeOf(error) !== 'EAGAIN') throw error
      await sleep(OPEN_RETRY_DELAY_MS, options.signal)
    }
  }
}
