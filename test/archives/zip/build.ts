// Builds zips with control over each field. test/interop uses the real tools.
import { createCipheriv } from 'node:crypto'
import { deflateRawSync } from 'node:zlib'
import { crc32 } from '../../../src/compression/gunzip.js'

export const METHODS = { stored: 0, deflate: 8, deflate64: 9 }
const IN_ZIP64 = 0xffffffff

/** Little-endian numbers, which all have `width` bytes. */
export function numbers(width, ...values) {
  const bytes = Buffer.alloc(width * values.length)
  for (const [index, value] of values.entries()) bytes.writeUIntLE(value, index * width, Math.min(width, 6))
  return bytes
}

export const extraField = (id, ...parts) =>
  Buffer.concat([numbers(2, id, Buffer.concat(parts).length), ...parts])

/** Bytes that do not compress, and are the same on every run. */
export const noise = (size, seed = 0) =>
  createCipheriv('aes-128-ctr', Buffer.alloc(16, seed), Buffer.alloc(16)).update(Buffer.alloc(size))

/**
 * Each file has a `name` and a `content`, and may override its stored `data` and any header field.
 * `base` is added to every offset, and `count` replaces the number of files in the end record.
 */
export function buildZip(files, { zip64 = false, comment = '', base = 0, count = files.length } = {}) {
  const body = []
  const headers = []
  let offset = base
  for (const file of files) {
    const { local, header } = buildEntry(file, offset, zip64)
    body.push(local)
    headers.push(header)
    offset += local.length
  }
  const directory = Buffer.concat(headers)
  const zip64End = [
    numbers(4, 0x06064b50, 44, 0, 0x2d002d, 0, 0),
    numbers(8, count, count, directory.length, offset),
    numbers(4, 0x07064b50, 0, offset + directory.length, 0, 1),
  ]
  const shortCount = zip64 ? 0xffff : count % 0x10000
  const end = [
    numbers(4, 0x06054b50, 0, shortCount * 0x10001, directory.length, zip64 ? IN_ZIP64 : offset),
    numbers(2, comment.length),
    Buffer.from(comment),
  ]
  return Buffer.concat([...body, directory, ...(zip64 ? zip64End : []), ...end])
}

function buildEntry(file, nextOffset, zip64) {
  const name = Buffer.from(file.name)
  const content = Buffer.from(file.content ?? '')
  const {
    method = METHODS.stored,
    data = method === METHODS.deflate ? deflateRawSync(content) : content,
    flags = 0,
    checksum = crc32(content, 0),
    size = content.length,
    mode = 0o100644,
    dosAttributes = 0,
    dosDate = 0x5022,
    offset = nextOffset,
    extra = zip64 ? extraField(1, numbers(8, size, data.length, offset)) : Buffer.alloc(0),
  } = file
  const narrow = (value) => (zip64 ? IN_ZIP64 : value)
  const common = Buffer.concat([
    numbers(2, 20, flags, method, 0x1883, dosDate),
    numbers(4, checksum, narrow(data.length), narrow(size)),
    numbers(2, name.length, extra.length),
  ])
  const rest = [numbers(2, 0, 0, 0, dosAttributes, mode), numbers(4, narrow(offset)), name, extra]
  return {
    local: Buffer.concat([numbers(4, 0x04034b50), common, name, extra, data]),
    header: Buffer.concat([numbers(4, 0x02014b50), numbers(2, 0x314), common, ...rest]),
  }
}

/** A Deflate64 file of the letter "a", and then a copy of each length. Only Deflate64 has lengths above 258. */
export function deflate64File(name, lengths) {
  // Huffman codes are stored with their highest bit first, and numbers with their lowest.
  const number = (value, width) => [...value.toString(2).padStart(width, '0')].reverse().join('')
  const [lastFixedBlock, letterA, longLength, distanceOne, endOfBlock] = [
    '110',
    '10010001',
    '11000101',
    '00000',
    '0000000',
  ]
  const copies = lengths.map((length) => longLength + number(length - 3, 16) + distanceOne)
  const bits = [lastFixedBlock, letterA, ...copies, endOfBlock].join('')
  const data = Buffer.from(bits.match(/.{1,8}/g).map((byte) => parseInt([...byte].reverse().join(''), 2)))
  const size = lengths.reduce((sum, length) => sum + length, 1)
  return { name, method: METHODS.deflate64, data, content: 'a'.repeat(size) }
}
