import { appendFileSync } from 'node:fs'
import { gzipSync } from 'node:zlib'
import fc from 'fast-check'
import iconv from 'iconv-lite'
import { describe, expect, test } from 'vitest'
import { createOpen, open } from '../../../src/index.js'
import { feed, numbered, runScript, scratch, success } from '../../helpers/index.js'
import { reply, serveRanges } from '../../helpers/servers.js'
import { LEGACY, linesOf, SEEKABLE, SEQUENTIAL, UNICODE } from './sources.js'

describe.each(Object.entries({ ...SEEKABLE, ...SEQUENTIAL }))('%s', (_, prepare) => {
  test('the last lines are those of the whole text, for any line length, charset and separator', async () => {
    const openBytes = await prepare()
    const line = fc.tuple(
      fc.constantFrom(0, 1, 3, 300, 3000, 9000),
      fc.constantFrom('\n', '\r\n', '\r', '|', '||', ''),
    )
    const property = fc.asyncProperty(
      fc.constantFrom(...UNICODE, ...LEGACY),
      fc.array(line, { maxLength: 12, size: 'max' }),
      fc.nat(13),
      fc.constantFrom(undefined, undefined, '|', '||', '\r\n'),
      async ({ charset, prefix, letters, options }, lines, count, separator) => {
        const whole = prefix + lines.map(([length, end]) => letters.repeat(length) + end).join('')
        const text = whole.replace(/^\ufeff/, '')
        const parts = separator
          ? text.split(separator)
          : linesOf(text).map((one) => one.replace(/[\r\n]+$/, ''))
        if (separator && parts.at(-1) === '') parts.pop()
        const last = await openBytes(iconv.encode(whole, charset), [50_001], options).lastLines(count, {
          separator,
        })
        const expected = count === 0 ? [] : parts.slice(-count)
        expect([last.length, last.join('\n') === expected.join('\n')]).toEqual([expected.length, true])
      },
    )
    await fc.assert(property, { numRuns: fc.readConfigureGlobal().numRuns / 5 })
  })
})

const TEXT = `${numbered(50_000).join('\n')}\n`

test('a seekable source is read from its end', async () => {
  const size = 10 ** 12
  let transferred = 0
  const from = (offset, { end } = { end: Infinity }) => ({
    extent: { size, readFrom: from },
    read() {
      const length = Math.min(4096, size - offset, end + 1 - offset)
      const chunk = Buffer.from(Array.from({ length }, (_, index) => ((offset + index) % 4 === 3 ? 10 : 97)))
      offset += length
      transferred += length
      return length > 0 ? chunk : null
    },
  })
  const openHuge = createOpen({ transports: { huge: { modes: ['r'], connect: () => from(0) } } })
  expect(await openHuge('huge://a').lastLines(2)).toEqual(['aaa', 'aaa'])
  expect(transferred).toBeLessThan(100_000)
})

test('a server that ignores Range sends its body once', async () => {
  const { url, requests } = await reply(TEXT, { 'content-length': TEXT.length })
  expect([await open(url).lastLines(1), requests.length]).toEqual([['line 49999'], 1])
})

test('compressed data, a command, a range and a shard have their own last lines', async () => {
  const at = scratch()
  const noise = numbered(50_000).map((line, index) => `${line} ${Math.sin(index)}`)
  expect(await open(at('a.gz', gzipSync(noise.join('\n')))).lastLines(2)).toEqual(noise.slice(-2))
  expect(await open('|printf "a\\nb\\nc"').lastLines(2)).toEqual(['b', 'c'])
  expect(await open(at('a', TEXT), { end: TEXT.length - 12 }).lastLines(1)).toEqual(['line 49998'])
  const shard = { index: 0, count: 2 }
  expect(await open(at('a'), { shard }).lastLines(2)).toEqual(
    (await open(at('a'), { shard }).readLines()).slice(-2),
  )
})

test('only the remaining lines count, and the reader is at the end afterwards', async () => {
  await open(scratch()('a', TEXT), async (reader) => {
    await reader.gets()
    const rest = await reader.lastLines(1e6)
    expect([rest.length, rest[0], reader.position, await reader.gets()]).toEqual([
      49_999,
      'line 1',
      TEXT.length,
      null,
    ])
  })
})

test('invalid bytes before the last lines of a file do not matter', async () => {
  const path = scratch()('a', Buffer.from(`${TEXT}caf\xe9\nlast\n`, 'latin1'))
  expect(await open(path).lastLines(1)).toEqual(['last'])
  await expect(open(path).lastLines(2)).rejects.toThrow(
    `(read from byte ${TEXT.length}) is not valid UTF-8 at line 1`,
  )
})

test('a source that fails is an error, not a short result', async () => {
  await expect(open('|echo a; exit 3').lastLines(1)).rejects.toMatchObject({ exitCode: 3 })
})

test('maxBuffer limits the result, not the source', async () => {
  const path = scratch()('a', TEXT)
  for (const read of [
    (count) => open(path, { maxBuffer: 100 }).lastLines(count),
    (count) => feed([TEXT], { maxBuffer: 100 }).lastLines(count),
  ]) {
    expect(await read(2)).toEqual(['line 49998', 'line 49999'])
    await expect(read(30_000)).rejects.toMatchObject({ code: 'ERR_TOO_LARGE' })
  }
})

test('a stream that is much larger than the heap is read in bounded memory', async () => {
  const code = `const chunk = Buffer.alloc(1e6, 'x'.repeat(99) + '\\n')
    const source = ReadableStream.from(Array(300).fill(chunk))
    console.log((await open(source).lastLines(1000)).length)`
  expect(await runScript(code, { flags: ['--max-old-space-size=40'] })).toEqual(success('1000\n'))
})

test.each([-1, 1.5, '2', undefined])('the count %j is a TypeError', async (count) => {
  await expect(open('data:,a').lastLines(count)).rejects.toThrow(TypeError)
})

test('earlier lines of a small file are not decoded, and may be longer than maxBuffer', async () => {
  const at = scratch()
  expect(await open(at('a', Buffer.from('caf\xe9\nok\n', 'latin1'))).lastLines(1)).toEqual(['ok'])
  expect(await open(at('a', `${'a'.repeat(300_000)}\nb`), { maxBuffer: 1000 }).lastLines(1)).toEqual(['b'])
})

test('a file that has grown since it was opened gives its new last lines', async () => {
  const path = scratch()('a', `${TEXT}half`)
  await open(path, async (reader) => {
    appendFileSync(path, ' done\nnew\n')
    expect(await reader.lastLines(2)).toEqual(['half done', 'new'])
  })
})

test('an end inside a UTF-16 character does not shift the search', async () => {
  const path = scratch()('a', iconv.encode('ਊഊĊ上\n'.repeat(20_000), 'utf-16be'))
  expect(await open(path, { encoding: 'utf-16be', end: 100_004 }).lastLines(2)).toEqual(['ਊഊĊ上', 'ਊഊ'])
})

describe('a log that grows with each request', () => {
  const serveGrowing = (bodyAt) =>
    serveRanges((count) => ({ body: bodyAt(count), headers: { etag: `"${count}"` } }))

  test('is read in its charset, also if many lines are wanted', async () => {
    const { url } = await serveGrowing((count) =>
      iconv.encode(`\ufeff${'hello\r\n'.repeat(90_000 + count)}`, 'utf-16le'),
    )
    expect(await open(url).lastLines(2)).toEqual(['hello', 'hello'])
    expect(await open(url).lastLines(10_000)).toHaveLength(10_000)
  })

  test('is never read from its end if it is compressed', async () => {
    const member = gzipSync(TEXT, { level: 0 })
    const { url } = await serveGrowing((count) => Buffer.concat(Array(count + 1).fill(member)))
    await expect(open(url, { invalid: 'replace' }).lastLines(1)).rejects.toMatchObject({
      code: 'ERR_CHANGED',
    })
  })
})
