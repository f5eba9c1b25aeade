// Detects compression and archive formats from a file's name or first bytes.

export type Format = 'gzip' | 'brotli' | 'zstd' | 'xz' | 'bzip2'

/** `deflate` and `raw-deflate` are not file formats. They occur as HTTP content codings and inside gzip and zip. */
export type Coding = Format | 'deflate' | 'raw-deflate'

// Magic numbers in hex, where a dot matches any digit. None contains LF or CR, so waiting for the rest of a
// signature never delays a complete line of text.
const SIGNATURES: [Format, string][] = [
  ['gzip', '1f8b08'],
  ['zstd', '28b52ffd'],
  ['zstd', '5.2a4d18'],
  ['xz', 'fd377a585a00'],
  ['bzip2', '425a683.314159265359'],
  ['bzip2', '425a683.177245385090'],
]
const MAX_SIGNATURE_SIZE = 10

const EXTENSIONS: [Format, RegExp][] = [
  ['gzip', /\.(gz|tgz|gzip)$/i],
  ['brotli', /\.br$/i],
  ['zstd', /\.(zst|tzst|zstd)$/i],
  ['xz', /\.(xz|txz)$/i],
  ['bzip2', /\.(bz2|tbz2?)$/i],
]

export function formatBySignature(firstBytes: Buffer): Format | undefined {
  const hex = firstBytes.toString('hex', 0, MAX_SIGNATURE_SIZE)
  return SIGNATURES.find(
    ([, signature]) => hex.length >= signature.length && matchesSoFar(hex, signature),
  )?.[0]
}

/** Whether more bytes could turn these into a complete signature. */
export function isSignaturePrefix(firstBytes: Buffer): boolean {
  if (firstBytes.length >= MAX_SIGNATURE_SIZE) return false
  const hex = firstBytes.toString('hex', 0, MAX_SIGNATURE_SIZE)
  return SIGNATURES.some(([, signature]) => hex.length < signature.length && matchesSoFar(hex, signature))
}

export function formatByName(path: string): Format | undefined {
  return EXTENSIONS.find(([, extension]) => extension.test(path))?.[0]
}

/** Compares up to the end of the shorter string. */
function matchesSoFar(hex: string, signature: string): boolean {
  const length = Math.min(hex.length, signature.length)
  for (let index = 0; index < length; index++) {
    if (signature[index] !== '.' && signature[index] !== hex[index]) return false
  }
  return true
}

const ZIP_SIGNATURE_SIZE = 4
export const TAR_HEADER_SIZE = 512
const TAR_MAGIC = { start: 257, end: 265 }
const TAR_MAGICS = ['ustar\u000000', 'ustar  \0']
const TAR_CHECKSUM = { start: 148, end: 156 }
const SPACE = 0x20
const DIGIT_0 = 0x30
const DIGIT_7 = 0x37
const MAX_SIGNED_BYTE = 0x7f

export function archiveKind(firstBytes: Buffer): 'zip' | 'tar' | undefined {
  if (/^504b(0304|0506)/.test(firstBytes.toString('hex', 0, ZIP_SIGNATURE_SIZE))) return 'zip'
  if (TAR_MAGICS.includes(firstBytes.toString('latin1', TAR_MAGIC.start, TAR_MAGIC.end))) return 'tar'
  // The oldest format and volume labels have no magic number. Every header has NULs, which rules out text.
  return hasTarChecksum(firstBytes) && firstBytes.subarray(0, TAR_HEADER_SIZE).includes(0) ? 'tar' : undefined
}

/** Whether these bytes look like the start of an archive, but are too few to be sure. */
export function isArchivePrefix(firstBytes: Buffer): boolean {
  if (firstBytes.length < ZIP_SIGNATURE_SIZE && /^50(4b(03|05)?)?$/.test(firstBytes.toString('hex'))) {
    return true
  }
  // A tar starts with a file name padded with NULs. Waiting for more after such a name never delays a line.
  if (firstBytes.length >= TAR_HEADER_SIZE) return false
  const nameLength = firstBytes.indexOf('\0\0\0\0')
  return nameLength > 0 && !firstBytes.subarray(0, nameLength).includes('\n')
}

/** Every tar header contains the sum of its own bytes. Some old programs add them as signed numbers. */
export function hasTarChecksum(header: Buffer): boolean {
  if (header.length < TAR_HEADER_SIZE) return false
  const { start, end } = TAR_CHECKSUM
  const stored = octalField(header, start, end)
  // The checksum field itself counts as spaces.
  const sum = sumOf(header, 0, start) + SPACE * (end - start) + sumOf(header, end, TAR_HEADER_SIZE)
  if (stored === sum) return true
  const highBytes = header.subarray(0, TAR_HEADER_SIZE).filter((byte) => byte > MAX_SIGNED_BYTE).length
  return stored !== 0 && stored === sum - 256 * highBytes
}

/** Parses a number in a tar header. An empty field is 0, and an invalid one is `NaN`. */
export function octalField(header: Buffer, start: number, end: number): number {
  // Some old programs overflow the previous field by its terminator.
  let index = header[start] === 0 ? start + 1 : start
  while (index < end && header[index] === SPACE) index++
  let value = 0
  for (; index < end; index++) {
    const byte = header[index] as number
    if (byte === 0 || byte === SPACE) break
    if (byte < DIGIT_0 || byte > DIGIT_7) return NaN
    value = value * 8 + byte - DIGIT_0
  }
  return value
}

function sumOf(bytes: Buffer, start: number, end: number): number {
  let sum = 0
  for (let index = start; index < end; index++) sum += bytes[index] as number
  return sum
}
