// Finds and loads the central directory, which lists the entries of a zip.
import { OpenError } from '../../errors.js'
import { invalidArchiveError } from '../archive.js'
import type { BufferedFile } from './buffered-file.js'
import { findEndRecords, preferZip64, type EndRecord } from './end-record.js'
import { IN_ZIP64 } from './extra-fields.js'
import {
  directoryHeaderLength,
  LOCAL_HEADER_SIZE,
  LOCAL_SIGNATURE,
  localHeaderLength,
  MAX_DIRECTORY_HEADER_SIZE,
  parseDirectoryHeader,
  type Header,
} from './headers.js'

/** This is enough for an end record with a usual comment, or with the padding that bsdtar adds. */
export const TAIL_SIZE = 16 * 1024
// The longest comment has 64 KiB, and as much again may follow it.
const MAX_TAIL_SIZE = 128 * 1024
// Each attempt may read a large directory, and a crafted file can have thousands of end records.
const MAX_ATTEMPTS = 16
const MAX_USUAL_LOCAL_HEADER_SIZE = 1024
const MAX_16_BIT_COUNT = 0xffff

/** The directory stays in its stored form, which takes far less memory than an object for each entry. */
interface Directory {
  /** Each block holds only whole headers. */
  blocks: Buffer[]
  /** The position in the file that the archive's own offsets count from. */
  base: number
}

/**
 * Returns the header of each entry, or `undefined` if the file has no end record. It throws if there is such a record
 * at the very end, but no directory can be read. `hasSignature` tells whether the file starts as a zip does.
 */
export async function readDirectory(
  file: BufferedFile,
  name: string,
  hasSignature: boolean,
): Promise<Iterator<Header, undefined> | undefined> {
  for (const tailSize of [TAIL_SIZE, MAX_TAIL_SIZE]) {
    let failed: EndRecord | undefined
    for (const candidate of (await findEndRecords(file, tailSize)).slice(0, MAX_ATTEMPTS)) {
      const record = await preferZip64(file, candidate)
      if (record.endsFile) failed ??= record
      const directory = record.isSplit ? undefined : await loadDirectory(file, record)
      if (!directory) continue
      // A zip that has lost its end must not be taken for another zip that it contains.
      const isEnclosed = hasSignature && directory.base > 0 && !record.endsFile
      if (!isEnclosed && !(await isStoredMember(file, directory.base))) return headersOf(directory)
    }
    if (failed) throw unreadableDirectoryError(failed, name)
    if (tailSize >= file.size) break
  }
  return undefined
}

async function loadDirectory(file: BufferedFile, record: EndRecord): Promise<Directory | undefined> {
  const { position, directorySize, directoryOffset, entryCount } = record
  if (directorySize === 0 && entryCount === 0) {
    // An empty directory has no signature to confirm it.
    const isPlausible = directoryOffset === position || (directoryOffset === 0 && record.endsFile)
    return isPlausible ? { blocks: [], base: position - directoryOffset } : undefined
  }
  // The directory usually ends at the record. If it states another offset, bytes were put in front of the archive.
  const start = position - directorySize
  const blocks = start < 0 ? undefined : await readHeaders(file, start, record)
  if (blocks) {
    return { blocks, base: directoryOffset === IN_ZIP64 && start < IN_ZIP64 ? 0 : start - directoryOffset }
  }
  // Otherwise its size is wrong, or it is somewhere else, as in the archives that Firefox is shipped in.
  const statedBlocks =
    directoryOffset === start ? undefined : await readHeaders(file, directoryOffset, record)
  return statedBlocks && { blocks: statedBlocks, base: 0 }
}

/** Reads headers for as long as there are any. Returns `undefined` unless `record` confirms that these are all. */
async function readHeaders(
  file: BufferedFile,
  start: number,
  record: EndRecord,
): Promise<Buffer[] | undefined> {
  const end = record.position
  const blocks = []
  let count = 0
  let position = start
  while (position < end) {
    const bytes = await file.peek(position, Math.min(MAX_DIRECTORY_HEADER_SIZE, end - position), end)
    let offset = 0
    for (let length; (length = directoryHeaderLength(bytes, offset)); offset += length) count++
    if (offset === 0) break
    blocks.push(bytes.subarray(0, offset))
    position += offset
  }
  const matchesPlace =
    start === record.directoryOffset && position === end && end - start === record.directorySize
  return count > 0 && (matchesPlace || matchesCount(count, record)) ? blocks : undefined
}

/** Without zip64, a count that is too large either wraps around or stays at its maximum. */
function matchesCount(count: number, { entryCount, isZip64 }: EndRecord): boolean {
  if (isZip64 || count <= MAX_16_BIT_COUNT) return count === entryCount
  return entryCount === count % (MAX_16_BIT_COUNT + 1) || entryCount === MAX_16_BIT_COUNT
}

/** Whether a local header ends at `position`, so that what starts there is a member of another zip. */
async function isStoredMember(file: BufferedFile, position: number): Promise<boolean> {
  if (position < LOCAL_HEADER_SIZE) return false
  const length = Math.min(position, MAX_USUAL_LOCAL_HEADER_SIZE)
  const before = await file.read(position - length, length)
  const header = before.subarray(Math.max(0, before.lastIndexOf(LOCAL_SIGNATURE)))
  return localHeaderLength(header) === header.length
}

function* headersOf({ blocks, base }: Directory): Generator<Header, undefined> {
  for (const block of blocks) {
    for (let offset = 0, length; (length = directoryHeaderLength(block, offset)); offset += length) {
      yield parseDirectoryHeader(block, offset, base)
    }
  }
}

function unreadableDirectoryError({ isSplit, mayEncryptDirectory }: EndRecord, name: string): OpenError {
  if (isSplit) return splitArchiveError(name)
  if (mayEncryptDirectory) {
    return new OpenError(
      'ERR_ARCHIVE',
      `Cannot read ${name}: its list of files is encrypted. Decrypt it first.`,
    )
  }
  return invalidArchiveError(name, 'zip', 'corrupt', new Error('its list of files is invalid'))
}

export function splitArchiveError(name: string): OpenError {
  return new OpenError(
    'ERR_ARCHIVE',
    `Cannot read ${name}: it is one part of a split zip archive. Join the parts first, for example with "zip -s 0 parts.zip --out whole.zip".`,
  )
}
