// Most archives do not record the charset of their paths, so the charset options apply to those too.
import { isUtf8 } from 'node:buffer'
import { charsetName } from '../spec/options/charset-names.js'
import type { OpenOptions } from '../spec/options/options.js'
import type { Charset } from '../text/charset.js'
import { loadCharset } from '../text/charsets.js'
import type { PathDecoder } from './entry.js'

export interface PathCharsets {
  decodePath: PathDecoder
  /** The wrong names that `member` would get if its bytes were decoded with another charset than it was stored in. */
  aliases: string[]
}

/** The options may be meant only for the content, so a path that is valid UTF-8 is always taken as UTF-8. */
export async function loadPathCharsets(options: OpenOptions): Promise<PathCharsets> {
  const { encoding, fallbackEncoding, member } = options
  const names = [encoding, fallbackEncoding]
    .map((label) => (label === undefined || label === 'auto' ? undefined : charsetName(label)))
    // No archive stores paths in UTF-16 or UTF-32.
    .filter((name): name is string => name !== undefined && !name.startsWith('utf-'))
  const charsets = await Promise.all(names.map(loadCharset))

  function decodePath(bytes: Buffer): string | undefined {
    if (charsets.length === 0 || isUtf8(bytes)) return undefined
    return charsets.map((charset) => charset.decode(bytes)).find((path) => path !== undefined)
  }

  function aliasIn(charset: Charset, path: string): string[] {
    const bytes = charset.encode(path)
    return bytes ? [decodePath(bytes) ?? bytes.toString()] : []
  }

  if (member === undefined || charsets.length === 0) return { decodePath, aliases: [] }
  const zipDefault = await loadCharset('cp437')
  return { decodePath, aliases: [...charsets, zipDefault].flatMap((charset) => aliasIn(charset, member)) }
}
