// Extension headers hold what does not fit into a header block: pax records, and the long names of GNU tar.
import { OpenError } from '../../errors.js'
import { createYielder } from '../../system/timers.js'
import { textField } from './fields.js'
import type { Span, TarInput } from './input.js'

/** Values that replace those of a header block. An empty pax value is stored as `undefined`. */
export interface Overrides {
  path?: Buffer | undefined
  linkPath?: Buffer | undefined
  size?: Buffer | undefined
  mtime?: Buffer | undefined
  /** The real path of a sparse file. Its `path` is made up. */
  sparsePath?: Buffer | undefined
  sparseSize?: Buffer | undefined
  /** Set by any record that only a sparse file has. */
  isSparse?: boolean
}

const FIELDS_BY_KEY = new Map<string, Exclude<keyof Overrides, 'isSparse'>>([
  ['path', 'path'],
  ['linkpath', 'linkPath'],
  ['size', 'size'],
  ['mtime', 'mtime'],
  ['GNU.sparse.name', 'sparsePath'],
  ['GNU.sparse.size', 'sparseSize'],
  ['GNU.sparse.realsize', 'sparseSize'],
])
const SPARSE_KEY = /^(GNU\.sparse\.|SUN\.holesdata$)/

// A record is "<length> <key>=<value>\n". This many bytes hold its length, and any key that is of interest.
const RECORD_START_SIZE = 48
const RECORD_START = /^(\d+) ([^=]*)(=?)/
const MAX_VALUE_SIZE = 4 * 1024 * 1024
const LF = 0x0a

/**
 * Other records, such as extended attributes, are skipped without being kept in memory. As in GNU tar, an invalid
 * record ends the header, but not the archive.
 */
export async function readPaxRecords(
  input: TarInput,
  { start, size }: Span,
  onInvalid: (offset: number) => void,
): Promise<Overrides> {
  const overrides: Overrides = {}
  const end = start + size
  const yieldToEventLoop = createYielder()
  for (let offset = start; offset < end;) {
    const firstBytes = await input.exactly(offset, Math.min(RECORD_START_SIZE, end - offset))
    // Some programs count the padding as part of the records.
    if (firstBytes[0] === 0) break
    const [prefix = '', length, key = '', equals] = RECORD_START.exec(firstBytes.toString('latin1')) ?? []
    const lastOffset = offset + Number(length) - 1
    const valueStart = offset + prefix.length
    const isInside = lastOffset >= valueStart && lastOffset < end
    const field = isInside && equals && FIELDS_BY_KEY.get(key)
    const value = field
      ? await readValue(input, { start: valueStart, size: lastOffset - valueStart })
      : undefined
    if (!isInside || (await input.exactly(lastOffset, 1))[0] !== LF) {
      onInvalid(offset)
      break
    }
    if (field) overrides[field] = value
    if (SPARSE_KEY.test(key)) overrides.isSparse = true
    offset = lastOffset + 1
    await yieldToEventLoop()
  }
  return overrides
}

/** Reads a long name or a pax value, up to its first NUL. Returns `undefined` if it is empty. */
export async function readValue(input: TarInput, { start, size }: Span): Promise<Buffer | undefined> {
  const bytes = await input.exactly(start, Math.min(size, MAX_VALUE_SIZE + 1))
  const value = textField(bytes, { start: 0, end: bytes.length })
  if (value.length <= MAX_VALUE_SIZE) return value.length > 0 ? Buffer.from(value) : undefined
  throw new OpenError(
    'ERR_ARCHIVE',
    `Cannot read ${input.name}: the name or header field at byte ${start} is longer than ${MAX_VALUE_SIZE} bytes.`,
  )
}
