// Detects the compression and charset of a file that is being appended to, so that new text can match them.
import { isAscii, isUtf8 } from 'node:buffer'
import { archiveKind, formatByName, formatBySignature, type Format } from '../../compression/formats.js'
import { charsetName } from '../../spec/options/charset-names.js'
import { ignore } from '../../system/promises.js'
import { loadModule } from '../../system/runtime.js'
import { EMPTY_SOURCE, peek } from '../../system/streams/source.js'
import { sniffCharset, detectBom } from '../../text/detection/detect.js'
import { LF } from '../../text/line-ends.js'
import { charsetInMarkup, markupOfContent } from '../../text/detection/markup.js'
import type { Opened } from '../opened.js'

const SMALL_SAMPLE_SIZE = 4096
// bzip2 produces no output before the end of a block, and a block can be nearly this long.
const LARGE_SAMPLE_SIZE = 1024 * 1024
// How far to search for the first non-ASCII byte, if a legacy charset is declared or is the fallback.
const MAX_SAMPLE_SIZE = 64 * 1024 * 1024
const GUESS_SAMPLE_SIZE = 64 * 1024
const MAX_ASCII = 0x7f

/** The format of the data that is already in the target. */
export interface ExistingFormat {
  /** False if the data cannot be read. */
  known: boolean
  format: Format | 'zip' | 'tar' | undefined
  /** The charset, if it is known not to be UTF-8. */
  charset: string | undefined
  hasBom: boolean
}

export async function detectExistingFormat(opened: Opened): Promise<ExistingFormat> {
  const { channel, description } = opened
  // The file may be writable but not readable.
  const readStored = (count: number) =>
    (channel.outlet?.existing?.(count) as Promise<Buffer>).catch(() => Buffer.alloc(0))
  const firstBytes = await readStored(SMALL_SAMPLE_SIZE)
  const compression = detectCompression(firstBytes, description.path)

  async function readContent(count: number): Promise<Buffer> {
    const isWholeFile = firstBytes.length < SMALL_SAMPLE_SIZE
    const bytes = isWholeFile ? firstBytes : await readStored(Math.max(count, LARGE_SAMPLE_SIZE))
    return compression ? decompressStart(bytes, compression, description.name, count) : bytes
  }

  const content = compression ? await readContent(SMALL_SAMPLE_SIZE) : firstBytes
  const bom = detectBom(content, undefined)
  const charset = bom?.charset ?? (await detectCharsetWithoutBom(content, readContent, opened))
  return {
    known: firstBytes.length > 0,
    format: archiveKind(content) ?? compression,
    charset,
    hasBom: Boolean(bom),
  }
}

function detectCompression(firstBytes: Buffer, path: string): Format | undefined {
  // Brotli has no signature, so its extension is trusted unless the data looks like text.
  const isBrotli =
    formatByName(path) === 'brotli' && !detectBom(firstBytes, undefined) && !looksLikeUtf8(firstBytes)
  return formatBySignature(firstBytes) ?? (isBrotli ? 'brotli' : undefined)
}

/** Finds the charset that a reader with the same options would use. For pure ASCII, a declared charset is trusted. */
async function detectCharsetWithoutBom(
  firstBytes: Buffer,
  readContent: (count: number) => Promise<Buffer>,
  { description, options }: Opened,
): Promise<string | undefined> {
  const markup = markupOfContent(firstBytes, description.path)
  const declared = markup && charsetInMarkup(firstBytes, markup)
  const legacy = declared && declared !== 'utf-8' ? declared : options.fallbackEncoding
  if (legacy === undefined || options.encoding !== undefined) return undefined

  const sniffed = sniffCharset(firstBytes)
  if (sniffed) return legacy === 'auto' ? sniffed : charsetName(legacy)

  let content = await readContent(LARGE_SAMPLE_SIZE)
  if (isAscii(content) && content.length >= LARGE_SAMPLE_SIZE) content = await readContent(MAX_SAMPLE_SIZE)
  if (isAscii(content)) return declared || undefined
  if (looksLikeUtf8(content)) return undefined
  if (legacy !== 'auto') return charsetName(legacy)

  const { guessCharset } = await loadModule(import('../../text/detection/guess.js'))
  const guess = await guessCharset(sampleForGuessing(content))
  return guess.name
}

/** Starts at the first line that is not ASCII, and ends at the end of a line if there is one. */
function sampleForGuessing(content: Buffer): Buffer {
  const firstNonAscii = content.findIndex((byte) => byte > MAX_ASCII)
  const start = content.lastIndexOf(LF, firstNonAscii) + 1
  const nextLf = content.indexOf(LF, start + GUESS_SAMPLE_SIZE)
  const end = (nextLf >= 0 ? nextLf : content.lastIndexOf(LF)) + 1
  return end > start ? content.subarray(start, end) : content.subarray(start)
}

/** A sample may end in the middle of a character, so up to three bytes at its end are ignored. */
function looksLikeUtf8(bytes: Buffer): boolean {
  const endsCleanly = bytes.length < SMALL_SAMPLE_SIZE || (bytes.at(-1) as number) <= MAX_ASCII
  const ignoredCounts = endsCleanly ? [0] : [0, 1, 2, 3]
  const isValid = ignoredCounts.some((ignored) => isUtf8(bytes.subarray(0, bytes.length - ignored)))
  return isValid && !(isAscii(bytes) && bytes.includes(0))
}

async function decompressStart(
  compressed: Buffer,
  format: Format,
  name: string,
  count: number,
): Promise<Buffer> {
  const { Decompressor } = await import('../../compression/decompressor.js')
  const chunks = [compressed]
  const source = { ...EMPTY_SOURCE, read: () => Promise.resolve(chunks.shift() ?? null) }
  const [firstBytes, decompressor] = await peek(
    new Decompressor(source, format, name, ignore),
    (bytes) => bytes.length < Math.min(count, LARGE_SAMPLE_SIZE),
  )
  await decompressor.abort(undefined)
  return firstBytes
}
