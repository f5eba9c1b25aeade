import fc from 'fast-check'
import { expect, test, vi } from 'vitest'
import { chunkSizes, feed, numbered, splitInto } from '../../helpers/index.js'
import { contentsOf, seekable } from '../build.js'
import { buildZip, deflate64File, METHODS } from './build.js'

const FILES = [
  { name: 'stored', content: 'stored text' },
  { name: 'deflated', content: numbered(30).join('\n'), method: METHODS.deflate },
  { name: 'large', content: 'large'.repeat(60_000), method: METHODS.deflate },
  deflate64File('deflate64', [300, 20]),
]
const ZIPS = [
  buildZip(FILES),
  buildZip(FILES, { zip64: true }),
  Buffer.concat([Buffer.from('#!/bin/sh\n'), buildZip(FILES, { comment: 'comment' }), Buffer.alloc(9)]),
]
const ERROR_CODES = ['ERR_ARCHIVE', 'ERR_COMPRESSION', 'ERR_TRUNCATED', 'ERR_MISSING_TOOL']

/** Positions count from the end, because small numbers are the most likely, and the directory is there. */
const mutation = fc.record({
  kind: fc.constantFrom('set', 'set', 'set', 'saturate', 'insert', 'remove', 'truncate'),
  fromEnd: fc.oneof(fc.nat(400), fc.nat(1500)),
  byte: fc.nat(255),
})

function mutate(zip, { kind, fromEnd, byte }) {
  const position = Math.max(0, zip.length - 1 - fromEnd)
  const [added, removedCount] = {
    set: [[byte], 1],
    saturate: [[255, 255, 255, 255], 4],
    insert: [[byte], 0],
    remove: [[], 1],
    truncate: [[], zip.length],
  }[kind]
  return Buffer.concat([zip.subarray(0, position), Buffer.from(added), zip.subarray(position + removedCount)])
}

const outcomeOf = (source) => contentsOf(source).catch((error) => error.code ?? error)

test('a mutated zip gives the right bytes or one of our errors, however it is split', async () => {
  vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
  const mutations = fc.array(mutation, { maxLength: 3 })
  const property = fc.asyncProperty(
    fc.constantFrom(...ZIPS),
    mutations,
    chunkSizes,
    async (original, changes, sizes) => {
      const zip = changes.reduce(mutate, original)
      const outcome = await outcomeOf(seekable(zip))
      const largerSizes = sizes.map((size) => size * 20)
      expect(await outcomeOf(feed(splitInto(zip, largerSizes)))).toEqual(outcome)
      if (!Array.isArray(outcome)) return void expect(ERROR_CODES).toContain(outcome)
      // A name has no checksum, so a changed one cannot be noticed.
      for (const [name, content] of outcome) {
        const expected = FILES.some((file) => file.name === name)
          ? FILES.filter((file) => file.name === name)
          : FILES
        expect([...expected.map((file) => file.content), ...ERROR_CODES].includes(content)).toBe(true)
      }
    },
  )
  await fc.assert(property)
})
