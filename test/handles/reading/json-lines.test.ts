import { PassThrough } from 'node:stream'
import { gzipSync } from 'node:zlib'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { open, OpenError } from '../../../src/index.js'
import { chunkSizes, collect, feed, never, scratch, splitInto } from '../../helpers/index.js'

test('any values come back, with any line ends, blank lines and chunks, awaited or not', async () => {
  const record = fc.tuple(fc.jsonValue({ maxDepth: 2 }), fc.constantFrom('\n', '\r\n', '\n\n', '\n \t\r\n'))
  const property = fc.asyncProperty(fc.array(record), chunkSizes, async (records, sizes) => {
    const text = `\ufeff${records.map(([value, end]) => JSON.stringify(value) + end).join('')}`.trimEnd()
    const values = records.map(([value]) => JSON.parse(JSON.stringify(value)))
    const iterate = () => feed(splitInto(Buffer.from(text), sizes)).jsonLines()
    expect(await collect(iterate())).toEqual({ items: values })
    const iterator = iterate()
    const results = await Promise.all([...values, 'end'].map(() => iterator.next()))
    expect(results).toEqual([
      ...values.map((value) => ({ value, done: false })),
      { value: undefined, done: true },
    ])
  })
  await fc.assert(property)
})

test('invalid JSON names the source and the line, after the values before it', async () => {
  const path = scratch()('a.ndjson.gz', gzipSync('1\n\nnull\n{oops\n2\n'))
  const { items, error } = await collect(open(path).jsonLines())
  expect(items).toEqual([1, null])
  expect(error).toBeInstanceOf(OpenError)
  expect(error).toMatchObject({ code: 'ERR_INVALID_JSON', lineNumber: 4, cause: expect.any(SyntaxError) })
  expect(error.message).toContain(`${path} is not valid JSON at line 4`)
  expect(error.stack).toContain('json-lines.test.ts')
})

test('a truncated source is reported as that, and not as invalid JSON', async () => {
  const error = new Error('truncated')
  expect(await collect(feed(['1\n{"a":', error]).jsonLines())).toEqual({ items: [1], error })
})

test('a value is delivered as soon as its line has arrived', async () => {
  expect(await feed(['1\n', never]).jsonLines().next()).toEqual({ value: 1, done: false })
})

test('the shortcut closes the source after a break and after invalid JSON', async () => {
  const sources = [new PassThrough(), new PassThrough()]
  for (const source of sources) source.write('1\n{\n')
  for await (const value of open(sources[0]).jsonLines()) if (value === 1) break
  await collect(open(sources[1]).jsonLines())
  expect(sources.map(({ destroyed }) => destroyed)).toEqual([true, true])
})

test('a handle continues after a break, and counts all its lines', async () => {
  const reader = await feed(['header\n1\nmiddle\n{\n'])
  await reader.gets()
  for await (const value of reader.jsonLines()) if (value === 1) break
  expect(await reader.gets()).toBe('middle')
  expect((await collect(reader.jsonLines())).error.lineNumber).toBe(4)
})
