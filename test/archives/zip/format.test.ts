import { deflateRawSync, gzipSync } from 'node:zlib'
import fc from 'fast-check'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { crc32 } from '../../../src/compression/gunzip.js'
import { collect, failure, feed } from '../../helpers/index.js'
import { contentsOf, seekable } from '../build.js'
import { buildZip, deflate64File, extraField, METHODS, noise, numbers } from './build.js'

const FILES = [
  { name: 'a', content: 'stored' },
  { name: 'd/', mode: 0o40755 },
  { name: 'd/b', content: 'deflated', method: METHODS.deflate },
  { name: 'empty' },
]
const CONTENTS = [
  ['a', 'stored'],
  ['d/b', 'deflated'],
  ['empty', ''],
]
const SCRIPT = '#!/bin/sh\nexec java -jar "$0"\n'
const OTHER_ZIP = buildZip([{ name: 'other', content: 'wrong' }])

const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)))
/** Changes a 32-bit number at an offset from the end. */
function withField(zip, offset, value) {
  zip.writeUInt32LE(value, zip.length + offset)
  return zip
}
const holding = (inner) =>
  buildZip([
    { name: 'inner.zip', content: inner, method: METHODS.deflate, data: deflateRawSync(inner, { level: 0 }) },
  ])
const namesIn = async (zip, options) => (await contentsOf(seekable(zip, options))).map(([name]) => name)

describe('the directory', () => {
  test.each([
    ['zip64 records', buildZip(FILES, { zip64: true })],
    ['a newline after it', join(buildZip(FILES), '\n')],
    ['100 KB of zeros after it', join(buildZip(FILES), Buffer.alloc(100_000))],
    ['a script in front', join(SCRIPT, buildZip(FILES))],
    ['a script in front that its offsets count', join(SCRIPT, buildZip(FILES, { base: SCRIPT.length }))],
    ['a script in front of zip64', join(SCRIPT, buildZip(FILES, { zip64: true }))],
    ['a large program in front, and bytes after it', join(noise(300_000), buildZip(FILES), 'signature')],
    ['another zip in front', join(OTHER_ZIP, buildZip(FILES))],
    ['a wrong count', buildZip(FILES, { count: 2 })],
    ['a directory size of 0', withField(buildZip(FILES), -10, 0)],
    ['a directory size that is too large', withField(buildZip(FILES), -10, 0xffffffff)],
    ['the longest comment', buildZip(FILES, { comment: 'c'.repeat(0xffff) })],
    ['another zip as its comment', buildZip(FILES, { comment: OTHER_ZIP })],
  ])('is found in a zip with %s', async (_, zip) => {
    expect(await contentsOf(seekable(zip))).toEqual(CONTENTS)
    expect(await contentsOf(feed([zip]))).toEqual(CONTENTS)
  })

  test('can be empty', async () => {
    expect(await namesIn(buildZip([]))).toEqual([])
    expect(await namesIn(join(SCRIPT, buildZip([])))).toEqual([])
  })

  test('can list 65,537 files without zip64, whether the count wraps around or stays at its maximum', async () => {
    const files = Array.from({ length: 65_537 }, (_, index) => ({ name: `${index}`, content: `${index}` }))
    const zip = buildZip(files)
    expect(await seekable(zip, { member: '65536' }).text()).toBe('65536')
    zip.fill(0xff, zip.length - 14, zip.length - 10)
    expect(await seekable(zip, { member: '65536' }).text()).toBe('65536')
  })

  test.each([
    [
      'a wrong count and size',
      withField(buildZip(FILES, { count: 2 }), -10, 9),
      'ERR_COMPRESSION',
      'corrupt',
    ],
    [
      'a damaged directory, and a zip inside',
      withField(holding(OTHER_ZIP), -77, 0),
      'ERR_COMPRESSION',
      'corrupt',
    ],
    ['no end, and a zip inside', holding(OTHER_ZIP).subarray(0, -30), 'ERR_TRUNCATED', 'truncated'],
    ['no end', buildZip(FILES).subarray(0, -30), 'ERR_TRUNCATED', 'truncated'],
    [
      'no end, but a zip as a member',
      buildZip([{ name: 'inner.zip', content: OTHER_ZIP }]).subarray(0, -30),
      'ERR_TRUNCATED',
      'truncated',
    ],
    ['only the first part', join('PK\x07\x08', buildZip(FILES).subarray(0, 40)), 'ERR_ARCHIVE', 'split'],
  ])('of a zip with %s is an error', async (_, zip, code, messagePart) => {
    expect(await failure(namesIn(zip))).toMatchObject({ code, message: expect.stringContaining(messagePart) })
  })

  test('is not looked for in compressed data that does not start as a zip', async () => {
    const reading = seekable(gzipSync('text'.repeat(1000)), { member: 'a', maxBuffer: 100 }).text()
    expect(await failure(reading)).toMatchObject({ code: 'ERR_ARCHIVE' })
  })
})

describe('a name', () => {
  const CP866_NAME = Buffer.of(0xa4, 0xae, 0xac)
  const unicodePath = (checksum) => extraField(0x7075, Buffer.of(1), numbers(4, checksum), Buffer.from('new'))

  test.each([
    ['marked as UTF-8', { name: 'é', flags: 0x800 }, { encoding: 'cp866' }, 'é'],
    ['in unmarked UTF-8', { name: 'é' }, {}, 'é'],
    ['in code page 437', { name: CP866_NAME }, {}, 'ñ«¼'],
    ['in the charset of encoding', { name: CP866_NAME }, { encoding: 'cp866' }, 'дом'],
    ['in the charset of fallbackEncoding', { name: CP866_NAME }, { fallbackEncoding: 'cp866' }, 'дом'],
    ['in Shift_JIS that ends like a backslash', { name: Buffer.of(0x95, 0x5c) }, { encoding: 'sjis' }, '表'],
    ['in a Unicode field', { name: CP866_NAME, extra: unicodePath(crc32(CP866_NAME, 0)) }, {}, 'new'],
    ['with an outdated Unicode field', { name: 'renamed', extra: unicodePath(1) }, {}, 'renamed'],
  ])('%s is decoded', async (_, file, options, expected) => {
    expect(await namesIn(buildZip([file]), options)).toEqual([expected])
  })
})

test('lastModified comes from an exact field, or else from the DOS time in the local time zone', async () => {
  const extra = extraField(0x5455, Buffer.of(1), numbers(4, 1_000_000_001))
  const { items } = await collect(
    seekable(
      buildZip([{ name: 'a', extra }, { name: 'b' }, { name: 'month 15', dosDate: 0x51e1 }]),
    ).members(),
  )
  expect(items.map((member) => member.lastModified)).toEqual([
    new Date(1_000_000_001_000),
    new Date(2020, 0, 2, 3, 4, 6),
    undefined,
  ])
})

test.each([
  ['d/b', 1],
  ['d\\a', 0],
])('the local name %j for "d/a" causes %i warnings', async (localName, count) => {
  const warning = vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
  onTestFinished(() => warning.mockRestore())
  const zip = buildZip([{ name: 'd/a', content: 'text' }])
  zip.write(localName, 30)
  expect([await contentsOf(seekable(zip)), warning.mock.calls.length]).toEqual([[['d/a', 'text']], count])
})

test('a volume label is not a file', async () => {
  expect(
    await contentsOf(seekable(buildZip([{ name: 'LABEL', mode: 0, dosAttributes: 8 }, ...FILES]))),
  ).toEqual(CONTENTS)
})

test.each([5000, 300_000])(
  'transferring the bytes of a stored member of %i bytes affects no other',
  async (size) => {
    const files = [0, 1, 2].map((index) => ({ name: `${index}`, content: noise(size, index) }))
    const contents = []
    for await (const member of seekable(buildZip(files)).members()) {
      const chunks = []
      for await (const chunk of member) chunks.push(structuredClone(chunk, { transfer: [chunk.buffer] }))
      contents.push(Buffer.concat(chunks))
    }
    expect(contents.map((content, index) => content.equals(files[index].content))).toEqual([true, true, true])
  },
)

test.each([
  [{ flags: 1 }, 'encrypted'],
  [{ method: 98 }, 'PPMd'],
  [{ method: 77 }, 'method 77'],
  [{ method: 14, data: Buffer.of(9, 4, 5, 0, 98, 0, 0, 1, 0, 0) }, 'LZMA settings'],
])('a member with %j is an error for that member alone', async (fields, messagePart) => {
  const zip = buildZip([{ name: 'odd', content: 'text', ...fields }, ...FILES])
  expect(await contentsOf(seekable(zip))).toEqual([['odd', 'ERR_ARCHIVE'], ...CONTENTS])
  await expect(seekable(zip, { member: 'odd' }).text()).rejects.toThrow(messagePart)
})

test('Deflate64 copies of any length are read', async () => {
  const length = fc.oneof(fc.integer({ min: 3, max: 65_538 }), fc.integer({ min: 65_533, max: 65_538 }))
  const property = fc.asyncProperty(fc.array(length, { maxLength: 4 }), async (lengths) => {
    const file = deflate64File('a', lengths)
    expect((await seekable(buildZip([file]), { member: 'a' }).text()) === file.content).toBe(true)
  })
  await fc.assert(property)
})

describe.each([
  ['small stored', { content: 'text' }],
  ['small deflated', { content: 'text', method: METHODS.deflate }],
  ['large stored', { content: noise(600_000) }],
  ['large deflated', { content: noise(600_000), method: METHODS.deflate }],
  ['Deflate64', deflate64File('a', [60_000, 60_000])],
])('a %s member', (_, file) => {
  const size = file.content.length

  test.each([
    ['checksum', { checksum: 1 }],
    ['size', { size: size - 1 }],
    ['size', { size: size + 1 }],
  ])('with a wrong %s (%j) fails when exactly its bytes are read', async (field, fields) => {
    const member = await seekable(buildZip([{ name: 'a', ...file, ...fields }]), { member: 'a' })
    expect(await failure(member.bytes(member.size))).toMatchObject({
      code: 'ERR_COMPRESSION',
      message: expect.stringContaining(`wrong ${field}`),
    })
  })
})

test.each([1000, 600_000])('deflate data of %i bytes that stops early is called truncated', async (size) => {
  const content = noise(size)
  const data = deflateRawSync(content).subarray(0, -100)
  const zip = buildZip([{ name: 'a', content, method: METHODS.deflate, data }])
  expect(await contentsOf(seekable(zip))).toEqual([['a', 'ERR_TRUNCATED']])
})

test('a bomb that lists the same data many times is refused', async () => {
  const file = { name: 'a', content: noise(1000), offset: 0 }
  const copy = { ...file, data: Buffer.alloc(1000) }
  const zip = buildZip([file, copy, copy])
  const withoutCopies = join(zip.subarray(0, 1031), zip.subarray(3 * 1031))
  withoutCopies.writeUInt32LE(1031, withoutCopies.length - 6)
  const contents = await contentsOf(seekable(withoutCopies), 'hex')
  expect(contents.map(([, content]) => content)).toEqual([
    file.content.toString('hex'),
    'ERR_COMPRESSION',
    'ERR_COMPRESSION',
  ])
})
