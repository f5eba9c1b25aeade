import { isAscii, isUtf8 } from 'node:buffer'
import { archiveKind, formatByName, formatBySignature, type Format } from '../../compression/formats.js'
import { charsetName } from '../../spec/options/charset-names.js'
import { ignore } from '../../system/promises.js'
import { loadModule } from '../../system/runtime.js'
import { NO_BYTES, peek } from '../../system/streams/source.js'
import { sniffCharset, detectBom } from '../../text/detect.js'
import { LF } from '../../text/line-ends.js'
import { charsetInMarkup, markupOfContent } from '../../text/markup.js'
import type { Opened } from '../opened.js'

const FIRST_LOOK = 4096
const GUESS_SAMPLE = 64 * 1024
// bzip2 gives nothing before the end of a block, which can be nearly this long.
const LONGER_LOOK = 1024 * 1024
// For the first byte that is not ASCII, when a legacy charset is declared or allowed for.
const LONGEST_LOOK = 64 * 1024 * 1024

/** The form of what is appended to. */
export interface ExistingFormat {
  /** False if its bytes cannot be read. */
  known: boolean
  format: Format | 'zip' | 'tar' | undefined
  /** The charset, if it is known not to be UTF-8. */
  charset: string | undefined
  /** Whether it starts with a byte-order mark. */
  hasBom: boolean
}

export async function detectExistingFormat({
  channel,
  description: subject,
  options,
}: Opened): Promise<ExistingFormat> {
  // A file may be open to writing alone.
  const look = (count: number) =>
    (channel.outlet?.existing?.(count) as Promise<Buffer>).catch(() => Buffer.alloc(0))
  const opening = await look(FIRST_LOOK)
  const isBrotli =
    formatByName(subject.path) === 'brotli' && !detectBom(opening, undefined) && !isPlainUtf8(opening)
  const packed = formatBySignature(opening) ?? (isBrotli ? 'brotli' : undefined)
  const textUpTo = async (count: number) => {
    const bytes = opening.length < FIRST_LOOK ? opening : await look(Math.max(count, LONGER_LOOK))
    return packed ? unpackedStart(bytes, packed, subject.name, count) : bytes
  }
  const text = packed ? await textUpTo(FIRST_LOOK) : opening
  const mark = detectBom(text, undefined)
  const charset = mark?.charset ?? (await unmarkedCharset(text, textUpTo, { description: subject, options }))
  return { known: opening.length > 0, format: archiveKind(text) ?? packed, charset, hasBom: Boolean(mark) }
}

/** As a reader with the same options would find it. While all is ASCII, a declaration is taken at its word. */
async function unmarkedCharset(
  opening: Buffer,
  textUpTo: (count: number) => Promise<Buffer>,
  {
    description: subject,
    options: { encoding, fallbackEncoding: fallback },
  }: Pick<Opened, 'description' | 'options'>,
): Promise<string | undefined> {
  const markup = markupOfContent(opening, subject.path)
  const declared = markup && charsetInMarkup(opening, markup)
  const legacy = declared && declared !== 'utf-8' ? declared : fallback
  if (legacy === undefined || encoding !== undefined) return undefined
  const disguised = sniffCharset(opening)
  if (disguised) return legacy === 'auto' ? disguised : charsetName(legacy)
  let text = await textUpTo(LONGER_LOOK)
  if (isAscii(text) && text.length >= LONGER_LOOK) text = await textUpTo(LONGEST_LOOK)
  if (isAscii(text)) return declared || undefined
  if (isPlainUtf8(text)) return undefined
  if (legacy !== 'auto') return charsetName(legacy)
  const { guessCharset } = await loadModule(import('../../text/guess.js'))
  const first =
    text.lastIndexOf(
      LF,
      text.findIndex((byte) => byte > 127),
    ) + 1
  const sample = text.subarray(
    first,
    text.indexOf(LF, first + GUESS_SAMPLE) + 1 || text.lastIndexOf(LF) + 1 || undefined,
  )
  return (await guessCharset(sample.length > 0 ? sample : text.subarray(first))).name
}

/** The last character may be cut. */
function isPlainUtf8(bytes: Buffer): boolean {
  const cuts = bytes.length < FIRST_LOOK || (bytes.at(-1) as number) < 128 ? [0] : [0, 1, 2, 3]
  return (
    cuts.some((cut) => isUtf8(bytes.subarray(0, bytes.length - cut))) &&
    !(isAscii(bytes) && bytes.includes(0))
  )
}

async function unpackedStart(packed: Buffer, format: Format, name: string, count: number): Promise<Buffer> {
  const { Decompressor } = await import('../../compression/decompressor.js')
  const chunks = [packed]
  const source = { ...NO_BYTES, read: () => Promise.resolve(chunks.shift() ?? null) }
  const [start, unpacker] = await peek(
    new Decompressor(source, format, name, ignore),
    (bytes) => bytes.length < Math.min(count, LONGER_LOOK),
  )
  await unpacker.abort(undefined)
  return start
}
