import type { UrlMetadata } from '../../network/url-metadata.js'
import { archiveKind, formatByName, formatBySignature } from '../../compression/formats.js'
import { charsetName, declaredName } from '../../spec/options/charset-names.js'
import type { OpenOptions, Shard } from '../../spec/options/options.js'
import { peek, withRead } from '../../system/streams/source.js'
import type { Charset } from '../../text/charset.js'
import { loadCharset } from '../../text/charsets.js'
import { detectBom } from '../../text/detect.js'
import { lineEndFinder } from '../../text/line-ends.js'
import { SNIFF_SIZE } from '../../text/markup.js'
import { notSeekable, openedOf, whyNotSeekable, type Opened } from '../opened.js'
import { mayBeCompressed } from './auto-decompress.js'
import type { StoredBytes } from './stored-bytes.js'

/** Narrows a resource to the lines that begin in one of its equal byte ranges. */
export async function openShard(whole: Opened, stored: StoredBytes, options: OpenOptions): Promise<Opened> {
  const { index, count } = options.shard as Shard
  const { channel, description: subject } = whole
  const { size } = stored
  if (!stored.seekable || size === undefined) {
    throw notSeekable(subject.name, 'share out', whyNotSeekable(whole, false))
  }
  const [opening] = await peek(stored, (bytes) => bytes.length < SNIFF_SIZE)
  if (mayBeCompressed(whole, true) && isPacked(opening, whole)) {
    throw notSeekable(subject.name, 'share out', whyNotSeekable(whole, true))
  }
  const charset = await unitCharset(opening, whole)
  const boundary = (shard: number) =>
    lineStart(stored, Number((BigInt(size) * BigInt(shard)) / BigInt(count)), charset)
  const end = await boundary(index + 1)
  const start = await boundary(index)
  await stored.seek(start, end)
  const narrowed = {
    ...withRead(stored, () => stored.read()),
    facts: channel.facts,
    extent: {
      size,
      offset: start,
      version: channel.extent?.version,
      readFrom: channel.extent?.readFrom?.bind(channel.extent),
    },
    takesBack: stored,
    textForm: { opening: opening.subarray(0, SNIFF_SIZE) },
  }
  return openedOf(narrowed, subject, { ...options, start, end: end - 1 })
}

function isPacked(opening: Buffer, { options, description: subject }: Opened): boolean {
  const { compression = 'auto' } = options
  const isBrotli = options.compression === 'auto' && formatByName(subject.path) === 'brotli'
  return compression !== 'auto' || isBrotli || Boolean(formatBySignature(opening) ?? archiveKind(opening))
}

/** Only a charset of wide units has line ends other than the bytes 0A and 0D. */
function unitCharset(opening: Buffer, { options, channel }: Opened): Promise<Charset> {
  const chosen = options.encoding === undefined ? undefined : charsetName(options.encoding)
  const declared = declaredName((channel.facts as Partial<UrlMetadata> | undefined)?.charset ?? '')
  const name = detectBom(opening, chosen)?.charset ?? chosen ?? declared
  return loadCharset(name && /^utf-(16|32)/.test(name) ? name : 'utf-8')
}

/** The first offset from `offset` on at which a line begins, or the size. */
async function lineStart(stored: StoredBytes, offset: number, charset: Charset): Promise<number> {
  const size = stored.size as number
  if (offset === 0 || offset >= size) return offset
  const unit = (charset.encode('\n') as Buffer).length
  const find = lineEndFinder(charset, undefined)
  // The line end that counts may be the unit just before.
  let base = (Math.ceil(offset / unit) - 1) * unit
  let held: Buffer = Buffer.alloc(0)
  await stored.seek(base, Infinity)
  for (let chunk; (chunk = await stored.read());) {
    const bytes = Buffer.concat([held, chunk])
    const { start, end, pendingLf } = find(bytes)
    if (end >= 0 && !pendingLf) return base + end
    held = bytes.subarray(start)
    base += start
  }
  return size
}
