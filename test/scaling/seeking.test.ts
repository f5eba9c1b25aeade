// Each input is so large that copying the rest of it for every seek would far exceed the test timeout.
import { openAsBlob, writeFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { open } from '../../src/index.js'
import { failure, scratch } from '../helpers/index.js'

const digits = (size) => Buffer.alloc(size, '0123456789a')

test.each([
  ['a Blob', 100_000_000, 800, (bytes) => new Blob([bytes])],
  ['a data: URL', 30_000_000, 4000, (bytes) => `data:,${bytes}`],
])('seeks and reads at many offsets of %s', async (_, size, count, toSpec) => {
  const bytes = digits(size)
  await open(toSpec(bytes), async (reader) => {
    for (let offset = count; offset > 0; offset--) {
      const expected = bytes.toString('latin1', offset, offset + 5)
      await reader.seek(offset)
      expect(String(await reader.bytes(5))).toBe(expected)
      expect(String(await reader.readAt(offset, 5))).toBe(expected)
    }
  })
})

test('reads a Blob of many parts exactly, as a whole and by range', async () => {
  const bytes = digits(10_000_000)
  const parts = Array.from({ length: 1000 }, (_, index) =>
    bytes.subarray(index * 10_000, (index + 1) * 10_000),
  )
  const blob = new Blob(parts)
  expect((await open(blob).bytes()).equals(bytes)).toBe(true)
  await open(blob, async (reader) => {
    expect((await reader.readAt(7, 5_000_000)).equals(bytes.subarray(7, 5_000_007))).toBe(true)
    expect(await reader.readAt(bytes.length - 2, 10)).toEqual(bytes.subarray(-2))
    expect(await reader.readAt(bytes.length + 1, 10)).toHaveLength(0)
  })
})

test('fails if the file behind a Blob changes between two slices', async () => {
  const path = scratch()('digits', digits(1_000_000))
  const reader = await open(await openAsBlob(path))
  await reader.bytes(1)
  writeFileSync(path, 'short')
  expect(await failure(reader.bytes())).toMatchObject({ name: 'NotReadableError' })
})
