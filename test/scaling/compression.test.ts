import { brotliCompressSync, gzipSync } from 'node:zlib'
import { expect, test } from 'vitest'
import { Decompressor } from '../../src/compression/decompressor.js'
import { EMPTY_SOURCE } from '../../src/system/streams/source.js'
import { failure, feed, splitInto } from '../helpers/index.js'

/** Decompresses `chunks`, and also returns how much memory the output keeps alive. */
async function decompress(chunks, coding) {
  const input = chunks.values()
  const source = new Decompressor(
    { ...EMPTY_SOURCE, read: async () => input.next().value ?? null },
    coding,
    'it',
  )
  const output = []
  for (let chunk; (chunk = await source.read());) output.push(chunk)
  const allocations = [...new Set(output.map(({ buffer }) => buffer))]
  const retained = allocations.reduce((total, { byteLength }) => total + byteLength, 0)
  return { text: Buffer.concat(output).toString(), retained }
}

test.each([
  ['gzip members in one chunk', 'gzip', gzipSync('a\n'), Infinity],
  ['gzip members that span chunks', 'gzip', gzipSync('a\n'), 3],
  ['brotli streams', 'brotli', brotliCompressSync('a\n'), Infinity],
])('the output of many tiny %s keeps little memory alive', async (_, coding, member, chunkSize) => {
  const bytes = Buffer.concat(Array(300).fill(member))
  const { text, retained } = await decompress(splitInto(bytes, [chunkSize]), coding)
  expect(text).toBe('a\n'.repeat(300))
  expect(retained).toBeLessThan(2_000_000)
})

test('skips a gzip extra field that spans chunks, and notices if it is truncated', async () => {
  const member = gzipSync('text')
  const hasExtra = 4
  member[3] = hasExtra
  const bytes = Buffer.concat([
    member.subarray(0, 10),
    Buffer.of(255, 255),
    Buffer.alloc(65_535),
    member.subarray(10),
  ])
  expect((await decompress(splitInto(bytes, [1]), 'gzip')).text).toBe('text')
  expect((await decompress(splitInto(bytes, [1000]), 'gzip')).text).toBe('text')
  expect(await failure(feed([bytes.subarray(0, 5000)]).text())).toMatchObject({ code: 'ERR_TRUNCATED' })
})
