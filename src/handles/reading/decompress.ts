import {
  formatByName,
  formatBySignature,
  mayBecomeArchive,
  mayBecomeSignature,
} from '../../compression/formats.js'
import { peek, type Source } from '../../system/streams/source.js'
import type { Opened } from '../opened.js'

export interface Unpacked {
  source: Source
  packed: boolean
  /** The first bytes of `source`, if they were looked at. */
  opening: Buffer
}

/** Undoes one layer of compression, if there is one. With `looks`, the result has enough of its opening to show an archive. */
export async function unpacked(
  stored: Source,
  { options, subject }: Opened,
  looks: boolean,
): Promise<Unpacked> {
  const { compression } = options
  const isBrotli = compression === 'auto' && formatByName(subject.path) === 'brotli'
  const named = isBrotli
    ? 'brotli'
    : compression === 'auto' || compression === 'none'
      ? undefined
      : compression
  const wantsMore = (bytes: Buffer) =>
    mayBecomeSignature(bytes) || (looks && !formatBySignature(bytes) && mayBecomeArchive(bytes))
  const [opening, source] = named ? [Buffer.alloc(0), stored] : await peek(stored, wantsMore)
  const format = named ?? formatBySignature(opening)
  if (!format) return { source, packed: false, opening }
  const { Unpacker } = await import('../../compression/decompressor.js')
  const unpacker = new Unpacker(source, format, subject.name)
  const [inner, again] = looks ? await peek(unpacker, mayBecomeArchive) : [Buffer.alloc(0), unpacker]
  return { source: again, packed: true, opening: inner }
}
