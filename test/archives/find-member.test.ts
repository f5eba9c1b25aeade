import { gzipSync } from 'node:zlib'
import iconv from 'iconv-lite'
import { describe, expect, test } from 'vitest'
import { failure, feed, never } from '../helpers/index.js'
import { contentsOf, entry, seekable, tarOf, zipOf } from './build.js'

const tarOfFiles = (files) => tarOf(files.map(([name, content]) => entry(name, content)))

describe.each([
  ['a tar', (files, options) => seekable(tarOfFiles(files), options)],
  ['a tar.gz', (files, options) => seekable(gzipSync(tarOfFiles(files)), options)],
  ['a piped tar', (files, options) => feed([tarOfFiles(files)], options)],
  ['a zip', (files, options) => seekable(zipOf(files), options)],
])('in %s', (_, openArchive) => {
  test.each([
    ['a/b', 'a\\b'],
    ['é'.normalize('NFC'), 'é'.normalize('NFD')],
  ])('an exact match wins among %j and %j, and either finds the other alone', async (...names) => {
    for (const order of [names, names.toReversed()]) {
      const files = order.map((name) => [name, name])
      for (const member of names) {
        expect(await openArchive(files, { member }).text()).toBe(member)
        expect(await openArchive(files, { member }).then((reader) => reader.text())).toBe(member)
        expect(await openArchive(files.slice(0, 1), { member }).text()).toBe(order[0])
      }
    }
  })

  test('of "a" and "./a", the later one wins, as it does on extraction', async () => {
    for (const [first, second] of [
      ['a', './a'],
      ['./a', 'a'],
    ]) {
      const files = [
        [first, 'old'],
        [second, 'new'],
      ]
      for (const member of [first, second]) expect(await openArchive(files, { member }).text()).toBe('new')
    }
  })

  test.each([
    ['shift_jis', '表/ソース.txt'],
    ['cp866', 'отчёт.txt'],
  ])(
    'encoding and fallbackEncoding decode names in %s, and leave UTF-8 names alone',
    async (charset, name) => {
      const files = [
        [iconv.encode(name, charset), 'legacy'],
        ['ü', 'unicode'],
      ]
      for (const options of [{ encoding: charset }, { fallbackEncoding: charset }]) {
        expect(await contentsOf(openArchive(files, options))).toEqual([
          [name, 'legacy'],
          ['ü', 'unicode'],
        ])
        expect(await openArchive(files, { ...options, member: name }).text()).toBe('legacy')
      }
      expect(await failure(openArchive(files, { member: name }).text())).toMatchObject({
        code: 'ERR_NO_MEMBER',
      })
    },
  )

  test('each name from members() opens that member', async () => {
    const files = [
      [Buffer.of(0xe9), '1'],
      [Buffer.of(0xe8), '2'],
      ['./x', '3'],
      ['/y', '4'],
    ]
    for (const [member, content] of await contentsOf(openArchive(files))) {
      expect(await openArchive(files, { member }).text()).toBe(content)
    }
    expect.assertions(files.length)
  })
})

test('text() with a range reads a streamed tar only up to the end of that range', async () => {
  const start = tarOfFiles([['a', 'x'.repeat(2000)]]).subarray(0, 1000)
  expect(await feed([start, never], { member: 'a', end: 2 }).text()).toBe('xxx')
})

test.each([
  ['tar', tarOfFiles],
  ['zip', zipOf],
])('the signal ends the search for a member of a %s whose source has stalled', async (_, build) => {
  const start = build([['a', 'x'.repeat(2000)]]).subarray(0, 1000)
  for (const member of ['missing', 'a', undefined]) {
    const controller = new AbortController()
    const reason = new Error('stop')
    const stall = { then: () => setImmediate(() => controller.abort(reason)) }
    expect(await failure(feed([start, stall], { member, signal: controller.signal }).text())).toBe(reason)
  }
})
