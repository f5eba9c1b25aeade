import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { Duplex, PassThrough, Readable } from 'node:stream'
import { buffer, text } from 'node:stream/consumers'
import { finished, pipeline } from 'node:stream/promises'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { open, sh } from '../../src/index.js'
import { chunkSizes, collect, splitInto, failure, feed, never, numbered, scratch } from '../helpers/index.js'

const lineText = fc
  .array(fc.constantFrom('a', 'bc', 'é', '日', '😀', '\n', '\r', '\r\n', '|'), { maxLength: 40 })
  .map((parts) => parts.join(''))
const withEnds = (whole) => whole.match(/[^\r\n]*(\r\n|\r|\n)|[^\r\n]+/g) ?? []
const chomped = (line) => line.replace(/\r?\n$|\r$/, '')

describe('lines', () => {
  test('every chunking of a text gives the same lines', async () => {
    const bytes = Buffer.from('é\r\n\r😀\n\rb')
    for (let cuts = 0; cuts < 2 ** (bytes.length - 1); cuts++) {
      const chunks = [[]]
      bytes.forEach((byte, index) => (chunks.at(-1).push(byte), (cuts >> index) & 1 && chunks.push([])))
      expect(await feed(chunks).readLines()).toEqual(['é', '', '😀', '', 'b'])
      expect(await feed(chunks).readLines({ chomp: false })).toEqual(['é\r\n', '\r', '😀\n', '\r', 'b'])
    }
  })

  test.each(['utf8', 'utf16le'])('any text in %s splits as a whole string would', async (encoding) => {
    const separators = fc.constantFrom('|', '\n', '\r\n', 'aa', '日', '\n\n')
    const property = fc.asyncProperty(lineText, chunkSizes, separators, async (whole, sizes, separator) => {
      const lines = (options) =>
        feed(splitInto(Buffer.from(whole, encoding), sizes), { encoding }).readLines(options)
      expect(await lines({ chomp: false })).toEqual(withEnds(whole))
      expect(await lines()).toEqual(withEnds(whole).map(chomped))
      expect(await lines({ separator })).toEqual(
        whole.split(separator).filter((line, index, all) => line || index < all.length - 1),
      )
      expect((await lines({ separator, chomp: false })).join('')).toBe(whole)
    })
    await fc.assert(property)
  })

  test.each(['a\n', 'a\r', '\n'])('%j is delivered without waiting for more', async (chunk) => {
    expect(await (await feed([chunk, never])).gets()).toBe(chomped(chunk))
  })

  test('overlapping calls are answered in order, and the end is null from then on', async () => {
    const reader = await feed(['a\nb', '\nc'])
    expect(await Promise.all([1, 2, 3, 4, 5].map(() => reader.gets()))).toEqual(['a', 'b', 'c', null, null])
    expect(reader.lineNumber).toBe(3)
    await finished(reader)
    expect(await reader.gets()).toBe(null)
  })

  test('eachLine waits for a promise, and its callback may read too', async () => {
    const reader = await feed(['a\n1\nb\n2\n'])
    const pairs = []
    await reader.eachLine(async (key) => pairs.push([key, await reader.gets()]))
    expect(pairs).toEqual([
      ['a', '1'],
      ['b', '2'],
    ])
  })

  test('a large file with long and short lines comes whole', async () => {
    const lines = numbered(200_000).map((line, index) => (index % 50_000 ? line : 'é'.repeat(700_000)))
    expect((await open(scratch()('big', lines.join('\r\n'))).readLines()).join()).toBe(lines.join())
  })

  test('wrong options are refused, and the handle reads on', async () => {
    const reader = await feed(['a\n'])
    await expect(reader.gets({ separator: '' })).rejects.toThrow(/'separator'/)
    await expect(reader.gets({ chop: true })).rejects.toThrow(/'chop'/)
    expect(await reader.gets()).toBe('a')
  })
})

describe('one position', () => {
  test('a header by gets(), then binary data by pipe', async () => {
    const body = Buffer.from(Array.from({ length: 300_000 }, (_, index) => (index * 7 + 255) % 256))
    const reader = await open(scratch()('image', Buffer.concat([Buffer.from('P5 é\r\n'), body])))
    expect(await reader.gets()).toBe('P5 é')
    expect((await buffer(reader.pipe(new PassThrough()))).equals(body)).toBe(true)
  })

  test('any mix of reads accounts for every byte once', async () => {
    const steps = fc.array(
      fc.oneof(fc.constantFrom('gets', 'lines', 'read', 'unshift', 'split'), fc.integer({ min: 1, max: 9 })),
    )
    const ascii = lineText.map((whole) => whole.replace(/[^\s!-~]/g, 'x'))
    const property = fc.asyncProperty(
      ascii,
      chunkSizes,
      steps,
      fc.constantFrom('bytes', 'text', 'stream'),
      async (whole, sizes, plan, last) => {
        const reader = await feed(splitInto(Buffer.from(whole), sizes))
        let rest = whole
        const expectLine = (line) => {
          const [next] = withEnds(rest)
          expect(line).toBe(next === undefined ? null : chomped(next))
          rest = rest.slice(next?.length ?? 0)
        }
        for (const step of plan) {
          if (step === 'gets') expectLine(await reader.gets())
          else if (step === 'lines') {
            for await (const line of reader.lines()) {
              expectLine(line)
              break
            }
          } else {
            const taken =
              step === 'split'
                ? await reader.gets({ separator: '|', chomp: false })
                : reader.read(Number(step) || undefined)
            expect(rest.startsWith(String(taken ?? ''))).toBe(true)
            if (step === 'unshift' && taken) reader.unshift(taken)
            else rest = rest.slice(taken?.length ?? 0)
            await new Promise(setImmediate)
          }
        }
        expect(String(await (last === 'stream' ? buffer(reader) : reader[last]()))).toBe(rest)
      },
    )
    await fc.assert(property, { numRuns: 1000 })
  })

  test.each([
    ['file', 'none'],
    ['file', 'gzip'],
    ['command', 'none'],
    ['command', 'gzip'],
  ])(
    'memory that lines are done with is reused, but never a kept chunk (%s, %s)',
    async (kind, compression) => {
      const lines = Array.from({ length: 60_000 }, (_, index) =>
        createHash('sha512').update(String(index)).digest('hex'),
      )
      const path = scratch()('big')
      await open(path, 'w', { compression }, (out) => out.puts(lines))
      const reader = await open(kind === 'file' ? path : sh`cat ${path}`)
      const pieces = []
      for (let line; (line = await reader.gets({ chomp: false }));) {
        pieces.push(Buffer.from(line))
        if (reader.lineNumber % 13_000 === 0) pieces.push(reader.read(100) ?? Buffer.alloc(0))
      }
      expect(String(Buffer.concat(pieces)) === `${lines.join('\n')}\n`).toBe(true)
    },
  )

  test('a paused data listener does not see the bytes of a line', async () => {
    const reader = await feed(['one', 'a\nb', 'c'])
    const seen = []
    reader.on('data', (chunk) => seen.push(String(chunk)) === 1 && reader.pause())
    await once(reader, 'pause')
    expect(await reader.gets()).toBe('a')
    await finished(reader.resume())
    expect(seen.join('')).toBe('onebc')
  })
})

describe('as a Node stream', () => {
  test('it works with pipeline, toWeb, finished and Duplex.from', async () => {
    expect(await pipeline(await feed(['a', 'b']), text)).toBe('ab')
    expect(await new Response(Readable.toWeb(await feed(['a', 'b']))).text()).toBe('ab')
    expect(await text(Duplex.from(await feed(['a', 'b'])))).toBe('ab')
    await expect(finished((await feed(['a'])).resume())).resolves.toBeUndefined()
  })

  test('setEncoding joins a character that is cut between chunks', async () => {
    const reader = (await feed(splitInto(Buffer.from('😀é'), [1]))).setEncoding('utf8')
    expect((await collect(reader)).items.join('')).toBe('😀é')
  })

  test.each([[[]], [[new Error('cut')]]])('read(size) gives what is left at the end (%s)', async (ending) => {
    const reader = await feed(['ab', 'cde', ...ending])
    const records = []
    reader.on('readable', () => {
      for (let record; (record = reader.read(3));) records.push(String(record))
    })
    expect(await finished(reader).catch((error) => error)).toBe(ending[0])
    expect(records).toEqual(['abc', 'de'])
  })

  test('chunks may be kept', async () => {
    const content = numbered(400_000).join('\n')
    expect(Buffer.concat(await (await open(scratch()('a', content))).toArray()).toString() === content).toBe(
      true,
    )
  })
})

describe('failure', () => {
  const error = new Error('cut')

  test('what came before it is delivered first, but half a line is no line', async () => {
    expect(await collect(feed(['a\nb\nhal', error]).lines())).toEqual({ items: ['a', 'b'], error })
    expect(await collect(await feed(['a', 'b', error]))).toEqual({
      items: [Buffer.from('a'), Buffer.from('b')],
      error,
    })
    expect(await collect(feed(['a\rb\r', error]).lines({ chomp: false }))).toEqual({
      items: ['a\r', 'b\r'],
      error,
    })
    expect(await failure(feed(['a', error]).text())).toBe(error)
  })

  test('with nobody listening, close() reports it, once', async () => {
    const reader = await feed([error])
    await new Promise((resolve) => reader.resume().on('close', resolve))
    expect(await failure(reader.close())).toBe(error)
    await reader.close()
  })

  test('a block that has dealt with it is not failed by it', async () => {
    expect(await open('|exit 1', (reader) => reader.text().catch(() => 'handled'))).toBe('handled')
  })

  test('a write to a reader names the cause', async () => {
    const reader = await feed([])
    expect(() => reader.write('x')).toThrow(/on a reader/)
    expect(() => reader.puts('x')).toThrow(/mode 'w'/)
  })
})

describe('maxBuffer', () => {
  const tooLarge = { code: 'ERR_TOO_LARGE', message: expect.stringContaining('maxBuffer') }

  test('it bounds a line, after the lines before it', async () => {
    expect(await collect(feed(['abcd\nabcde\n'], { maxBuffer: 4 }).lines())).toMatchObject({
      items: ['abcd'],
      error: tooLarge,
    })
  })

  test.each(['text', 'bytes', 'json', 'readLines'])('it bounds %s()', async (method) => {
    await expect(open('|yes', { maxBuffer: 1000 })[method]()).rejects.toMatchObject(tooLarge)
  })

  test('it does not bound streaming', async () => {
    expect((await collect(feed([numbered(1000).join('\n')], { maxBuffer: 10 }).lines())).items).toHaveLength(
      1000,
    )
  })
})
