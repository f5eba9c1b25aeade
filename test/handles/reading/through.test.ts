import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { PassThrough, Transform } from 'node:stream'
import { text as streamText } from 'node:stream/consumers'
import { gzipSync } from 'node:zlib'
import { parse } from 'csv-parse'
import fc from 'fast-check'
import iconv from 'iconv-lite'
import { describe, expect, test } from 'vitest'
import { open } from '../../../src/index.js'
import { chunkSizes, collect, feed, never, numbered, scratch, splitInto, until } from '../../helpers/index.js'
import { reply } from '../../helpers/servers.js'
import { encodedTexts, LEGACY, textBetween, UNICODE } from './sources.js'

const TRANSFORMS = {
  Node: (change = (piece) => piece) =>
    new Transform({
      objectMode: true,
      transform: (piece, _, done) =>
        void Promise.resolve(piece)
          .then(change)
          .then((result) => done(null, result), done),
    }),
  web: (change = (piece) => piece) =>
    new TransformStream({ transform: async (piece, output) => output.enqueue(await change(piece)) }),
}

describe('csv-parse reads a gzip file in windows-1252', () => {
  const rows = numbered(20_000).map((name) => ({ name: `${name} café\r\nau lait`, price: '3 €' }))
  const csv = `name,price\r\n${rows.map(({ name, price }) => `"${name}",${price}\r\n`).join('')}`
  const bytes = gzipSync(iconv.encode(csv, 'windows-1252'))

  test.each([
    ['a file', () => [scratch()('prices.csv.gz', bytes), {}]],
    ['a URL', async () => [`${(await reply(bytes)).url}/prices.csv.gz`, {}]],
    [
      'a zip member',
      () => {
        const at = scratch()
        at('prices.csv.gz', bytes)
        execFileSync('zip', ['-q', 'all.zip', 'prices.csv.gz', 'other.txt'], {
          cwd: at('other.txt', 'x').slice(0, -9),
        })
        return [at('all.zip'), { member: 'prices.csv.gz' }]
      },
    ],
  ])('from %s', async (_, prepare) => {
    const [spec, options] = await prepare()
    const output = open(spec, { ...options, encoding: 'windows-1252' }).through(parse({ columns: true }))
    expect(await collect(output)).toEqual({ items: rows })
  })
})

describe.each(Object.entries(TRANSFORMS))('a %s transform', (_, create) => {
  test('gets any text in whole characters, however it is split', async () => {
    const property = fc.asyncProperty(
      encodedTexts([...UNICODE, ...LEGACY]),
      chunkSizes,
      async (text, sizes) => {
        const { items, error } = await collect(
          feed(splitInto(text.bytes, sizes), text.options).through(create()),
        )
        expect([items.join(''), items.every((piece) => piece.isWellFormed()), error]).toEqual([
          textBetween(text.characters, 0),
          true,
          undefined,
        ])
      },
    )
    await fc.assert(property)
  })

  test('delivers its output before a failure of the source, also to a slow consumer', async () => {
    const error = new Error('truncated')
    const received = []
    const consume = async () => {
      for await (const piece of feed(['a\n', 'b\n', 'c\n', error]).through(create())) {
        await new Promise((resolve) => setTimeout(resolve, 5))
        received.push(piece)
      }
    }
    await expect(consume()).rejects.toBe(error)
    expect(received.join('')).toBe('a\nb\nc\n')
  })

  test('passes on its own error, and the source is closed', async () => {
    const source = new PassThrough()
    source.write('a\n')
    const error = new Error('bad row')
    expect(await collect(open(source).through(create(() => Promise.reject(error))))).toEqual({
      items: [],
      error,
    })
    expect(source.destroyed).toBe(true)
  })

  test('a break closes a source that is waiting', async () => {
    const source = new PassThrough()
    source.write('this line has no end yet')
    const output = open(source).through(create())
    for await (const piece of output) if (piece === 'this line has no end yet') break
    await until(() => output.closed)
    expect(source.destroyed).toBe(true)
  })

  test('reports a failure to open, and a failed command', async () => {
    expect((await collect(open(scratch()('missing')).through(create()))).error.code).toBe('ENOENT')
    expect(await collect(open('|echo a; exit 3').through(create()))).toMatchObject({
      items: ['a\n'],
      error: { exitCode: 3 },
    })
  })

  test('does not read ahead of its consumer without limit', async () => {
    let produced = 0
    const endless = new ReadableStream({ pull: (output) => output.enqueue(`${produced++}\n`) })
    const output = open(endless).through(create())
    await once(output, 'readable')
    for (let turn = 0; turn < 200; turn++) await new Promise(setImmediate)
    expect(produced).toBeLessThan(100)
    output.destroy()
  })
})

test('rows before a parse error are delivered first', async () => {
  const { items, error } = await collect(feed(['a,b\nc,d\ne\nf,g\n', never]).through(parse()))
  expect([items.length, error.code]).toEqual([2, 'CSV_RECORD_INCONSISTENT_FIELDS_LENGTH'])
})

test('a parser that stops early ends the output and closes the source', async () => {
  const reader = await open('|yes a,b')
  expect(await collect(reader.through(parse({ to: 2 })))).toEqual({
    items: [
      ['a', 'b'],
      ['a', 'b'],
    ],
  })
  await until(() => reader.closed)
})

test('invalid bytes name their line, after the text before it', async () => {
  const valid = `${numbered(30_000).join('\r\n')}\r`
  const path = scratch()('a', Buffer.from(`${valid}caf\xe9\n`, 'latin1'))
  const { items, error } = await collect(open(path).through(TRANSFORMS.Node()))
  expect([items.join('') === valid, error.code, error.lineNumber]).toEqual([true, 'ERR_DECODE', 30_001])
})

test('a line is not limited by maxBuffer, and a byte transform gives bytes', async () => {
  const line = 'é'.repeat(200_000)
  const output = open(scratch()('a', line), { maxBuffer: 1000 }).through(new PassThrough())
  expect([output.readableObjectMode, (await streamText(output)) === line]).toEqual([false, true])
})

test('on a handle it continues from the position', async () => {
  const rows = await open('data:,title%0Aa,b%0A', async (reader) => {
    await reader.gets()
    return reader.through(parse()).toArray()
  })
  expect(rows).toEqual([['a', 'b']])
})

test('anything but a transform is a TypeError, and the source is closed', async () => {
  const source = new PassThrough()
  expect(() => open(source).through(parse)).toThrow(/transform stream, got a function/)
  await until(() => source.destroyed)
})

test('one very long ISO-2022-JP run is read, by a transform and with a separator', async () => {
  const run = (count) => Buffer.from(`\x1b$B${'F|'.repeat(count)}\x1b(B|a`, 'latin1')
  const options = { encoding: 'iso-2022-jp' }
  const output = feed(splitInto(run(50_000), [1]), options).through(new PassThrough())
  expect((await streamText(output)) === `${'日'.repeat(50_000)}|a`).toBe(true)
  const lines = await feed([run(5e6)], options).readLines({ separator: '|' })
  expect(lines.map(({ length }) => length)).toEqual([5e6, 1])
}, 120_000)

test('undeclared ISO-2022-JP is refused even if its escape sequence is split between chunks', async () => {
  const chunks = ['a'.repeat(2000), '\x1b', '$', 'BF|\x1b(B']
  expect((await collect(feed(chunks).through(new PassThrough()))).error.code).toBe('ERR_DECODE')
})

test('a transform that has been used already is a TypeError', async () => {
  const parser = parse()
  await open('data:,a').through(parser).toArray()
  expect(() => open('data:,a').through(parser)).toThrow('Create a new one')
})

test('a web transform can terminate early, but cannot produce null', async () => {
  const emit = (action) =>
    open('|yes').through(new TransformStream({ transform: (_, output) => action(output) }))
  expect(await collect(emit((output) => [output.enqueue(1), output.enqueue(2), output.terminate()]))).toEqual(
    { items: [1, 2] },
  )
  const { items, error } = await collect(emit((output) => [output.enqueue(1), output.enqueue(null)]))
  expect([items, error.message]).toEqual([[1], expect.stringContaining('produced null')])
})

test.each(Object.entries(TRANSFORMS))(
  'the signal interrupts a %s transform that is stuck',
  async (_, create) => {
    const controller = new AbortController()
    const stuck = create(() => {
      controller.abort()
      return never
    })
    const { error } = await collect(open('data:,a', { signal: controller.signal }).through(stuck))
    expect(error).toBe(controller.signal.reason)
  },
)
