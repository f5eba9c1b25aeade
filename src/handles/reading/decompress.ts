import {
  formatByName,
  formatBySignature,
  isArchivePrefix,
  isSignaturePrefix,
} from '../../compression/formats.js'
import { peek, type Source } from '../../system/streams/source.js'
import type { Opened } from '../opened.js'

export interface Decompressed {
  source: Source
  compressed: boolean
  /** The first bytes of `source`, if they were looked at. */
  firstBytes: Buffer
}

/** Undoes one layer of compression, if there is one. With `looks`, the result has enough of its opening to show an archive. */
export async function decompress(
  stored: Source,
  { options, description: subject }: Opened,
  looks: boolean,
): Promise<Decompressed> {
  const { compression } = options
  const isBrotli = compression === 'auto' && formatByName(subject.path) === 'brotli'
  const named = isBrotli
    ? 'brotli'
    : compression === 'auto' || compression === 'none'
      ? undefined
      : compression
  const wantsMore = (bytes: Buffer) =>
    isSignaturePrefix(bytes) || (looks && !formatBySignature(bytes) && isArchivePrefix(bytes))
  const [opening, source] = named ? [Buffer.alloc(0), stored] : await peek(stored, wantsMore)
  const format = named ?? formatBySignature(opening)
  if (!format) return { source, compressed: false, firstBytes: opening }
  const { Decompressor } = await import('../../compression/decompressor.js')
  const unpacker = new Decompressor(source, format, subject.name)
  const [inner, again] = looks ? await peek(unpacker, isArchivePrefix) : [Buffer.alloc(0), unpacker]
  return { source: again, compressed: true, firstBytes: inner }
}
