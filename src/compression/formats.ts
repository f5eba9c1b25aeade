export type Format = 'gzip' | 'brotli' | 'zstd' | 'xz' | 'bzip2'

/** `deflate` and `raw-deflate` occur only as HTTP content codings. */
export type Coding = Format | 'deflate' | 'raw-deflate'

// In hex, with a dot for any digit. None holds LF or CR, so waiting for the rest of one holds up no line.
const SIGNATURES: [Format, string][] = [
  ['gzip', '1f8b08'],
  ['zstd', '28b52ffd'],
  ['zstd', '5.2a4d18'],
  ['xz', 'fd377a585a00'],
  ['bzip2', '425a683.314159265359'],
  ['bzip2', '425a683.177245385090'],
]

const EXTENSIONS: [Format, RegExp][] = [
  ['gzip', /\.(gz|tgz|gzip)$/i],
  ['brotli', /\.br$/i],
  ['zstd', /\.(zst|tzst|zstd)$/i],
  ['xz', /\.(xz|txz)$/i],
  ['bzip2', /\.(bz2|tbz2?)$/i],
]

export function formatBySignature(opening: Buffer): Format | undefined {
  const hex = opening.toString('hex', 0, 10)
  return SIGNATURES.find(([, signature]) => hex.length >= signature.length && agrees(hex, signature))?.[0]
}

export function isSignaturePrefix(opening: Buffer): boolean {
  const hex = opening.toString('hex', 0, 10)
  return SIGNATURES.some(([, signature]) => hex.length < signature.length && agrees(hex, signature))
}

export function formatByName(path: string): Format | undefined {
  return EXTENSIONS.find(([, extension]) => extension.test(path))?.[0]
}

function agrees(hex: string, signature: string): boolean {
  for (let index = Math.min(hex.length, signature.length); index--;) {
    if (signature[index] !== '.' && signature[index] !== hex[index]) return false
  }
  return true
}

const TAR_MAGIC_END = 262

export function archiveKind(opening: Buffer): 'zip' | 'tar' | undefined {
  if (/^504b(0304|0506)/.test(opening.toString('hex', 0, 4))) return 'zip'
  return opening.toString('latin1', 257, TAR_MAGIC_END) === 'ustar' && hasTarChecksum(opening)
    ? 'tar'
    : undefined
}

/** Waiting holds up no line: a tar starts with a name and then NULs. */
export function isArchivePrefix(opening: Buffer): boolean {
  if (opening.length < 4 && /^50(4b(03|05)?)?$/.test(opening.toString('hex'))) return true
  return opening.length < 512 && opening[0] !== 0 && opening.includes('\0\0\0\0')
}

/** The oldest tars have no magic, but every header has the sum of its bytes. */
export function hasTarChecksum(opening: Buffer): boolean {
  if (opening.length < 512) return false
  const sum = opening
    .subarray(0, 512)
    .reduce((total, byte, index) => total + (index >= 148 && index < 156 ? 32 : byte), 0)
  return parseInt(opening.toString('latin1', 148, 156), 8) === sum
}
