import { isUtf8 } from 'node:buffer'
import { hasTarChecksum } from '../../compression/formats.js'
import { ignore } from '../../system/promises.js'
import { createYielder } from '../../system/timers.js'
import type { Entry, PathDecoder } from '../entry.js'
import { readPaxRecords, readValue, type Overrides } from './extensions.js'
import {
  BLOCK_SIZE,
  isZeros,
  LINK_NAME,
  MTIME,
  numberField,
  paddedSize,
  pathField,
  SIZE,
  SPARSE_REAL_SIZE,
  textField,
  typeFlagOf,
} from './fields.js'
import type { Span, TarInput } from './input.js'

export type TarType = Entry['type'] | 'hard link' | 'sparse file' | 'continued file'

/** One entry, with its extension headers applied. `start` is the offset of its content. */
export interface TarHeader extends Span {
  path: string
  type: TarType
  /** The target of a hard or symbolic link. */
  linkPath: string
  /** In seconds since 1970, or `NaN`. */
  mtime: number
}

// POSIX says that an entry with any other type flag is a regular file.
const TYPES_BY_FLAG: Record<string, TarType | undefined> = {
  1: 'hard link',
  2: 'symbolic link',
  3: 'special file',
  4: 'special file',
  5: 'directory',
  6: 'special file',
  D: 'directory',
  M: 'continued file',
  S: 'sparse file',
}
// Symbolic links and special files need no content. If they have a size, some programs write content, and others do not.
const FLAGS_WITH_OPTIONAL_CONTENT = '2346'
// Pax records for one entry (x, X) or for all (g), a long path (L) or link (K), a volume label (V), old renames (N).
const EXTENSION_FLAGS = 'xXgLKVN'

// In the old GNU format, the bytes at these offsets tell whether another block of a sparse file's map follows.
const IS_EXTENDED_OFFSET = { header: 482, mapBlock: 504 }

const NO_OVERRIDES: Overrides = {}

/** Goes through the headers of a tar archive. Where programs disagree about an odd header, it follows GNU tar. */
export class TarHeaders {
  /** Set if the archive ended at one block of zeros, and other data follows that block. */
  loneZeroBlockOffset: number | undefined
  /** Called with the offset of a pax record that cannot be parsed. */
  onInvalidRecord: (offset: number) => void = ignore
  readonly #input: TarInput
  readonly #decodePath: PathDecoder
  readonly #yieldToEventLoop = createYielder()
  /** The offset of the next header block. */
  #offset = 0
  #globalRecords: Overrides | undefined

  constructor(input: TarInput, decodePath: PathDecoder) {
    this.#input = input
    this.#decodePath = decodePath
  }

  /** Resolves to `undefined` at the end of the archive, and must not be called after that. */
  async next(): Promise<TarHeader | undefined> {
    const input = this.#input
    let records: Overrides | undefined
    let longNames: Overrides | undefined
    for (;;) {
      const turn = this.#yieldToEventLoop()
      if (turn) await turn
      const block = input.buffered(this.#offset, BLOCK_SIZE) ?? (await input.upTo(this.#offset, BLOCK_SIZE))
      if (!hasTarChecksum(block)) return this.#end(block, Boolean(records ?? longNames))
      const flag = typeFlagOf(block)
      if (!EXTENSION_FLAGS.includes(flag)) {
        const hasOverrides = Boolean(longNames ?? this.#globalRecords ?? records)
        const header = this.#parse(
          block,
          hasOverrides ? { ...longNames, ...this.#globalRecords, ...records } : NO_OVERRIDES,
        )
        if (flag === 'S' && block[IS_EXTENDED_OFFSET.header]) await this.#skipSparseMap(header)
        if (header.size > 0 && FLAGS_WITH_OPTIONAL_CONTENT.includes(flag)) {
          await this.#continueIfHeaderAt(header.start)
        }
        return header
      }
      const content = this.#skipContent(numberField(block, SIZE))
      if (flag === 'L') longNames = { ...longNames, path: await readValue(input, content) }
      else if (flag === 'K') longNames = { ...longNames, linkPath: await readValue(input, content) }
      else if (flag === 'x' || flag === 'X') {
        records = await readPaxRecords(input, content, this.onInvalidRecord)
      } else if (flag === 'g') {
        this.#addGlobalRecords(await readPaxRecords(input, content, this.onInvalidRecord))
      } else records = longNames = undefined
    }
  }

  #addGlobalRecords(records: Overrides): void {
    this.#globalRecords = { ...this.#globalRecords, ...records }
  }

  #parse(block: Buffer, overrides: Overrides): TarHeader {
    const flag = typeFlagOf(block)
    // GNU tar lists an empty name as ".".
    const path = this.#decode(overrides.sparsePath ?? overrides.path ?? pathField(block)) || '.'
    let type = TYPES_BY_FLAG[flag] ?? (overrides.isSparse ? 'sparse file' : 'file')
    // The V7 format has no type flag for a directory.
    if (type === 'file' && path.endsWith('/')) type = 'directory'

    // The size field of a directory or a hard link means nothing. Only a pax record can give a hard link content.
    const isDirectory = flag === '5' || (flag === '\0' && type === 'directory')
    const hasContent = type === 'hard link' ? overrides.size !== undefined : !isDirectory
    const storedSize = overrides.size ? decimal(overrides.size) : numberField(block, SIZE)
    const { start, size } = this.#skipContent(hasContent ? storedSize : 0)
    const isLink = type === 'hard link' || type === 'symbolic link'
    return {
      path,
      type,
      linkPath: isLink ? this.#decode(overrides.linkPath ?? textField(block, LINK_NAME)) : '',
      start,
      size: type === 'sparse file' ? sparseSizeOf(block, overrides) || size : size,
      mtime: mtimeOf(block, overrides),
    }
  }

  /** Moves past the current header block and its content, and returns where that content is. */
  #skipContent(size: number): Span {
    if (!Number.isSafeInteger(size) || size < 0) throw this.#input.corruptError('invalid size', this.#offset)
    const start = this.#offset + BLOCK_SIZE
    this.#offset = start + paddedSize(size)
    return { start, size }
  }

  /** Continues at `offset` if a header is there, instead of the content that was expected. */
  async #continueIfHeaderAt(offset: number): Promise<void> {
    if (hasTarChecksum(await this.#input.upTo(offset, BLOCK_SIZE))) this.#offset = offset
  }

  /** These blocks come between the header and the content, and the size does not count them. */
  async #skipSparseMap(header: TarHeader): Promise<void> {
    let block
    do {
      block = await this.#input.exactly(header.start, BLOCK_SIZE)
      header.start += BLOCK_SIZE
      this.#offset += BLOCK_SIZE
    } while (block[IS_EXTENDED_OFFSET.mapBlock])
  }

  /** `block` is not a header. That is fine for the end marker, which is two blocks of zeros and may be missing. */
  async #end(block: Buffer, expectsEntry: boolean): Promise<undefined> {
    const input = this.#input
    if (block.length < BLOCK_SIZE && (expectsEntry || !isZeros(block))) return input.throwTruncated()
    if (!isZeros(block)) throw input.corruptError('invalid header', this.#offset)
    const following = await input.upTo(this.#offset + block.length, BLOCK_SIZE)
    if (!isZeros(following)) this.loneZeroBlockOffset = this.#offset
    return undefined
  }

  /** Tar does not record the charset. Unlike replacement characters, Latin-1 keeps different paths different. */
  #decode(path: Buffer): string {
    const text = path.toString()
    const isValid = !text.includes('\ufffd') || isUtf8(path)
    return isValid ? text : (this.#decodePath(path) ?? path.toString('latin1'))
  }
}

function decimal(value: Buffer): number {
  const text = value.toString('latin1')
  return /^-?\d+(\.\d*)?$/.test(text) ? Number(text) : NaN
}

function sparseSizeOf(block: Buffer, { sparseSize }: Overrides): number {
  if (sparseSize) return decimal(sparseSize)
  return typeFlagOf(block) === 'S' ? numberField(block, SPARSE_REAL_SIZE) : NaN
}

function mtimeOf(block: Buffer, { mtime }: Overrides): number {
  const exactSeconds = mtime ? decimal(mtime) : NaN
  return Number.isNaN(exactSeconds) ? numberField(block, MTIME) : exactSeconds
}
