import { formatByName, formatBySignature, mayBecomeSignature, type Format } from '../../packing/formats.js'
import { peek, type Source } from '../../system/streams/source.js'
import type { Opened } from '../opened.js'

/** The bytes to read from `stored`, and whether they are unpacked. */
export async function seeThrough(stored: Source, opened: Opened): Promise<[Source, boolean]> {
  const { options, subject } = opened
  const { compression = 'auto' } = options
  const named =
    compression === 'auto' && options.compression && formatByName(subject.path) === 'brotli'
      ? 'brotli'
      : compression
  const [opening, source] = named === 'auto' ? await peek(stored, mayBecomeSignature) : [undefined, stored]
  const format = opening ? formatBySignature(opening) : (named as Format)
  if (!format) return [source, false]
  const { Unpacker } = await import('../../packing/unpack.js')
  return [new Unpacker(source, format, subject.name), true]
}

/** Whether a first read has anything to look for. */
export function mayBePacked({ options, channel }: Opened, forText: boolean): boolean {
  const { compression = channel.textForm?.plain ? 'none' : undefined } = options
  return compression === undefined ? forText : compression !== 'none'
}
