// A zip ends with a record that tells where its directory is (APPNOTE.TXT, sections 4.3.14 to 4.3.16).
import type { BufferedFile } from './buffered-file.js'
import { readUInt64 } from './extra-fields.js'

const SIGNATURE = Buffer.from('PK\x05\x06')
const RECORD_SIZE = 22
const ZIP64_LOCATOR = { signature: 0x07064b50, size: 20 }
const ZIP64_RECORD = { signature: 0x06064b50, size: 56 }
const VERSION_WITH_ENCRYPTED_DIRECTORY = 62

export interface EndRecord {
  /** Where the record is in the file. */
  position: number
  /** Whether the record and its comment end exactly where the file does. */
  endsFile: boolean
  isZip64: boolean
  /** Whether this is the last of several files that form one archive. */
  isSplit: boolean
  mayEncryptDirectory: boolean
  entryCount: number
  directorySize: number
  /** This may or may not count the bytes in front of the archive. */
  directoryOffset: number
}

/**
 * Finds the possible end records in the last `length` bytes, with the most likely one first. A comment or a stored
 * member can contain the same signature, and other bytes can follow the real record.
 */
export async function findEndRecords(file: BufferedFile, length: number): Promise<EndRecord[]> {
  const start = Math.max(0, file.size - length)
  const tail = await file.read(start, file.size - start)
  const records: EndRecord[] = []
  for (let index = -1; (index = tail.indexOf(SIGNATURE, index + 1)) >= 0;) {
    if (index + RECORD_SIZE <= tail.length) records.push(parseEndRecord(tail.subarray(index), start + index))
  }
  // Of two records that end the file, the second is in the comment of the first.
  const atEnd = records.filter(({ endsFile }) => endsFile)
  return atEnd.length > 0 ? atEnd : records.reverse()
}

function parseEndRecord(bytes: Buffer, position: number): EndRecord {
  return {
    position,
    endsFile: RECORD_SIZE + bytes.readUInt16LE(20) === bytes.length,
    isZip64: false,
    isSplit: bytes.readUInt16LE(4) > 0,
    mayEncryptDirectory: false,
    entryCount: bytes.readUInt16LE(10),
    directorySize: bytes.readUInt32LE(12),
    directoryOffset: bytes.readUInt32LE(16),
  }
}

/** Returns the zip64 record that belongs to `record` if there is one, and otherwise `record` itself. */
export async function preferZip64(file: BufferedFile, record: EndRecord): Promise<EndRecord> {
  const locatorPosition = record.position - ZIP64_LOCATOR.size
  const locator = await readRecord(file, locatorPosition, ZIP64_LOCATOR)
  if (!locator) return record
  // The stated offset is wrong if bytes were put in front of the archive, but it is needed if the record is extended.
  for (const position of [locatorPosition - ZIP64_RECORD.size, readUInt64(locator, 8)]) {
    const bytes = await readRecord(file, position, ZIP64_RECORD)
    if (!bytes) continue
    return {
      position,
      endsFile: record.endsFile,
      isZip64: true,
      isSplit: bytes.readUInt32LE(16) > 0,
      mayEncryptDirectory: bytes.readUInt8(14) >= VERSION_WITH_ENCRYPTED_DIRECTORY,
      entryCount: readUInt64(bytes, 32),
      directorySize: readUInt64(bytes, 40),
      directoryOffset: readUInt64(bytes, 48),
    }
  }
  return record
}

async function readRecord(
  file: BufferedFile,
  position: number,
  { signature, size }: { signature: number; size: number },
): Promise<Buffer | undefined> {
  if (position < 0 || position + size > file.size) return undefined
  const bytes = await file.read(position, size)
  return bytes.length === size && bytes.readUInt32LE() === signature ? bytes : undefined
}
