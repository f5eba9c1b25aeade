// The optional fields of an entry: 64-bit sizes, a Unicode path and exact times (APPNOTE.TXT, sections 4.5 and 4.6).
import { isUtf8 } from 'node:buffer'
import { crc32 } from '../../compression/gunzip.js'

const FIELD_IDS = {
  zip64: 0x0001,
  ntfs: 0x000a,
  unix: 0x000d,
  timestamp: 0x5455,
  oldUnix: 0x5855,
  path: 0x7075,
}
const FIELD_HEADER_SIZE = 4
/** A 32-bit size or offset with this value is stored in the zip64 field instead. */
export const IN_ZIP64 = 0xffffffff

// NTFS counts in units of 100 ns, from the year 1601.
const NTFS_TICKS_PER_MS = 10_000n
const NTFS_EPOCH_MS = Date.UTC(1601, 0)
const NTFS_TIMES_TAG = 1

/** A value above 2 ** 53 loses precision, but is still larger than any file. */
export function readUInt64(bytes: Buffer, offset: number): number {
  return bytes.readUInt32LE(offset) + bytes.readUInt32LE(offset + 4) * 2 ** 32
}

/** Returns a function that gives the real value of the size, the compressed size and the offset, called in that order. */
export function zip64Values(extra: Buffer): (value: number) => number {
  let offset = 0
  return (value) => {
    const field = value === IN_ZIP64 ? findField(extra, FIELD_IDS.zip64) : undefined
    if (!field || offset + 8 > field.length) return value
    offset += 8
    return readUInt64(field, offset - 8)
  }
}

/** The field has a checksum of the stored path, which shows whether another tool has renamed the entry since. */
export function unicodePath(extra: Buffer, storedPath: Buffer): string | undefined {
  const field = findField(extra, FIELD_IDS.path)
  if (!field || field.length <= 5 || field[0] !== 1) return undefined
  const path = field.subarray(5)
  return field.readUInt32LE(1) === crc32(storedPath, 0) && isUtf8(path) ? path.toString() : undefined
}

/** The modification time from a field that, unlike the DOS time, does not depend on the time zone. */
export function exactTime(extra: Buffer): Date | undefined {
  const ntfs = findField(extra, FIELD_IDS.ntfs)
  const times = ntfs && findField(ntfs.subarray(4), NTFS_TIMES_TAG)
  const ticks = times && times.length >= 8 ? times.readBigUInt64LE() : 0n
  if (ticks > 0n) return new Date(NTFS_EPOCH_MS + Number(ticks / NTFS_TICKS_PER_MS))

  const timestamp = findField(extra, FIELD_IDS.timestamp)
  if (timestamp && timestamp.length >= 5 && timestamp.readUInt8() & 1) return unixTime(timestamp, 1)

  const unix = findField(extra, FIELD_IDS.oldUnix) ?? findField(extra, FIELD_IDS.unix)
  return unix && unix.length >= 8 ? unixTime(unix, 4) : undefined
}

/** The value is read as unsigned, because a zip is more likely to have a time after 2038 than one before 1970. */
function unixTime(field: Buffer, offset: number): Date {
  return new Date(field.readUInt32LE(offset) * 1000)
}

/** Some tools pad the fields with other bytes, so a malformed field is not an error. */
function findField(fields: Buffer, id: number): Buffer | undefined {
  for (let offset = 0; offset + FIELD_HEADER_SIZE <= fields.length;) {
    const start = offset + FIELD_HEADER_SIZE
    const end = start + fields.readUInt16LE(offset + 2)
    if (fields.readUInt16LE(offset) === id) return fields.subarray(start, end)
    offset = end
  }
  return undefined
}
