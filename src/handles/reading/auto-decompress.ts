import { archiveKind } from '../../compression/formats.js'
import type { Source } from '../../system/streams/source.js'
import type { Opened } from '../opened.js'
import type { StoredBytes } from './stored-bytes.js'
import { decompress } from './decompress.js'

/** Whether a first read has anything to look for. */
export function mayBeCompressed({ options, channel }: Opened, forText: boolean): boolean {
  const { compression = channel.textForm?.plain ? 'none' : undefined } = options
  return compression === undefined ? forText : compression !== 'none'
}

/** The bytes to read from `stored`, and whether they are other than its own. Text methods also see into an archive. */
export async function autoDecompress(
  stored: StoredBytes,
  opened: Opened,
  forText: boolean,
): Promise<[Source, boolean]> {
  const outer = await decompress(stored, opened, forText)
  if (!forText || !archiveKind(outer.firstBytes)) return [outer.source, outer.compressed]
  const { openArchive } = await import('./archive.js')
  const { source, path } = await openArchive(outer, stored, opened, undefined)
  const inside = {
    ...opened,
    description: { ...opened.description, path },
    options: { compression: 'auto' },
  } as const
  return [(await decompress(source, inside, false)).source, true]
}
