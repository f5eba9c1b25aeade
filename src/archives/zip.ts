import { isUtf8 } from 'node:buffer'
import yauzl, { type Entry, type ZipFile } from 'yauzl'
import { OpenError, toError } from '../errors.js'
import { show } from '../spec/describe.js'
import { ignore } from '../system/promises.js'
import { readAll, withRead, type Source } from '../system/streams/source.js'
import type { Coding } from '../compression/formats.js'
import { crc32 } from '../compression/gunzip.js'
import { Decompressor } from '../compression/decompressor.js'
import {
  damagedArchive,
  Listing,
  unreadableMember,
  type Archive,
  type Member,
  type RandomAccess,
} from './archive.js'
import { spool } from './spool.js'

const CODINGS: Record<number, Coding | undefined> = { 8: 'raw-deflate', 12: 'bzip2', 93: 'zstd', 95: 'xz' }
const OTHER_METHODS: Record<number, string | undefined> = { 9: 'Deflate64', 14: 'LZMA', 98: 'PPMd' }
const LOCAL_HEADER = 30

/** `signed` says that the bytes start as a zip does. */
export async function openZipMember(
  archive: Archive,
  wanted: string | undefined,
  signed: boolean,
): Promise<Member> {
  const notArchive = () =>
    new OpenError(
      'ERR_ARCHIVE',
      `${archive.name} is neither a zip nor a tar, so it has no member. Leave that option out.`,
    )
  if (!signed && !archive.randomAccess) throw notArchive()
  const bytes = archive.randomAccess ?? (await spool(() => archive.source.read(), archive))
  try {
    if (!archive.randomAccess) await archive.source.close()
    const reader = new ZipReader(bytes)
    const listing = new Listing(archive.name, wanted)
    const found = await findEntry(reader, listing).catch((error: Error) => {
      if (reader.failure) throw reader.failure
      if (/encryption|multi-disk/.test(error.message)) {
        throw new OpenError('ERR_ARCHIVE', `Cannot read ${archive.name}: ${error.message}.`)
      }
      throw signed
        ? damagedArchive(archive.name, 'zip', error, /not found|EOF/.test(error.message))
        : notArchive()
    })
    if (!found || (wanted === undefined && listing.files > 1)) throw listing.noMemberError()
    return await memberOf(found, bytes, archive.name)
  } catch (error) {
    await bytes.abort(error)
    throw error
  }
}

/** Of entries with one name the last counts, as when the archive is unpacked. */
async function findEntry(reader: ZipReader, listing: Listing): Promise<Entry | undefined> {
  const options = { lazyEntries: true, decodeStrings: false, autoClose: false, validateEntrySizes: false }
  const zip = await new Promise<ZipFile>((resolve, reject) => {
    yauzl.fromRandomAccessReader(reader, reader.size, options, (error, opened) =>
      error ? reject(error) : resolve(opened),
    )
  })
  return new Promise((resolve, reject) => {
    let found: Entry | undefined
    // By the count, as the end event waits for a global timer.
    const next = () => (zip.entriesRead < zip.entryCount ? zip.readEntry() : resolve(found))
    zip.on('error', reject).on('entry', (entry: Entry) => {
      if (listing.matches(nameOf(entry), kindOf(entry) === 'file')) found = entry
      next()
    })
    next()
  })
}

/** Many tools write UTF-8 and do not say so. Anything else is in the old code page, or has its Unicode beside it. */
function nameOf({ generalPurposeBitFlag, fileNameRaw, extraFields }: Entry): string {
  return yauzl.getFileNameLowLevel(
    generalPurposeBitFlag | (isUtf8(fileNameRaw) ? 0x800 : 0),
    fileNameRaw,
    extraFields,
    false,
  )
}

function kindOf({ fileNameRaw, externalFileAttributes, versionMadeBy }: Entry): 'file' | 'folder' | 'link' {
  const unixType = versionMadeBy >> 8 === 3 ? externalFileAttributes >>> 28 : 0
  if (fileNameRaw.at(-1) === 0x2f || fileNameRaw.at(-1) === 0x5c || unixType === 0o4) return 'folder'
  return unixType === 0o12 ? 'link' : 'file'
}

async function memberOf(entry: Entry, bytes: RandomAccess, archive: string): Promise<Member> {
  const path = nameOf(entry)
  const {
    compressionMethod: method,
    compressedSize,
    uncompressedSize: size,
    relativeOffsetOfLocalHeader: at,
  } = entry
  const coding = CODINGS[method]
  if (kindOf(entry) !== 'file') throw unreadableMember(archive, path, `it is a ${kindOf(entry)}`)
  if (entry.isEncrypted()) {
    throw unreadableMember(
      archive,
      path,
      'it is encrypted. Read it through a command such as unzip -p or 7z x -so',
    )
  }
  if (method !== 0 && !coding) {
    throw unreadableMember(
      archive,
      path,
      `it is packed by ${OTHER_METHODS[method] ?? `method ${method}`}. Read it through a command such as 7z x -so`,
    )
  }
  await bytes.seek(at, at + LOCAL_HEADER)
  const header = await readAll(bytes)
  if (header.length < LOCAL_HEADER || header.readUInt32LE() !== 0x04034b50) {
    throw damagedArchive(archive, 'zip', new Error(`no header for ${show(path)}`), false)
  }
  const start = at + LOCAL_HEADER + header.readUInt16LE(26) + header.readUInt16LE(28)
  await bytes.seek(start, start + compressedSize)
  const name = `${show(path)} in ${archive}`
  const source = coding && compressedSize > 0 ? new Decompressor(bytes, coding, name, ignore) : bytes
  return { path, size, source: checked(source, entry, archive) }
}

/** A member that unpacks to more than it said is stopped at once. */
function checked(source: Source, entry: Entry, archive: string): Source {
  let [checksum, size] = [0, 0]
  return withRead(source, async () => {
    const chunk = await source.read()
    checksum = chunk ? crc32(chunk, checksum) : checksum
    size += chunk?.length ?? 0
    if (
      chunk ? size <= entry.uncompressedSize : size === entry.uncompressedSize && checksum === entry.crc32
    ) {
      return chunk
    }
    const wrong = size === entry.uncompressedSize ? 'checksum' : 'size'
    throw damagedArchive(archive, 'zip', new Error(`${show(nameOf(entry))} has the wrong ${wrong}`), false)
  })
}

/** Serves yauzl's many small reads from few large ones. */
class ZipReader extends yauzl.RandomAccessReader {
  /** Of the source, as opposed to the archive. */
  failure: Error | undefined
  readonly #bytes: RandomAccess
  #held: Buffer = Buffer.alloc(0)
  #heldAt = -1

  constructor(bytes: RandomAccess) {
    super()
    this.#bytes = bytes
  }

  get size(): number {
    return this.#bytes.size
  }

  override read(
    target: Buffer,
    offset: number,
    length: number,
    position: number,
    done: (error: Error | null, count?: number) => void,
  ): void {
    this.#hold(position, length).then(
      () =>
        done(
          null,
          this.#held.copy(target, offset, position - this.#heldAt, position - this.#heldAt + length),
        ),
      (error) => done((this.failure = toError(error))),
    )
  }

  async #hold(position: number, length: number): Promise<void> {
    if (this.#heldAt < 0 || position < this.#heldAt || position > this.#heldAt + this.#held.length) {
      await this.#bytes.seek(position, Infinity)
      this.#held = Buffer.alloc(0)
      this.#heldAt = position
    }
    for (
      let chunk;
      this.#heldAt + this.#held.length < position + length && (chunk = await this.#bytes.read());
    ) {
      this.#held = Buffer.concat([this.#held.subarray(position - this.#heldAt), chunk])
      this.#heldAt = position
    }
  }
}
