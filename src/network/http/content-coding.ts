import { Decompressor } from '../../compression/decompressor.js'
import { formatBySignature, type Coding } from '../../compression/formats.js'
import { gunzipStart } from '../../compression/gunzip.js'
import { OpenError } from '../../errors.js'
import { ignore } from '../../system/promises.js'
import { peek, type Source } from '../../system/streams/source.js'
import type { HttpResponse } from './response.js'

const SUPPORTED_CODINGS = new Map<string, Coding>([
  ['gzip', 'gzip'],
  ['x-gzip', 'gzip'],
  ['deflate', 'deflate'],
  ['br', 'brotli'],
  ['zstd', 'zstd'],
  ['xz', 'xz'],
  ['bzip2', 'bzip2'],
  ['x-bzip2', 'bzip2'],
])
// Servers put all kinds of values in Content-Encoding, such as "UTF-8" or "none", and those are ignored.
// These values are an error instead, because they mean that the body really is encoded.
const UNSUPPORTED_CODINGS =
  /^(x-)?(compress|aes128gcm|aesgcm|dcb|dcz|exi|pack200-gzip|sdch|lzma|lz4|snappy(-framed)?)$/
const MAX_CODINGS = 5

const GZIP_SIGNATURE_SIZE = 3
const MIN_SNIFF_SIZE = 256
const MAX_EAGER_SNIFF_SIZE = 1024
const MAX_SNIFF_SIZE = 128 * 1024
const ZLIB_HEADER_SIZE = 2

/** Decodes the Content-Encoding of a response. `isGzipFile` means that the URL names a gzip file, such as `a.gz`. */
export async function decodeContent(
  response: HttpResponse,
  body: Source,
  isGzipFile: boolean,
): Promise<{ source: Source; decoded: boolean }> {
  const { name } = response.stream
  const codings = codingsOf(response)
  let source = body
  let decoded = false
  for (const [index, coding] of [...codings.entries()].reverse()) {
    if (index === 0 && coding === 'gzip' && isGzipFile) {
      const [firstBytes, rewound] = await peek(source, createSniffCheck())
      source = rewound
      // Unless there is a second gzip layer inside, the header only describes the file, which must stay compressed.
      if (formatBySignature(sniffInsideGzip(firstBytes) ?? Buffer.alloc(0)) !== 'gzip') break
    }
    source = decompressLazily(source, coding, name)
    decoded = true
  }
  return { source, decoded }
}

/** Returns the content codings to decode. Throws if one is not supported, or if there are too many. */
export function codingsOf({ stream, contentEncoding }: HttpResponse): Coding[] {
  const names = stream.options.decodeContent === false ? [] : contentEncoding
  const codings = names.flatMap((name) => SUPPORTED_CODINGS.get(name) ?? [])
  if (!names.some((name) => UNSUPPORTED_CODINGS.test(name)) && codings.length <= MAX_CODINGS) return codings
  throw new OpenError(
    'ERR_BAD_RESPONSE',
    `${stream.name} has an unsupported Content-Encoding: ${names.join(', ')}. ` +
      'Pass { decodeContent: false } to get the bytes without decoding.',
  )
}

/** Whether the body is going to be decompressed. Unlike `codingsOf`, it never throws. */
export function hasKnownCoding({ stream, contentEncoding }: HttpResponse): boolean {
  return stream.options.decodeContent !== false && contentEncoding.some((name) => SUPPORTED_CODINGS.has(name))
}

/**
 * The returned function tells whether `sniffInsideGzip` needs more input. Each try starts from the first byte, so
 * beyond the size of any usual gzip header, it tries again only when the input has doubled.
 */
function createSniffCheck(): (compressed: Buffer) => boolean {
  let triedSize = 0
  return (compressed) => {
    if (triedSize > MAX_EAGER_SNIFF_SIZE && compressed.length < 2 * triedSize) return true
    triedSize = compressed.length
    return sniffInsideGzip(compressed)?.length === 0
  }
}

/** Returns the first decompressed bytes, an empty buffer if more input is needed, or `undefined` if it is not gzip. */
function sniffInsideGzip(compressed: Buffer): Buffer | undefined {
  try {
    for (let size = MIN_SNIFF_SIZE; ; size *= 2) {
      const firstBytes = gunzipStart(compressed.subarray(0, size))
      if (firstBytes.length >= GZIP_SIGNATURE_SIZE) return firstBytes
      if (size >= compressed.length) return compressed.length > MAX_SNIFF_SIZE ? undefined : Buffer.alloc(0)
    }
  } catch {
    return undefined
  }
}

/** Creates the decompressor on the first read, so that `open` does not wait for the body. */
function decompressLazily(compressed: Source, coding: Coding, name: string): Source {
  let decompressed: Source | undefined
  async function start(): Promise<Source> {
    const [firstBytes, rewound] = await peek(compressed, (bytes) => bytes.length < ZLIB_HEADER_SIZE)
    if (firstBytes.length === 0) return rewound
    // "deflate" requires a zlib header, but some servers omit it.
    const isRaw = coding === 'deflate' && firstBytes.length >= ZLIB_HEADER_SIZE && !hasZlibHeader(firstBytes)
    return new Decompressor(rewound, isRaw ? 'raw-deflate' : coding, name, ignore)
  }
  return {
    async read() {
      decompressed ??= await start()
      return decompressed.read()
    },
    close: () => (decompressed ?? compressed).close(),
    abort: (reason) => (decompressed ?? compressed).abort(reason),
  }
}

/** In RFC 1950, the low four bits are the compression method 8, and the first two bytes are a multiple of 31. */
function hasZlibHeader(bytes: Buffer): boolean {
  return (bytes.readUInt8(0) & 0x0f) === 8 && bytes.readUInt16BE(0) % 31 === 0
}
