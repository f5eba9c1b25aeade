// Builds archives byte by byte, for the cases that no tool produces on request. test/interop uses the real tools.
import { crc32 } from '../../src/compression/gunzip.js'
import { open } from '../../src/index.js'

export const BLOCK_SIZE = 512
export const END_MARKER = Buffer.alloc(2 * BLOCK_SIZE)
export const MTIME = new Date('2020-01-02T03:04:06Z')

const octal = (value) => (typeof value === 'number' ? value.toString(8) : value)

/** One header block. A field can be a Buffer, and `patch` may change the block before its checksum is computed. */
export function header(name, fields = {}) {
  const {
    type = '0',
    size = 0,
    mtime = MTIME / 1000,
    link = '',
    magic = 'ustar\u000000',
    prefix = '',
  } = fields
  const block = Buffer.alloc(BLOCK_SIZE)
  const values = {
    0: name,
    100: '644',
    124: octal(size),
    136: octal(mtime),
    156: type,
    157: link,
    257: magic,
    345: prefix,
  }
  for (const [offset, value] of Object.entries(values)) block.set(Buffer.from(value), Number(offset))
  fields.patch?.(block)
  const summands = block.fill(' ', 148, 156)
  let sum = 0
  for (const byte of fields.signedChecksum ? Int8Array.from(summands) : summands) sum += byte
  block.write(`${sum.toString(8).padStart(6, '0')}\0`, 148)
  return block
}

/** A header, followed by its content in whole blocks. */
export function entry(name, content = '', fields = {}) {
  const bytes = Buffer.from(content)
  const length = BLOCK_SIZE * (1 + Math.ceil(bytes.length / BLOCK_SIZE))
  return Buffer.concat([header(name, { size: bytes.length, ...fields }), bytes], length)
}

export const hardLink = (name, link) => header(name, { type: '1', link })

/** A pax extension header. The length of each record counts its own digits. */
export function pax(records, type = 'x') {
  const lines = Object.entries(records).map(([key, value]) => {
    const rest = ` ${key}=${value}\n`
    const length = Buffer.byteLength(rest)
    return `${length + String(length + String(length).length).length}${rest}`
  })
  return entry('pax', lines.join(''), { type })
}

export const tarOf = (...entries) => Buffer.concat([...entries.flat(), END_MARKER])

/** A zip of uncompressed files. Each is `[name, content]`, and no name is marked as UTF-8. */
export function zipOf(files) {
  const fields = (...values) => Buffer.from(Uint32Array.from(values).buffer)
  const [body, directory] = [[], []]
  let offset = 0
  for (const [name, content] of files.map((file) => file.map((value) => Buffer.from(value)))) {
    const dosTime = 0x50221883
    const sizes = fields(dosTime, crc32(content, 0), content.length, content.length, name.length)
    const common = Buffer.concat([Buffer.of(10, 0, 0, 0, 0, 0), sizes])
    body.push(fields(0x04034b50), common, name, content)
    directory.push(fields(0x02014b50), Buffer.of(10, 0), common, Buffer.alloc(10), fields(offset), name)
    offset += 30 + name.length + content.length
  }
  const central = Buffer.concat(directory)
  const end = fields(0x06054b50, 0, files.length * 0x10001, central.length, offset)
  return Buffer.concat([...body, central, end, Buffer.alloc(2)])
}

/** Reads every member. Returns `[name, content]` for each, with the error code in place of unreadable content. */
export async function contentsOf(source, encoding = 'utf8') {
  const contents = []
  for await (const member of source.members()) {
    const content = await member.bytes().then(
      (bytes) => bytes.toString(encoding),
      (error) => error.code,
    )
    contents.push([member.name, content])
  }
  return contents
}

/** Opens bytes as a seekable source. */
export const seekable = (bytes, options = {}) => open(new Blob([bytes]), options)
