import {
  archiveKind,
  formatByName,
  formatBySignature,
  isSignaturePrefix,
  type Format,
} from '../../../compression/formats.js'
import type { OpenOptions } from '../../../spec/options/options.js'
import { EMPTY } from '../../../system/streams/byte-queue.js'
import { peek, type Source } from '../../../system/streams/source.js'
import type { Opened } from '../../opened.js'

type Compression = OpenOptions['compression']

/** A source after one layer of compression has been removed, if it had one. */
export interface Decompressed {
  source: Source
  wasCompressed: boolean
  /** The first bytes of `source`, as far as they were read. */
  firstBytes: Buffer
}

/** Whether a read would decompress data that is compressed. By default, only the text methods do. */
export function mayDecompress({ options, channel }: Opened, forText: boolean): boolean {
  const { compression = channel.textForm?.plain ? 'none' : undefined } = options
  return compression === undefined ? forText : compression !== 'none'
}

/** The compression that the option names, or else the one that the first bytes or the file name show. */
export function detectCompression(firstBytes: Buffer, path: string, option: Compression): Format | undefined {
  if (option === 'none') return undefined
  if (option !== undefined && option !== 'auto') return option
  // Brotli has no signature.
  return option === 'auto' && formatByName(path) === 'brotli' ? 'brotli' : formatBySignature(firstBytes)
}

/** Whether the text methods would read data with these first bytes through a decompressor or an archive reader. */
export function needsDecompression(firstBytes: Buffer, opened: Opened): boolean {
  const format = detectCompression(firstBytes, opened.description.path, opened.options.compression)
  return mayDecompress(opened, true) && Boolean(format ?? archiveKind(firstBytes))
}

/** With `wantsMore`, the first bytes of the result are read for as long as that returns `true`. */
export async function decompress(
  stored: Source,
  { description: { name, path }, options }: Pick<Opened, 'description' | 'options'>,
  wantsMore?: (firstBytes: Buffer, wasCompressed: boolean) => boolean,
): Promise<Decompressed> {
  const needsMore = (bytes: Buffer) =>
    !formatBySignature(bytes) && (wantsMore?.(bytes, false) === true || isSignaturePrefix(bytes))
  const named = detectCompression(EMPTY, path, options.compression)
  const [firstBytes, source] = named ? [EMPTY, stored] : await peek(stored, needsMore)
  const format = named ?? formatBySignature(firstBytes)
  if (!format) return { source, wasCompressed: false, firstBytes }
  const { Decompressor } = await import('../../../compression/decompressor.js')
  const decompressor = new Decompressor(source, format, name)
  const [innerBytes, inner] = wantsMore
    ? await peek(decompressor, (bytes) => wantsMore(bytes, true))
    : [EMPTY, decompressor]
  return { source: inner, wasCompressed: true, firstBytes: innerBytes }
}
