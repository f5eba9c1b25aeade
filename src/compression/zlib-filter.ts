import type { Transform } from 'node:stream'
import zlib from 'node:zlib'
import { ignore } from '../system/promises.js'
import { StreamReader, writeTo } from '../system/streams/chunks.js'
import { compact } from '../system/streams/memory.js'
import type { Direction, Filter, StartFilter } from './filter.js'
import type { Coding } from './formats.js'

type Engine = Transform & zlib.Zlib

// These functions are missing before Node 22.15.
const zstd = zlib as Partial<{
  createZstdCompress(options: object): Engine
  createZstdDecompress(options: object): Engine
  zstdCompressSync(bytes: Buffer): Buffer
  zstdDecompressSync(bytes: Buffer): Buffer
}>
// Parameter IDs, which `zlib.constants` also lacks before Node 22.15.
const ZSTD_C_CHECKSUM_FLAG = 201
const ZSTD_D_WINDOW_LOG_MAX = 100
// The window size as a power of two. The default limit rejects the output of `zstd --long=28` and above.
const MAX_ZSTD_WINDOW_LOG = 31

// Each output chunk costs a trip to the thread pool, so zlib's default of 16 KiB is slow.
const chunkSize = 256 * 1024

const ENGINES: Record<Direction, Partial<Record<Coding, () => Engine | undefined>>> = {
  compress: {
    gzip: () => zlib.createGzip({ chunkSize }),
    // The default quality, 11, compresses only about 1 MB per second.
    brotli: () =>
      zlib.createBrotliCompress({ chunkSize, params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 6 } }),
    zstd: () => zstd.createZstdCompress?.({ chunkSize, params: { [ZSTD_C_CHECKSUM_FLAG]: 1 } }),
  },
  decompress: {
    brotli: () => zlib.createBrotliDecompress({ chunkSize }),
    zstd: () =>
      zstd.createZstdDecompress?.({ chunkSize, params: { [ZSTD_D_WINDOW_LOG_MAX]: MAX_ZSTD_WINDOW_LOG } }),
    deflate: () => zlib.createInflate({ chunkSize }),
    'raw-deflate': () => zlib.createInflateRaw({ chunkSize }),
  },
}

/** Compresses or decompresses with `node:zlib`. Returns `undefined` if this version of Node cannot do it reliably. */
export function zlibFilter(coding: Coding, direction: Direction): StartFilter | undefined {
  const create = ENGINES[direction][coding]
  if (!create || (coding === 'zstd' && !supportsZstd(direction))) return undefined
  return () => toFilter(create() as Engine)
}

function supportsZstd(direction: Direction): boolean {
  return direction === 'compress' ? 'createZstdCompress' in zstd : detectsTruncatedZstd()
}

// Node 22.15 decompresses a truncated zstd frame without an error.
function detectsTruncatedZstd(): boolean {
  const truncated = zstd.zstdCompressSync?.(Buffer.from('probe')).subarray(0, -1)
  try {
    if (truncated) zstd.zstdDecompressSync?.(truncated)
    return false
  } catch {
    return true
  }
}

function toFilter(engine: Engine): Filter {
  const output = new StreamReader(engine, 4 * chunkSize)
  let outputBytes = 0
  let onEnd = ignore
  engine.on('data', (chunk: Buffer) => {
    outputBytes += chunk.length
  })
  // If input remains after the compressed stream, zlib ends its output and may never call the write callback.
  engine.on('end', () => onEnd())
  return {
    async write(chunk) {
      const consumedBefore = engine.bytesWritten
      await new Promise<void>((resolve, reject) => {
        onEnd = resolve
        writeTo(engine, chunk).then(resolve, reject)
      })
      return chunk.subarray(engine.bytesWritten - consumedBefore)
    },
    end: () => void engine.end(),
    async read() {
      const chunk = await output.read()
      return chunk && compact(chunk)
    },
    flush: () => new Promise((resolve) => engine.flush(() => resolve(outputBytes + engine.readableLength))),
    stop: () => Promise.resolve(output.stop()),
  }
}
