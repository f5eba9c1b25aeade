import { isUtf8 } from 'node:buffer'
import yauzl, { type Entry, type ZipFile } from 'yauzl'
import { Decompressor } from '../../compression/decompressor.js'
import type { Coding } from '../../compression/formats.js'
import { crc32 } from '../../compression/gunzip.js'
import { OpenError } from '../../errors.js'
import { show } from '../../spec/describe.js'
import { ignore } from '../../system/promises.js'
import { EMPTY_SOURCE, readAll, withRead, type Source } from '../../system/streams/source.js'
import { invalidArchiveError, unreadableMemberError, type Archive, type RandomAccess } from '../archive.js'
import type { EntryReader, PathDecoder } from '../entry.js'
import { spool } from '../spool.js'
import { ZipReader } from './zip-reader.js'

// Compression methods, by their number in the zip specification.
const METHOD_STORED = 0
const SUPPORTED_METHODS: Record<number, Coding | undefined> = {
  8: 'raw-deflate',
  12: 'bzip2',
  93: 'zstd',
  95: 'xz',
}
const UNSUPPORTED_METHODS: Record<number, string | undefined> = { 9: 'Deflate64', 14: 'LZMA', 98: 'PPMd' }

const LOCAL_HEADER = { size: 30, signature: 0x04034b50, nameLengthOffset: 26, extraLengthOffset: 28 }
const UTF8_FLAG = 0x800
const MADE_BY_UNIX = 3
const UNIX_DIRECTORY = 0o4
const UNIX_SYMLINK = 0o12
const SLASH = 0x2f
const BACKSLASH = 0x5c

/** `hasSignature` tells whether the archive starts with a zip signature. */
export async function openZip(
  archive: Archive,
  hasSignature: boolean,
  decodePath: PathDecoder,
): Promise<EntryReader> {
  if (!hasSignature && !archive.randomAccess) throw notAnArchiveError(archive.name)
  const file = archive.randomAccess ?? (await spool(() => archive.source.read(), archive))
  const reader = new ZipReader(file)
  const fail = (error: Error): never => {
    throw reader.sourceError ?? translateError(error, archive.name, hasSignature)
  }
  try {
    if (!archive.randomAccess) await archive.source.close()
    const entries = await readDirectory(reader).catch(fail)
    let index = 0
    function next() {
      const entry = entries[index++]
      if (!entry) return undefined
      const type = typeOf(entry)
      const isUtf8Path = entry.generalPurposeBitFlag & UTF8_FLAG
      return {
        path: (isUtf8Path ? undefined : decodePath(entry.fileNameRaw)) ?? pathOf(entry),
        type: type === 'link' ? ('symbolic link' as const) : type,
        size: entry.uncompressedSize,
        lastModified: entry.getLastModDate(),
        open: () => openEntry(entry, file, archive.name),
      }
    }
    return {
      seekable: true,
      next: () => Promise.resolve(next()),
      close: () => file.close(),
      abort: (error) => file.abort(error),
    }
  } catch (error) {
    await file.abort(error)
    throw error
  }
}

async function readDirectory(reader: ZipReader): Promise<Entry[]> {
  const options = { lazyEntries: true, decodeStrings: false, autoClose: false, validateEntrySizes: false }
  const zip = await new Promise<ZipFile>((resolve, reject) => {
    yauzl.fromRandomAccessReader(reader, reader.size, options, (error, zipFile) =>
      error ? reject(error) : resolve(zipFile),
    )
  })
  return new Promise((resolve, reject) => {
    const entries: Entry[] = []
    // Entries are counted because yauzl's 'end' event depends on a global timer.
    const next = () => (zip.entriesRead < zip.entryCount ? zip.readEntry() : resolve(entries))
    zip.on('error', reject).on('entry', (entry: Entry) => {
      entries.push(entry)
      next()
    })
    next()
  })
}

/**
 * Many tools write UTF-8 names without setting the UTF-8 flag, so any valid UTF-8 is decoded as UTF-8.
 * Other names are in code page 437, or have a Unicode version in an extra field.
 */
function pathOf({ generalPurposeBitFlag, fileNameRaw, extraFields }: Entry): string {
  const flags = generalPurposeBitFlag | (isUtf8(fileNameRaw) ? UTF8_FLAG : 0)
  return yauzl.getFileNameLowLevel(flags, fileNameRaw, extraFields, false)
}

function typeOf({
  fileNameRaw,
  externalFileAttributes,
  versionMadeBy,
}: Entry): 'file' | 'directory' | 'link' {
  const unixType = versionMadeBy >> 8 === MADE_BY_UNIX ? externalFileAttributes >>> 28 : 0
  const lastByte = fileNameRaw.at(-1)
  if (lastByte === SLASH || lastByte === BACKSLASH || unixType === UNIX_DIRECTORY) return 'directory'
  return unixType === UNIX_SYMLINK ? 'link' : 'file'
}

async function openEntry(entry: Entry, file: RandomAccess, archiveName: string): Promise<Source> {
  assertReadable(entry, archiveName)
  const path = pathOf(entry)
  const { compressionMethod, compressedSize, relativeOffsetOfLocalHeader: headerStart } = entry

  await file.seek(headerStart, headerStart + LOCAL_HEADER.size)
  const header = await readAll(file)
  if (header.length < LOCAL_HEADER.size || header.readUInt32LE() !== LOCAL_HEADER.signature) {
    throw invalidArchiveError(archiveName, 'zip', 'corrupt', new Error(`no header for ${show(path)}`))
  }
  const nameLength = header.readUInt16LE(LOCAL_HEADER.nameLengthOffset)
  const extraLength = header.readUInt16LE(LOCAL_HEADER.extraLengthOffset)
  const dataStart = headerStart + LOCAL_HEADER.size + nameLength + extraLength

  await file.seek(dataStart, dataStart + compressedSize)
  const coding = SUPPORTED_METHODS[compressionMethod]
  const name = `${show(path)} in ${archiveName}`
  const stored = withRead(EMPTY_SOURCE, () => file.read())
  const source = coding && compressedSize > 0 ? new Decompressor(stored, coding, name, ignore) : stored
  return withIntegrityCheck(source, entry, archiveName)
}

function assertReadable(entry: Entry, archiveName: string): void {
  const unreadable = (reason: string) => unreadableMemberError(archiveName, pathOf(entry), reason)
  const type = typeOf(entry)
  if (type !== 'file') throw unreadable(`it is a ${type}`)
  if (entry.isEncrypted()) {
    throw unreadable('it is encrypted. Read it through a command such as unzip -p or 7z x -so')
  }
  const method = entry.compressionMethod
  if (method !== METHOD_STORED && !SUPPORTED_METHODS[method]) {
    const methodName = UNSUPPORTED_METHODS[method] ?? `method ${method}`
    throw unreadable(
      `it is compressed with ${methodName}, which is not supported. Read it through a command such as 7z x -so`,
    )
  }
}

/** Verifies the size and checksum at the end. A member that grows past its declared size fails immediately. */
function withIntegrityCheck(source: Source, entry: Entry, archiveName: string): Source {
  let checksum = 0
  let size = 0
  return withRead(source, async () => {
    const chunk = await source.read()
    if (chunk) {
      checksum = crc32(chunk, checksum)
      size += chunk.length
      if (size <= entry.uncompressedSize) return chunk
    } else if (size === entry.uncompressedSize && checksum === entry.crc32) {
      return null
    }
    const mismatch = size === entry.uncompressedSize ? 'checksum' : 'size'
    const cause = new Error(`${show(pathOf(entry))} has the wrong ${mismatch}`)
    throw invalidArchiveError(archiveName, 'zip', 'corrupt', cause)
  })
}

/** Converts an error that yauzl raised while reading the central directory. */
function translateError(error: Error, archiveName: string, hasSignature: boolean): OpenError {
  if (/encryption|multi-disk/.test(error.message)) {
    return new OpenError('ERR_ARCHIVE', `Cannot read ${archiveName}: ${error.message}.`)
  }
  if (!hasSignature) return notAnArchiveError(archiveName)
  const problem = /not found|EOF/.test(error.message) ? 'truncated' : 'corrupt'
  return invalidArchiveError(archiveName, 'zip', problem, error)
}

function notAnArchiveError(name: string): OpenError {
  return new OpenError(
    'ERR_ARCHIVE',
    `${name} is neither a zip nor a tar archive, so it has no members. Remove the 'member' option.`,
  )
}
