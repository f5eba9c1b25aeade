import { archiveKind } from '../../../compression/formats.js'
import type { OpenOptions, Shard } from '../../../spec/options/options.js'
import { EMPTY } from '../../../system/streams/byte-queue.js'
import { peek } from '../../../system/streams/source.js'
import type { Charset } from '../../../text/charset.js'
import { loadCharset } from '../../../text/charsets.js'
import { likelyCharset } from '../../../text/detection/choose-charset.js'
import { lineEndFinder } from '../../../text/line-ends.js'
import { SNIFF_SIZE } from '../../../text/detection/markup.js'
import { charsetHintsOf, notSeekableError, whyNotSeekable, type Opened } from '../../opened.js'
import { needsDecompression } from './content.js'
import type { Resource } from './resource.js'
import { Section } from './section.js'

/** Turns the option `shard` into `start` and `end`: the lines that begin in one of several equal byte ranges. */
export async function findShard(
  whole: Opened,
  resource: Resource,
): Promise<Pick<OpenOptions, 'start' | 'end'>> {
  const { index, count } = whole.options.shard as Shard
  const { size } = resource
  const cannotShard = (reason: string) => notSeekableError(whole.description.name, 'read a shard of', reason)
  if (!resource.seekable || size === undefined) throw cannotShard(whyNotSeekable(whole, false))
  await peek(new Section(resource, { start: 0, limit: Infinity }), (bytes) => bytes.length < SNIFF_SIZE)
  const firstBytes = resource.firstBytes.bytes
  if (needsDecompression(firstBytes, whole)) {
    const isArchive = archiveKind(firstBytes) !== undefined
    throw cannotShard(
      isArchive ? 'it is an archive. Copy a member to a file first' : whyNotSeekable(whole, true),
    )
  }

  const charset = await loadCharset(likelyCharset(firstBytes, charsetHintsOf(whole)))
  const boundary = (shard: number) =>
    findLineStart(resource, Number((BigInt(size) * BigInt(shard)) / BigInt(count)), charset)
  const limit = await boundary(index + 1)
  return { start: await boundary(index), end: limit - 1 }
}

/** The first offset from `offset` on at which a line begins, or else the size. */
async function findLineStart(resource: Resource, offset: number, charset: Charset): Promise<number> {
  const size = resource.size as number
  if (offset === 0 || offset >= size) return offset
  const { unit = 1 } = charset
  const find = lineEndFinder(charset, undefined)
  // A line starts at `offset` if the code unit just before it is a line end.
  let searched = (Math.ceil(offset / unit) - 1) * unit
  let undecided = EMPTY
  const section = new Section(resource, { start: searched, limit: Infinity })
  for (let chunk; (chunk = await section.read());) {
    const bytes = Buffer.concat([undecided, chunk])
    const { start, end, pendingLf } = find(bytes)
    if (end >= 0 && !pendingLf) return searched + end
    undecided = bytes.subarray(start)
    searched += start
  }
  return size
}
