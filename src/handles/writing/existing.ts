import { isAscii, isUtf8 } from 'node:buffer'
import { archiveKind, formatByName, formatBySignature, type Format } from '../../packing/formats.js'
import { charsetName } from '../../spec/options/charset-names.js'
import type { OpenOptions } from '../../spec/options/options.js'
import { ignore } from '../../system/promises.js'
import { NO_BYTES, peek } from '../../system/streams/source.js'
import { markOf } from '../../text/detect.js'
import { charsetInMarkup, markupOfContent } from '../../text/markup.js'
import type { Opened, Subject } from '../opened.js'

const FIRST_LOOK = 4096
// bzip2 gives nothing before the end of a block, which can be nearly this long.
const LONGER_LOOK = 1024 * 1024

/** The form of what is appended to. */
export interface ExistingForm {
  /** False if its bytes cannot be read. */
  known: boolean
  format: Format | 'zip' | 'tar' | undefined
  /** The charset, if it is known not to be UTF-8. */
  charset: string | undefined
}

export async function existingForm({ channel, subject, options }: Opened): Promise<ExistingForm> {
  // A file may be open to writing alone.
  const look = (count: number) =>
    (channel.outlet?.existing?.(count) as Promise<Buffer>).catch(() => Buffer.alloc(0))
  const opening = await look(FIRST_LOOK)
  const isBrotli =
    formatByName(subject.path) === 'brotli' && !markOf(opening, undefined) && !isPlainUtf8(opening)
  const packed = formatBySignature(opening) ?? (isBrotli ? 'brotli' : undefined)
  const more = async () => (opening.length < FIRST_LOOK ? opening : look(LONGER_LOOK))
  const text = packed ? await unpackedStart(await more(), packed, subject.name) : opening
  const legacy = legacyCharsetOf(text, subject, options)
  const isLegacy = legacy && !isPlainUtf8(packed ? text : await more())
  return {
    known: opening.length > 0,
    format: archiveKind(text) ?? packed,
    charset: markOf(text, undefined)?.charset ?? (isLegacy ? legacy : undefined),
  }
}

function legacyCharsetOf(
  text: Buffer,
  { path }: Subject,
  { fallbackEncoding }: OpenOptions,
): string | undefined {
  const markup = markupOfContent(text, path)
  return (markup && charsetInMarkup(text, markup)) ?? charsetName(fallbackEncoding ?? '')
}

/** The last character may be cut. */
function isPlainUtf8(bytes: Buffer): boolean {
  const cuts = bytes.length < FIRST_LOOK ? [0] : [0, 1, 2, 3]
  return (
    cuts.some((cut) => isUtf8(bytes.subarray(0, bytes.length - cut))) &&
    !(isAscii(bytes) && bytes.includes(0))
  )
}

async function unpackedStart(packed: Buffer, format: Format, name: string): Promise<Buffer> {
  const { Unpacker } = await import('../../packing/unpack.js')
  const chunks = [packed]
  const source = { ...NO_BYTES, read: () => Promise.resolve(chunks.shift() ?? null) }
  const [start, unpacker] = await peek(
    new Unpacker(source, format, name, ignore),
    (bytes) => bytes.length < FIRST_LOOK,
  )
  await unpacker.abort(undefined)
  return start
}
