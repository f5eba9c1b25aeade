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
const splitKeepingEnds = (content) => content.match(/[^\r\n]*(\r\n|\r|\n)|[^\r\n]+/g) ?? []
const chomped = (line) => line.replace(/\r?\n$|\r$/, '')

describe('lines', () => {
  test('the lines are the same wherever the chunks are split', async () => {
    const bytes = Buffer.from('é\r\n\r😀\n\rb')
    // Each bit of `splits` says whether a new chunk starts after that byte.
    for (let splits = 0; splits < 2 ** (bytes.length - 1); splits++) {
      const chunks = [[]]
      bytes.forEach((byte, index) => {
        chunks.at(-1).push(byte)
        if ((splits >> index) & 1) chunks.push([])
      })
      expect(await feed(chunks).readLines()).toEqual(['é', '', '😀', '', 'b'])
      expect(await feed(chunks).readLines({ chomp: false })).toEqual(['é\r\n', '\r', '😀\n', '\r', 'b'])
    }
  })

  test.each(['utf8', 'utf16le'])(
    'any text in %s is split into the same lines as a string would be',
    async (encoding) => {
      const separators = fc.constantFrom('|', '\n', '\r\n', 'aa', '日', '\n\n')
      const property = fc.asyncProperty(
        lineText,
        chunkSizes,
        separators,
        async (content, sizes, separator) => {
          const lines = (options) =>
            feed(splitInto(Buffer.from(content, encoding), sizes), { encoding }).readLines(options)
          expect(await lines({ chomp: false })).toEqual(splitKeepingEnds(content))
          expect(await lines()).toEqual(splitKeepingEnds(content).map(chomped))
          expect(await lines({ separator })).toEqual(
            content.split(separator).filter((line, index, all) => line || index < all.length - 1),
          )
          expect((await lines({ separator, chomp: false })).join('')).toBe(content)
        },
      )
      await fc.assert(property)
    },
  )

  test.each(['a\n', 'a\r', '\n'])('the line %j is returned without waiting for more data', async (chunk) => {
    expect(await (await feed([chunk, never])).gets()).toBe(chomped(chunk))
  })

  test('concurrent gets() calls resolve in order, and return null after the end', async () => {
    const reader = await feed(['a\nb', '\nc'])
    expect(await Promise.all([1, 2, 3, 4, 5].map(() => reader.gets()))).toEqual(['a', 'b', 'c', null, null])
    expect(reader.lineNumber).toBe(3)
    await finished(reader)
    expect(await reader.gets()).toBe(null)
  })

  test('eachLine awaits its callback, and the callback may read too', async () => {
    const reader = await feed(['a\n1\nb\n2\n'])
    const pairs = []
    await reader.eachLine(async (key) => pairs.push([key, await reader.gets()]))
    expect(pairs).toEqual([
      ['a', '1'],
      ['b', '2'],
    ])
  })

  test('a large file with long and short lines is read completely', async () => {
    const lines = numbered(200_000).map((line, index) => (index % 50_000 ? line : 'é'.repeat(700_000)))
    expect((await open(scratch()('big', lines.join('\r\n'))).readLines()).join()).toBe(lines.join())
  })

  test('invalid options are rejected, and the handle stays usable', async () => {
    const reader = await feed(['a\n'])
    await expect(reader.gets({ separator: '' })).rejects.toThrow(/'separator'/)
    await expect(reader.gets({ chop: true })).rejects.toThrow(/'chop'/)
    expect(await reader.gets()).toBe('a')
  })
})

describe('all reads share one position', () => {
  test('gets() can read a header, and pipe() the binary data after it', async () => {
    const body = Buffer.from(Array.from({ length: 300_000 }, (_, index) => (index * 7 + 255) % 256))
    const reader = await open(scratch()('image', Buffer.concat([Buffer.from('P5 é\r\n'), body])))
    expect(await reader.gets()).toBe('P5 é')
    expect((await buffer(reader.pipe(new PassThrough()))).equals(body)).toBe(true)
  })

  test('any mix of reads returns every byte exactly once', async () => {
    const steps = fc.array(
      fc.oneof(fc.constantFrom('gets', 'lines', 'read', 'unshift', 'split'), fc.integer({ min: 1, max: 9 })),
    )
    const ascii = lineText.map((content) => content.replace(/[^\s!-~]/g, 'x'))
    const property = fc.asyncProperty(
      ascii,
      chunkSizes,
      steps,
      fc.constantFrom('bytes', 'text', 'stream'),
      async (content, sizes, plan, last) => {
        const reader = await feed(splitInto(Buffer.from(content), sizes))
        let rest = content
        const expectLine = (line) => {
          const [next] = splitKeepingEnds(rest)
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
    'buffers are reused after their lines are read, but never one that the caller keeps (%s, %s)',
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
    reader.on('data', (chunk) => {
      seen.push(String(chunk))
      if (seen.length === 1) reader.pause()
    })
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

  test('setEncoding joins a character that is split across chunks', async () => {
    const reader = (await feed(splitInto(Buffer.from('😀é'), [1]))).setEncoding('utf8')
    expect((await collect(reader)).items.join('')).toBe('😀é')
  })

  test.each([[[]], [[new Error('connection dropped')]]])(
    'read(size) returns the remaining bytes at the end (%s)',
    async (ending) => {
      const reader = await feed(['ab', 'cde', ...ending])
      const records = []
      reader.on('readable', () => {
        for (let record; (record = reader.read(3));) records.push(String(record))
      })
      expect(await finished(reader).catch((error) => error)).toBe(ending[0])
      expect(records).toEqual(['abc', 'de'])
    },
  )

  test('chunks stay valid if the caller keeps them', async () => {
    const content = numbered(400_000).join('\n')
    expect(Buffer.concat(await (await open(scratch()('a', content))).toArray()).toString() === content).toBe(
      true,
    )
  })
})

describe('a read error', () => {
  const error = new Error('connection dropped')

  test('comes after the earlier data, and an incomplete last line is dropped', async () => {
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

  test('is reported once by close() if nothing was listening', async () => {
    const reader = await feed([error])
    await new Promise((resolve) => reader.resume().on('close', resolve))
    expect(await failure(reader.close())).toBe(error)
    await reader.close()
  })

  test('does not fail a block that has caught it', async () => {
    expect(await open('|exit 1', (reader) => reader.text().catch(() => 'handled'))).toBe('handled')
  })

  test('from writing to a reader explains the cause', async () => {
    const reader = await feed([])
    expect(() => reader.write('x')).toThrow(/on a reader/)
    expect(() => reader.puts('x')).toThrow(/mode 'w'/)
  })
})

describe('maxBuffer', () => {
  const tooLarge = { code: 'ERR_TOO_LARGE', message: expect.stringContaining('maxBuffer') }

  test('it limits the length of a line, and the earlier lines are still returned', async () => {
    expect(await collect(feed(['abcd\nabcde\n'], { maxBuffer: 4 }).lines())).toMatchObject({
      items: ['abcd'],
      error: tooLarge,
    })
  })

  test.each(['text', 'bytes', 'json', 'readLines'])('it limits %s()', async (method) => {
    await expect(open('|yes', { maxBuffer: 1000 })[method]()).rejects.toMatchObject(tooLarge)
  })

  test('it does not limit streaming', async () => {
    expect((await collect(feed([numbered(1000).join('\n')], { maxBuffer: 10 }).lines())).items).toHaveLength(
      1000,
    )
  })
})
