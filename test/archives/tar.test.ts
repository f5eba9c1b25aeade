import { gzipSync } from 'node:zlib'
import fc from 'fast-check'
import { afterEach, expect, test, vi } from 'vitest'
import { open, OpenError } from '../../src/index.js'
import { collect, failure, feed, splitInto } from '../helpers/index.js'
import { serveRanges } from '../helpers/servers.js'
import { BLOCK_SIZE, contentsOf, END_MARKER, entry, hardLink, header, pax, seekable, tarOf } from './build.js'

afterEach(() => void vi.restoreAllMocks())

const A = entry('a', 'text')
const GNU = 'ustar  \0'
const LONG_NAME = `${'long/'.repeat(60)}name`
const longName = (name, type = 'L') => entry('././@LongLink', `${name}\0`, { type, magic: GNU })
const base256 = (value) => Buffer.of(0x80, ...Array(10).fill(0), value)

/** Each way to open the same archive. */
const sourcesOf = (bytes) => [
  (options) => seekable(bytes, options),
  (options) => seekable(gzipSync(bytes), options),
  (options) => feed(splitInto(bytes, [300, 1000]), options),
]

test.each([
  ['a directory with a size', tarOf(header('d/', { type: '5', size: 1000 }), A)],
  ['a V7 directory with a size', tarOf(header('d/', { type: '\0', size: 255, magic: '' }), A)],
  ['a symbolic link with a size', tarOf(header('s', { type: '2', size: 4, link: 'a' }), A)],
  ['a symbolic link with content', tarOf(entry('s', 'a', { type: '2', link: 'a' }), A)],
  ['a device with zeros as content', tarOf(entry('s', Buffer.alloc(1024), { type: '3' }), A)],
  ['a symbolic link with a size at the end', tarOf(A, header('s', { type: '2', size: 4, link: 'a' }))],
  ['a hard link to itself', tarOf(A, hardLink('a', 'a'))],
  ['the directory of an incremental dump', tarOf(entry('d/', 'Ya\0\0', { type: 'D', magic: GNU }), A)],
  ['an old entry behind the end marker', Buffer.concat([tarOf(A), tarOf(entry('a', 'old'))])],
  ['junk behind the end marker', Buffer.concat([tarOf(A), Buffer.alloc(700, 'junk')])],
  ['no end marker', A],
  ['half an end marker', Buffer.concat([A, Buffer.alloc(BLOCK_SIZE)])],
  ['a volume label', tarOf(header('label', { type: 'V', magic: '' }), A)],
  ["git's global header", tarOf(pax({ comment: '0'.repeat(40) }, 'g'), A)],
  ['a contiguous file', tarOf(entry('a', 'text', { type: '7' }))],
  ['an unknown type', tarOf(entry('a', 'text', { type: 'Z' }))],
  ['a size in base 256', tarOf(entry('a', 'text', { size: base256(4) }))],
  ['a size between spaces', tarOf(entry('a', 'text', { size: '     4 ' }))],
  ['a size in a pax record', tarOf(pax({ size: 4 }), entry('a', 'text', { size: 0 }))],
  ['an invalid time', tarOf(entry('a', 'text', { mtime: 'never' }))],
  ['a signed checksum', tarOf(entry('a', 'text', { link: 'é', signedChecksum: true }))],
  ['GNU times where ustar has the prefix', tarOf(entry('a', 'text', { magic: GNU, prefix: '1234567' }))],
  [
    'an attribute of 2 MB',
    tarOf(pax({ 'SCHILY.xattr.user.x': 'x\n'.repeat(1e6), path: 'a' }), entry('b', 'text')),
  ],
])('reads a tar with %s', async (_, bytes) => {
  for (const source of sourcesOf(bytes)) {
    expect(await contentsOf(source())).toEqual([['a', 'text']])
    expect([await source({ member: 'a' }).text(), await source().text()]).toEqual(['text', 'text'])
  }
})

test('reads long names in the ustar, GNU and pax formats', async () => {
  const bytes = tarOf(
    entry('name', '1', { prefix: 'p'.repeat(155) }),
    [longName(LONG_NAME), entry('short', '2')],
    [pax({ path: 'é=\n日', mtime: '-1.5' }), entry('short', '3')],
    entry('short', '4'),
  )
  const names = [`${'p'.repeat(155)}/name`, LONG_NAME, 'é=\n日', 'short']
  for (const source of sourcesOf(bytes)) {
    expect(await contentsOf(source())).toEqual(names.map((name, index) => [name, `${index + 1}`]))
  }
  expect((await collect(seekable(bytes).members())).items[2].lastModified).toEqual(new Date(-1500))
})

test('an empty tar has no members', async () => {
  for (const source of sourcesOf(END_MARKER)) expect(await contentsOf(source())).toEqual([])
})

test('warns if data follows a lone block of zeros, which may be an overwritten header', async () => {
  const warning = vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
  const bytes = tarOf(A, Buffer.alloc(BLOCK_SIZE), entry('b'))
  expect(await contentsOf(seekable(bytes))).toEqual([['a', 'text']])
  expect(warning.mock.calls[0][0]).toContain('lone block of zeros at byte 1024')
})

test.each(['0 a=b\n', '15 uname=jürgen\n', '9 path=cc\n', '99 path=c\n'])(
  'the invalid pax record %j causes one warning, and every file can be read',
  async (record) => {
    const warning = vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
    const invalid = entry('x', record, { type: 'x' })
    const contents = await contentsOf(seekable(tarOf(invalid, A, invalid, entry('b', 'more'))))
    expect(contents).toEqual([
      ['a', 'text'],
      ['b', 'more'],
    ])
    expect(warning.mock.calls).toEqual([
      [expect.stringContaining('invalid pax record at byte 512'), 'AnyopenWarning'],
    ])
  },
)

test('a hard link has content of its own only with a pax size, and its target can be spelled differently', async () => {
  const bytes = tarOf(
    entry('d//./a', 'text'),
    header('b', { type: '1', link: 'd/a', size: 4 }),
    [pax({ size: 4 }), entry('c', 'text', { type: '1', link: '/d/a' })],
    A,
  )
  expect(await contentsOf(seekable(bytes))).toEqual(['d//./a', 'b', 'c', 'a'].map((name) => [name, 'text']))
})

test('the error for a link tells what to read instead', async () => {
  const bytes = tarOf(entry('lib/x.1'), header('lib/x', { type: '2', link: 'x.1' }), hardLink('y', 'lib/x.1'))
  await expect(feed([bytes], { member: 'lib/x' }).text()).rejects.toThrow('symbolic link to "lib/x.1"')
  await expect(feed([bytes], { member: 'y' }).text()).rejects.toThrow('can only be read once')
})

test('a sparse or continued file is an error for that member alone', async () => {
  const longMap = header('old', { type: 'S', magic: GNU, size: 1, patch: (block) => block.fill(1, 482, 483) })
  const bytes = tarOf(
    [longMap, Buffer.alloc(BLOCK_SIZE, 1), Buffer.alloc(BLOCK_SIZE), Buffer.alloc(BLOCK_SIZE, 'x')],
    [pax({ 'GNU.sparse.name': 'pax', 'GNU.sparse.realsize': 9 }), entry('GNUSparseFile.0/pax', 'map')],
    entry('rest', 'x', { type: 'M', magic: GNU }),
    A,
  )
  for (const source of sourcesOf(bytes)) {
    const unreadable = ['old', 'pax', 'rest'].map((name) => [name, 'ERR_ARCHIVE'])
    expect(await contentsOf(source())).toEqual([...unreadable, ['a', 'text']])
    expect(await source({ member: 'a' }).text()).toBe('text')
    await expect(source({ member: 'pax' }).text()).rejects.toThrow('it is a sparse file')
  }
})

test.each([
  ['inside a header', 'ERR_TRUNCATED', Buffer.concat([A, A.subarray(0, 100)])],
  ['inside content', 'ERR_TRUNCATED', Buffer.concat([A, entry('b', 'text').subarray(0, 514)])],
  ['after a long name', 'ERR_TRUNCATED', Buffer.concat([A, longName(LONG_NAME)])],
  ['with a huge size', 'ERR_TRUNCATED', tarOf(A, header('b', { size: '77777777777' }))],
  ['with a wrong checksum', 'ERR_COMPRESSION', tarOf(A, entry('b').fill('c', 0, 1))],
  ['with a negative size', 'ERR_COMPRESSION', tarOf(A, header('b', { size: Buffer.alloc(12, 0xff) }))],
])('a tar that breaks off %s gives its intact members, and then throws %s', async (_, code, bytes) => {
  for (const source of sourcesOf(bytes)) {
    const { items, error } = await collect(source().members())
    expect([items[0].name, error.code]).toEqual(['a', code])
    expect(await failure(source({ member: 'b' }).text())).toMatchObject({ code })
  }
})

test('a hard link has the content of its target, if the archive can be opened again', async () => {
  const links = ['1', '2', '3', '4', '5'].map((name) => hardLink(name, './a'))
  const longLink = [longName(LONG_NAME, 'K'), hardLink('long', 'short')]
  const bytes = tarOf(A, links, entry('a', 'new'), [longName(LONG_NAME), entry('short', 'far')], longLink)
  const expected = ['text', 'text', 'text', 'text', 'text', 'text', 'new', 'far', 'far']
  for (const body of [bytes, gzipSync(bytes)]) {
    const { url } = await serveRanges(() => ({ body, headers: { etag: '"1"', 'accept-ranges': 'bytes' } }))
    for (const spec of [new Blob([body]), url]) {
      expect((await contentsOf(open(spec))).map(([, content]) => content)).toEqual(expected)
      expect(await open(spec, { member: '5' }).text()).toBe('text')
    }
  }
  const piped = await contentsOf(feed([bytes]))
  expect([piped[1], piped[6]]).toEqual([
    ['1', 'ERR_ARCHIVE'],
    ['a', 'new'],
  ])
})

const FILES = [
  ['a', 'first'],
  [LONG_NAME, 'x'.repeat(700)],
  ['é', 'y'.repeat(BLOCK_SIZE)],
  ['empty', ''],
]
const SAMPLE = tarOf(
  entry(...FILES[0]),
  header('d/', { type: '5' }),
  [longName(LONG_NAME), entry('short', FILES[1][1])],
  [pax({ path: 'é', mtime: '1.5' }), entry('short', FILES[2][1])],
  entry('empty'),
)
const sizes = fc.array(fc.integer({ min: 20, max: 1500 }), { minLength: 1, maxLength: 5 })
const mutations = fc.record({
  changes: fc.array(fc.tuple(fc.nat(), fc.integer({ min: 1, max: 255 })), { maxLength: 3 }),
  length: fc.option(fc.nat(), { freq: 2 }),
})

function mutate(original, { changes, length }) {
  const bytes = Buffer.from(original)
  for (const [offset, mask] of changes) bytes[offset % bytes.length] ^= mask
  return bytes.subarray(0, length === null ? undefined : length % bytes.length)
}

/** Resolves to the contents, or to the code of the library's error that ended the loop. */
async function outcomeOf(source) {
  const contents = []
  try {
    for await (const member of source.members()) {
      contents.push([member.name, (await member.bytes()).toString('latin1')])
    }
    return contents
  } catch (error) {
    expect(error).toBeInstanceOf(OpenError)
    return error.code
  }
}

test('a mutated tar.gz gives the right bytes or one of our errors, however it is split', async () => {
  vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
  const property = fc.asyncProperty(mutations, sizes, async (mutation, chunkSizes) => {
    const outcome = await outcomeOf(feed(splitInto(mutate(gzipSync(SAMPLE), mutation), chunkSizes)))
    if (typeof outcome !== 'string') expect(outcome).toEqual(FILES)
  })
  await fc.assert(property)
})

// A plain tar has no checksum of its content or its long names, so only the sizes are certain.
test('a mutated tar gives the same result from a file and from a pipe, and never a short member', async () => {
  vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
  const property = fc.asyncProperty(mutations, sizes, async (mutation, chunkSizes) => {
    const bytes = mutate(SAMPLE, mutation)
    const outcome = await outcomeOf(feed(splitInto(bytes, chunkSizes)))
    expect(await outcomeOf(seekable(bytes))).toEqual(outcome)
    if (typeof outcome === 'string') return
    const intact = FILES.slice(0, outcome.length)
    if (mutation.changes.length === 0) expect(outcome).toEqual(intact)
    expect(outcome.map(([, content]) => content.length)).toEqual(intact.map(([, content]) => content.length))
  })
  await fc.assert(property)
})
