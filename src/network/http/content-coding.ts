import { OpenError } from '../../errors.js'
import { formatBySignature, type Coding } from '../../compression/formats.js'
import { gunzipStart } from '../../compression/gunzip.js'
import { Decompressor } from '../../compression/decompressor.js'
import { ignore } from '../../system/promises.js'
import { peek, type Source } from '../../system/streams/source.js'
import type { HttpResponse } from './response.js'

const CODINGS = new Map<string, Coding>([
  ['gzip', 'gzip'],
  ['x-gzip', 'gzip'],
  ['deflate', 'deflate'],
  ['br', 'brotli'],
  ['zstd', 'zstd'],
  ['xz', 'xz'],
  ['bzip2', 'bzip2'],
  ['x-bzip2', 'bzip2'],
])
// Servers put all sorts of labels there, such as UTF-8 or none. Only these mean that the bytes are not the content.
const OTHER_CODINGS =
  /^(x-)?(compress|aes128gcm|aesgcm|dcb|dcz|exi|pack200-gzip|sdch|lzma|lz4|snappy(-framed)?)$/
const MOST_CODINGS = 5

/** Undoes a response's Content-Encoding. `isGzipFile` says that the URL names a file which is itself gzip. */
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
      const [opening, again] = await peek(source, (bytes) => unpackedStart(bytes)?.length === 0)
      source = again
      // The label is the server's word for the file itself, unless there is gzip inside as well.
      if (formatBySignature(unpackedStart(opening) ?? Buffer.alloc(0)) !== 'gzip') break
    }
    source = unpackedLazily(source, coding, name)
    decoded = true
  }
  return { source, decoded }
}

/** The codings to undo. Throws for one that cannot be. */
export function codingsOf({ stream: reply, contentEncoding }: HttpResponse): Coding[] {
  const labels = reply.options.decodeContent === false ? [] : contentEncoding
  const codings = labels.flatMap((label) => CODINGS.get(label) ?? [])
  if (!labels.some((label) => OTHER_CODINGS.test(label)) && codings.length <= MOST_CODINGS) return codings
  throw new OpenError(
    'ERR_BAD_RESPONSE',
    `${reply.name} came with a Content-Encoding that cannot be undone: ${labels.join(', ')}. ` +
      'Pass { decodeContent: false } for the bytes as they are served.',
  )
}

/** The first bytes inside: none if more input is needed to tell, `undefined` if it is no gzip. */
function unpackedStart(packed: Buffer): Buffer | undefined {
  try {
    for (let size = 256; ; size *= 2) {
      const start = gunzipStart(packed.subarray(0, size))
      if (start.length >= 3) return start
      if (size >= packed.length) return packed.length > 128 * 1024 ? undefined : Buffer.alloc(0)
    }
  } catch {
    return undefined
  }
}

/** Looks at the first bytes on the first read, so that opening does not wait for the body. */
function unpackedLazily(packed: Source, coding: Coding, name: string): Source {
  let unpacked: Source | undefined
  async function begin(): Promise<Source> {
    const [opening, again] = await peek(packed, (bytes) => bytes.length < 2)
    if (opening.length === 0) return again
    // Some servers send deflate without the zlib header that the name calls for.
    const bare =
      coding === 'deflate' &&
      opening.length > 1 &&
      ((opening.readUInt8(0) & 15) !== 8 || opening.readUInt16BE(0) % 31 !== 0)
    return new Decompressor(again, bare ? 'raw-deflate' : coding, name, ignore)
  }
  return {
    read: async () => (unpacked ??= await begin()).read(),
    close: () => (unpacked ?? packed).close(),
    abort: (reason) => (unpacked ?? packed).abort(reason),
  }
}
