// Opens a zip. Its directory is at the end, so a source that cannot seek is first copied to a temporary file.
import { OpenError } from '../../errors.js'
import { ignore } from '../../system/promises.js'
import { EMPTY } from '../../system/streams/byte-queue.js'
import { readAll, type Source } from '../../system/streams/source.js'
import { invalidArchiveError, type Archive } from '../archive.js'
import type { EntryReader, PathDecoder } from '../entry.js'
import { spool } from '../spool.js'
import { BufferedFile } from './buffered-file.js'
import { readDirectory, splitArchiveError, TAIL_SIZE } from './directory.js'
import { LOCAL_SIGNATURE } from './headers.js'
import { ZipReader } from './zip-reader.js'

// A stream may never end, so it is not copied any further if no zip has started within this many bytes.
const MAX_STREAMED_PREFIX_SIZE = 16 * 1024 * 1024
const SPLIT_SIGNATURE = Buffer.from('PK\x07\x08')

/** `hasSignature` tells whether the data starts as a zip does. If not, there may be a program in front of one. */
export async function openZip(
  archive: Archive,
  hasSignature: boolean,
  decodePath: PathDecoder,
): Promise<EntryReader> {
  const { name } = archive
  // Nobody compresses a self-extracting archive again, so this is not worth decompressing to find out.
  if (!hasSignature && archive.compressed) throw notAnArchiveError(name)
  const file = await openFile(archive, hasSignature)
  try {
    const headers = await readDirectory(file, name, hasSignature)
    if (!headers) throw await noDirectoryError(file, name, hasSignature)
    return new ZipReader({ name, file, headers, decodePath })
  } catch (error) {
    await file.abort(error).catch(ignore)
    throw error
  }
}

async function openFile(archive: Archive, hasSignature: boolean): Promise<BufferedFile> {
  const { source, randomAccess } = archive
  if (!randomAccess) return copyToFile(source, archive, hasSignature)
  const { size } = randomAccess
  // A small file has arrived with the first read, and does not have to be requested again.
  if (size <= TAIL_SIZE) return new BufferedFile(randomAccess, await readAll(source))
  if (randomAccess.ignoresRanges?.()) return copyToFile(source, archive, hasSignature)

  await randomAccess.seek(size - TAIL_SIZE, size)
  if (!randomAccess.ignoresRanges?.()) return new BufferedFile(randomAccess)
  // The server has answered that request with the whole file, so this seek needs no further request.
  await randomAccess.seek(0, size)
  return copyToFile(randomAccess, archive, hasSignature)
}

async function copyToFile(source: Source, archive: Archive, hasSignature: boolean): Promise<BufferedFile> {
  const read = () => source.read()
  const copy = await spool(hasSignature ? read : withPrefixLimit(read, archive.name), archive)
  try {
    await source.close()
  } catch (error) {
    await copy.close()
    throw error
  }
  return new BufferedFile(copy)
}

function withPrefixLimit(read: Source['read'], name: string): Source['read'] {
  let hasEntry = false
  let prefixSize = 0
  let lastBytes = EMPTY
  return async () => {
    const chunk = await read()
    if (!chunk || hasEntry) return chunk
    const bytes = Buffer.concat([lastBytes, chunk])
    hasEntry = bytes.includes(LOCAL_SIGNATURE)
    lastBytes = bytes.subarray(-LOCAL_SIGNATURE.length)
    prefixSize += chunk.length
    if (!hasEntry && prefixSize > MAX_STREAMED_PREFIX_SIZE) throw notAnArchiveError(name)
    return chunk
  }
}

async function noDirectoryError(file: BufferedFile, name: string, hasSignature: boolean): Promise<OpenError> {
  if (hasSignature) {
    return invalidArchiveError(name, 'zip', 'truncated', new Error('its list of files is missing'))
  }
  const firstBytes = await file.read(0, SPLIT_SIGNATURE.length)
  return firstBytes.equals(SPLIT_SIGNATURE) ? splitArchiveError(name) : notAnArchiveError(name)
}

function notAnArchiveError(name: string): OpenError {
  // Brotli has no signature, so it is not detected.
  const advice = /\.br\b/.test(name)
    ? "If it is compressed with Brotli, pass { compression: 'brotli' }."
    : "Read it as an ordinary file, without the 'member' option or members()."
  return new OpenError(
    'ERR_ARCHIVE',
    `${name} is neither a zip nor a tar archive, so it has no members. ${advice}`,
  )
}
