import type { Transform } from 'node:stream'
import zlib from 'node:zlib'
import { ignore } from '../system/promises.js'
import { StreamReader, writeTo } from '../system/streams/chunks.js'
import type { Direction, Filter, StartFilter } from './filter.js'
import type { Coding } from './formats.js'

type Engine = Transform & zlib.Zlib

// Absent before Node 22.15.
const zstd = zlib as Partial<{
  createZstdCompress(options: object): Engine
  createZstdDecompress(options: object): Engine
  zstdCompressSync(bytes: Buffer): Buffer
  zstdDecompressSync(bytes: Buffer): Buffer
}>
const ZSTD_CHECKSUM = 201
// As a power of two. zstd's own default refuses what `zstd --long=28` and up make.
const ZSTD_LARGEST_WINDOW = 100

// Each piece of output costs a trip to the thread pool, and zlib's default is 16 KiB.
const chunkSize = 256 * 1024

const ENGINES: Record<Direction, Partial<Record<Coding, () => Engine | undefined>>> = {
  compress: {
    gzip: () => zlib.createGzip({ chunkSize }),
    // The default quality, 11, packs about 1 MB a second.
    brotli: () =>
      zlib.createBrotliCompress({ chunkSize, params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 6 } }),
    zstd: () => zstd.createZstdCompress?.({ chunkSize, params: { [ZSTD_CHECKSUM]: 1 } }),
  },
  decompress: {
    brotli: () => zlib.createBrotliDecompress({ chunkSize }),
    zstd: () => zstd.createZstdDecompress?.({ chunkSize, params: { [ZSTD_LARGEST_WINDOW]: 31 } }),
    deflate: () => zlib.createInflate({ chunkSize }),
    'raw-deflate': () => zlib.createInflateRaw({ chunkSize }),
  },
}

/** `undefined` if this Node's zlib is not up to the work. */
export function zlibFilter(coding: Coding, direction: Direction): StartFilter | undefined {
  const create = ENGINES[direction][coding]
  const usable =
    coding !== 'zstd' || (direction === 'compress' ? 'createZstdCompress' in zstd : noticesCutZstd())
  return create && usable ? () => toFilter(create() as Engine) : undefined
}

// Node 22.15 unpacks a cut zstd frame without an error.
function noticesCutZstd(): boolean {
  const cut = zstd.zstdCompressSync?.(Buffer.from('probe')).subarray(0, -1)
  try {
    if (cut) zstd.zstdDecompressSync?.(cut)
    return false
  } catch {
    return true
  }
}

function toFilter(engine: Engine): Filter {
  const output = new StreamReader(engine, 4 * chunkSize)
  let outputBytes = 0
  let onEnd = ignore
  // With input left over, zlib ends its output and may never call back.
  engine.on('data', (chunk: Buffer) => (outputBytes += chunk.length)).on('end', () => onEnd())
  return {
    async write(chunk) {
      const before = engine.bytesWritten
      await new Promise<void>((resolve, reject) => {
        onEnd = resolve
        writeTo(engine, chunk).then(resolve, reject)
      })
      return chunk.subarray(engine.bytesWritten - before)
    },
    end: () => void engine.end(),
    read: () => output.read(),
    flush: () => new Promise((resolve) => engine.flush(() => resolve(outputBytes + engine.readableLength))),
    stop: () => Promise.resolve(output.stop()),
  }
}
