// Each entry has a header in the directory, and a local one in front of its data (APPNOTE.TXT, 4.3.12 and 4.3.7).
import { isAscii, isUtf8 } from 'node:buffer'
import { EMPTY } from '../../system/streams/byte-queue.js'
import type { Entry, PathDecoder } from '../entry.js'
import { exactTime, unicodePath, zip64Values } from './extra-fields.js'

export const LOCAL_SIGNATURE = Buffer.from('PK\x03\x04')
export const LOCAL_HEADER_SIZE = 30
const DIRECTORY_SIGNATURE = 0x02014b50
const DIRECTORY_HEADER_SIZE = 46
/** The path, the extra fields and the comment each have a 16-bit length. */
export const MAX_DIRECTORY_HEADER_SIZE = DIRECTORY_HEADER_SIZE + 3 * 0xffff

const UTF8_FLAG = 0x800
// Unix and macOS. Only these store a file mode in the attributes.
const UNIX_SYSTEMS = [3, 19]
const UNIX_DIRECTORY = 0o4
const UNIX_SYMLINK = 0o12
const DOS_VOLUME_LABEL = 0x08
const DOS_DIRECTORY = 0x10

/** What the directory says about an entry. */
export interface Header {
  system: number
  flags: number
  method: number
  dosTime: number
  checksum: number
  size: number
  compressedSize: number
  attributes: number
  /** The position of the local header in the file. */
  position: number
  storedPath: Buffer
  extra: Buffer
}

/** The length of the directory header at `offset`, or `undefined` unless a whole one is there. */
export function directoryHeaderLength(bytes: Buffer, offset: number): number | undefined {
  if (offset + DIRECTORY_HEADER_SIZE > bytes.length) return undefined
  if (bytes.readUInt32LE(offset) !== DIRECTORY_SIGNATURE) return undefined
  const length =
    DIRECTORY_HEADER_SIZE +
    bytes.readUInt16LE(offset + 28) +
    bytes.readUInt16LE(offset + 30) +
    bytes.readUInt16LE(offset + 32)
  return offset + length <= bytes.length ? length : undefined
}

/** The length of the local header that `bytes` start with, or `undefined` if they do not. */
export function localHeaderLength(bytes: Buffer): number | undefined {
  if (bytes.length < LOCAL_HEADER_SIZE || bytes.readUInt32LE() !== LOCAL_SIGNATURE.readUInt32LE()) {
    return undefined
  }
  return LOCAL_HEADER_SIZE + bytes.readUInt16LE(26) + bytes.readUInt16LE(28)
}

/** Some tools use another charset or separator in the local header, so only other differences count. */
export function hasOtherPath(localHeader: Buffer, { storedPath }: Header): boolean {
  const localPath = localHeader.subarray(LOCAL_HEADER_SIZE, LOCAL_HEADER_SIZE + localHeader.readUInt16LE(26))
  if (localPath.equals(storedPath) || !isAscii(localPath) || !isAscii(storedPath)) return false
  return localPath.toString().replaceAll('\\', '/') !== storedPath.toString().replaceAll('\\', '/')
}

/** `base` is the position in the file that the archive's own offsets count from. */
export function parseDirectoryHeader(bytes: Buffer, offset: number, base: number): Header {
  const pathStart = offset + DIRECTORY_HEADER_SIZE
  const extraStart = pathStart + bytes.readUInt16LE(offset + 28)
  const extraLength = bytes.readUInt16LE(offset + 30)
  const extra = extraLength > 0 ? bytes.subarray(extraStart, extraStart + extraLength) : EMPTY
  const realValue = zip64Values(extra)
  const size = realValue(bytes.readUInt32LE(offset + 24))
  const compressedSize = realValue(bytes.readUInt32LE(offset + 20))
  const position = base + realValue(bytes.readUInt32LE(offset + 42))
  return {
    system: bytes.readUInt8(offset + 5),
    flags: bytes.readUInt16LE(offset + 8),
    method: bytes.readUInt16LE(offset + 10),
    dosTime: bytes.readUInt32LE(offset + 12),
    checksum: bytes.readUInt32LE(offset + 16),
    size,
    compressedSize,
    attributes: bytes.readUInt32LE(offset + 38),
    position,
    storedPath: bytes.subarray(pathStart, extraStart),
    extra,
  }
}

/**
 * Many tools write UTF-8 without setting its flag, so any valid UTF-8 is accepted. Returns `undefined` if nothing
 * shows the charset, which then is code page 437.
 */
export function pathOf({ flags, storedPath, extra }: Header, decodePath: PathDecoder): string | undefined {
  const utf8 = isUtf8(storedPath) ? storedPath.toString() : undefined
  if (flags & UTF8_FLAG && utf8 !== undefined) return utf8
  return unicodePath(extra, storedPath) ?? decodePath(storedPath) ?? utf8
}

/** An entry with the mode of a pipe or device counts as a file, because `zip` stores standard input with that mode. */
export function typeOf({ system, attributes, size }: Header, path: string): Entry['type'] {
  if (path.endsWith('/')) return 'directory'
  const unixType = UNIX_SYSTEMS.includes(system) ? attributes >>> 28 : 0
  if (unixType === UNIX_SYMLINK) return 'symbolic link'
  if (unixType === 0 && size === 0 && attributes & DOS_VOLUME_LABEL) return 'special file'
  const hasDirectoryMode = unixType === 0 ? (attributes & DOS_DIRECTORY) !== 0 : unixType === UNIX_DIRECTORY
  return size === 0 && (hasDirectoryMode || path.endsWith('\\')) ? 'directory' : 'file'
}

export function lastModifiedOf({ extra, dosTime }: Header): Date | undefined {
  return exactTime(extra) ?? fromDosTime(dosTime)
}

/** A DOS time has no time zone. Like `unzip`, this takes it as local time. */
function fromDosTime(value: number): Date | undefined {
  const bits = (shift: number, count: number) => (value >>> shift) & ((1 << count) - 1)
  const month = bits(21, 4)
  const day = bits(16, 5)
  if (month === 0 || month > 12 || day === 0) return undefined
  return new Date(1980 + bits(25, 7), month - 1, day, bits(11, 5), bits(5, 6), 2 * bits(0, 5))
}
