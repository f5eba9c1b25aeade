import { PassThrough } from 'node:stream'
import { gzipSync } from 'node:zlib'
import { expect, test } from 'vitest'
import { collect, failure, feed, never, splitInto } from '../helpers/index.js'
import { contentsOf, entry, header, seekable, tarOf, zipOf } from './build.js'

const TEXT = 'one\ntwo\n'
const ARCHIVES = {
  'ustar tar': tarOf(entry('a.txt', TEXT)),
  'V7 tar': tarOf(entry('a.txt', TEXT, { magic: '', type: '\0' })),
  'labelled tar': tarOf(header('label', { magic: '', type: 'V' }), entry('a.txt', TEXT)),
  'tar with a name of 100 bytes': tarOf(entry('n'.repeat(100), TEXT)),
  zip: zipOf([['a.txt', TEXT]]),
}

test.each(Object.entries(ARCHIVES))(
  'text methods read the only file of a %s, however it is split',
  async (_, plain) => {
    for (const bytes of [plain, gzipSync(plain)]) {
      expect(await seekable(bytes).text()).toBe(TEXT)
      for (const size of [1, 3, 5, 100, 260, 511]) {
        const chunks = splitInto(bytes, [size])
        expect(await feed(chunks).text()).toBe(TEXT)
        expect(await feed(chunks).readLines()).toEqual(['one', 'two'])
        expect(await feed(chunks).lastLines(1)).toEqual(['two'])
      }
    }
  },
)

test.each([16_384, 100_000])('data that starts with %i zeros is not an empty tar', async (size) => {
  const zeros = Buffer.alloc(size)
  expect(await feed([zeros, ARCHIVES.zip], { member: 'a.txt' }).text()).toBe(TEXT)
  const image = Buffer.concat([zeros, Buffer.from('CD001')])
  expect(await failure(contentsOf(seekable(image)))).toMatchObject({ code: 'ERR_ARCHIVE' })
})

test('a short first line is returned without waiting for a whole tar header', async () => {
  for (const [text, options] of [['a\n'], ['a\0', { separator: '\0' }], ['a;', { separator: ';' }]]) {
    const reader = await feed([text, never])
    expect(await reader.gets(options)).toBe('a')
    await reader.close()
  }
})

test('a tar whose first bytes were already returned as text is an error', async () => {
  const bytes = ARCHIVES['ustar tar']
  const { error } = await collect(feed(splitInto(bytes, [3, 9999])).through(new PassThrough()))
  expect(error).toMatchObject({ code: 'ERR_ARCHIVE', message: expect.stringContaining('is a tar archive') })
  const withLineEnd = splitInto(tarOf(entry('a\nb', TEXT)), [3, 9999])
  expect(await failure(feed(withLineEnd).readLines())).toMatchObject({ code: 'ERR_ARCHIVE' })
})

test('text with "ustar" at the offset of the magic number is text', async () => {
  const text = `${'x'.repeat(257)}ustar  ${'x'.repeat(600)}`
  expect(await feed([text]).text()).toBe(text)
})

test('the errors for a shard of an archive and for an empty archive name those causes', async () => {
  const shard = { index: 0, count: 2 }
  await expect(seekable(ARCHIVES['ustar tar'], { shard }).text()).rejects.toThrow('it is an archive')
  await expect(seekable(zipOf([])).text()).rejects.toThrow('contains no files')
})
