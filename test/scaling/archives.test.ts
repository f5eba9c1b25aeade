// Each input is so large that quadratic work would far exceed the test timeout.
import { gzipSync } from 'node:zlib'
import { expect, test } from 'vitest'
import { contentsOf, entry, hardLink, pax, seekable, tarOf } from '../archives/build.js'
import { failure, feed } from '../helpers/index.js'

const repeat = (count, create) => Array.from({ length: count }, (_, index) => create(index))

test('follows a long chain of hard links in a tar', async () => {
  const links = repeat(2000, (index) => hardLink(`${index + 1}`, `./${index}`))
  const tar = tarOf(entry('0', 'old'), entry('0', 'text'), links, entry('0', 'new'))
  for (const bytes of [tar, gzipSync(tar)]) {
    expect(await seekable(bytes, { member: '2000' }).text()).toBe('text')
  }
})

test('reads many hard links whose targets come late in a compressed tar', async () => {
  const files = repeat(1000, (index) => entry(`file ${index}`, `${index}`))
  const links = repeat(1000, (index) => hardLink(`link ${index}`, `file ${999 - index}`))
  const tar = tarOf(entry('zeros', Buffer.alloc(30_000_000)), files, links)
  const texts = []
  for await (const member of seekable(gzipSync(tar, { level: 1 })).members()) {
    if (member.name.startsWith('link')) texts.push(await member.text())
  }
  expect(texts).toEqual(repeat(1000, (index) => `${999 - index}`))
})

test('finds the targets of hard links after more names than it keeps in memory', async () => {
  const others = repeat(8, (index) => [pax({ path: `${index}`.repeat(1_100_000) }), entry('other')]).flat()
  const tar = tarOf(entry('a', 'one'), entry('b', 'two'), others, hardLink('c', 'a'), hardLink('d', 'b'))
  for (const bytes of [tar, gzipSync(tar, { level: 1 })]) {
    expect((await contentsOf(seekable(bytes))).slice(-2)).toEqual([
      ['c', 'one'],
      ['d', 'two'],
    ])
    expect(await seekable(bytes, { member: 'd' }).text()).toBe('two')
  }
})

test('throws for a cycle of hard links', async () => {
  const error = await failure(seekable(tarOf(hardLink('a', 'b'), hardLink('b', 'a')), { member: 'b' }).text())
  expect(error).toMatchObject({ code: 'ERR_NO_MEMBER', message: expect.stringContaining('hard link to "a"') })
})

test('reads a tar member whose name is full of combining marks', async () => {
  const path = `a${'\u0301'.repeat(300_000)}${'\u0316'.repeat(300_000)}`
  expect(await seekable(tarOf(pax({ path }), entry('a', 'text'))).text()).toBe('text')
})

test('goes through many members that arrive in one chunk', async () => {
  let size = 0
  for await (const member of feed([tarOf(Array(40_000).fill(entry('a', 'x')))]).members()) {
    size += (await member.bytes()).length
  }
  expect(size).toBe(40_000)
})
