// The Node stream and the read methods share one position, and one failure.
import { once } from 'node:events'
import { readdirSync } from 'node:fs'
import { PassThrough } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { gzipSync } from 'node:zlib'
import { parse } from 'csv-parse'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { open } from '../../../src/index.js'
import {
  chunkSizes,
  collect,
  failure,
  feed,
  numbered,
  read,
  runScript,
  scratch,
  splitInto,
} from '../../helpers/index.js'

describe('after setEncoding()', () => {
  const pieces = ['61', '0a', 'c3a9', 'e697a5', 'f09f9880', 'ff', 'e697', '3dd800de']
  const anyBytes = fc
    .array(fc.constantFrom(...pieces), { maxLength: 30, size: 'max' })
    .map((parts) => Buffer.from(parts.join(''), 'hex'))
  const encodings = fc.constantFrom(
    'utf8',
    'utf8',
    'utf16le',
    'latin1',
    'ascii',
    'hex',
    'base64',
    'base64url',
  )

  test('the stream gives the text that Node would', async () => {
    const property = fc.asyncProperty(anyBytes, chunkSizes, encodings, async (bytes, sizes, encoding) => {
      const reader = (await feed(splitInto(bytes, sizes))).setEncoding(encoding)
      expect((await collect(reader)).items.join('')).toBe(bytes.toString(encoding))
    })
    await fc.assert(property)
  })

  test('any mix of read() and bytes() accounts for every byte once', async () => {
    const steps = fc.array(
      fc.tuple(fc.constantFrom('read', 'read', 'bytes', 'unshift'), fc.integer({ min: 1, max: 4 })),
    )
    const property = fc.asyncProperty(
      anyBytes,
      chunkSizes,
      encodings,
      steps,
      async (bytes, sizes, encoding, plan) => {
        const reader = (await feed(splitInto(bytes, sizes))).setEncoding(encoding)
        // These many characters always stand for whole bytes.
        const group = { hex: 2, base64: 4, base64url: 4 }[encoding] ?? 1
        for (const [kind, count] of plan) {
          const start = reader.position
          if (kind === 'bytes') {
            expect(await reader.bytes(count)).toEqual(bytes.subarray(start, start + count))
            continue
          }
          let text = reader.read(count * group) ?? ''
          if (encoding === 'utf8' && !text.isWellFormed()) text += reader.read(1)
          expect(bytes.toString(encoding, start, reader.position)).toBe(text)
          const isLossless = Buffer.from(text, encoding).equals(bytes.subarray(start, reader.position))
          if (kind === 'unshift' && isLossless) {
            reader.unshift(text, encoding)
            expect(reader.position).toBe(start)
          }
          await new Promise(setImmediate)
        }
        const { position } = reader
        expect(await reader.bytes()).toEqual(bytes.subarray(position))
      },
    )
    await fc.assert(property, { numRuns: 4 * fc.readConfigureGlobal().numRuns })
  })

  test('a line continues where read() stopped, even if a chunk ends inside a character', async () => {
    const reader = (await feed(splitInto(Buffer.from('abcdé\nrest'), [5]))).setEncoding('utf8')
    await once(reader, 'readable')
    expect([reader.read(3), reader.position, await reader.gets(), await reader.text()]).toEqual([
      'abc',
      3,
      'dé',
      'rest',
    ])
  })

  test('bytes that the stream already held are decoded too', async () => {
    const reader = await feed(splitInto(Buffer.from('abé日'), [3]))
    await once(reader, 'readable')
    expect(String(reader.read(1))).toBe('a')
    expect((await collect(reader.setEncoding('utf8'))).items.join('')).toBe('bé日')
  })
})

describe('a block that waits for a pipe from a reader that fails', () => {
  const truncated = () => {
    const bytes = gzipSync(numbered(5000).join('\n'))
    return scratch()('a.gz', bytes.subarray(0, -8))
  }
  const options = { compression: 'auto' }

  test('gets the rows, and then the error', async () => {
    let rows = 0
    let unwound = false
    const block = async (reader) => {
      try {
        for await (const row of reader.pipe(parse())) {
          if (++rows % 1000 === 0) await new Promise((resolve) => setTimeout(resolve, 2, row))
        }
      } finally {
        unwound = true
      }
    }
    const { code } = await failure(open(truncated(), options, block))
    expect([code, rows, unwound]).toEqual(['ERR_TRUNCATED', 4999, true])
  })

  test.each([
    ['a chain of pipes', (reader) => buffer(reader.pipe(new PassThrough()).pipe(new PassThrough()))],
    ['an end event', (reader) => new Promise((resolve) => reader.on('data', () => {}).on('end', resolve))],
    ['a parser whose error it ignores', (reader) => collect(reader.pipe(parse()))],
  ])('rejects when it waits for %s', async (_, block) => {
    await expect(open(truncated(), options, block)).rejects.toMatchObject({ code: 'ERR_TRUNCATED' })
  })

  test('rejects when the signal aborts', async () => {
    const controller = new AbortController()
    const block = (reader) => reader.pipe(parse()).forEach(() => controller.abort())
    await expect(open('|yes', { signal: controller.signal }, block)).rejects.toMatchObject({
      name: 'AbortError',
    })
  })

  test('is left alone if it listens for the error', async () => {
    const destination = new PassThrough().resume()
    const block = async (reader) => {
      reader.pipe(destination)
      const [error] = await once(reader, 'error')
      for (let turn = 0; turn < 100; turn++) await new Promise(setImmediate)
      return error.code
    }
    expect([await open(truncated(), options, block), destination.destroyed]).toEqual(['ERR_TRUNCATED', false])
  })
})

describe('the promise that open() returns', () => {
  test('still gives the handle after a shortcut, and the shortcut closes it', async () => {
    const opening = open('data:text/csv,a%0Ab')
    for await (const line of opening.lines()) {
      expect([line, (await opening).contentType]).toEqual(['a', 'text/csv'])
      break
    }
    await expect((await opening).gets()).rejects.toMatchObject({ code: 'ERR_CLOSED' })
    expect((await opening).destroyed).toBe(true)

    const finished = open('|echo a')
    expect([await finished.text(), (await finished).exitCode]).toEqual(['a\n', 0])
  })

  test('is a Promise, and its shortcuts work when they are detached or called late', async () => {
    const opening = open('data:,a')
    const { text } = opening
    await opening
    expect([opening instanceof Promise, await text()]).toEqual([true, 'a'])
  })

  test('a shortcut is stopped by the signal', async () => {
    const controller = new AbortController()
    const reading = open('|yes', { signal: controller.signal }).eachLine(() => controller.abort())
    await expect(reading).rejects.toMatchObject({ name: 'AbortError' })
  })
})

describe('in r+, a write that is awaited has happened', () => {
  const WRITES = {
    puts: (file) => file.puts(42),
    print: (file) => file.print('42\n'),
    write: (file) => new Promise((resolve) => file.write('42\n', resolve)),
  }

  test.each(Object.entries(WRITES))('%s after calls that are not awaited', async (_, write) => {
    const at = scratch()
    for (const readFirst of [(file) => file.text(), (file) => void file.text()]) {
      await open(at('counter', '41 and more\n'), 'r+', async (counter) => {
        await readFirst(counter)
        void counter.seek(0)
        await write(counter)
        await counter.truncate(counter.position)
      })
      expect(read(at('counter'))).toBe('42\n')
    }
  })

  test('the position is up to date even if neither the seek nor the write is awaited', async () => {
    const path = scratch()('counter', '41 and more\n')
    await open(path, 'r+', async (counter) => {
      await counter.text()
      void counter.seek(0)
      void counter.puts(42)
      await counter.truncate(counter.position)
    })
    expect(read(path)).toBe('42\n')
  })
})

test('half a surrogate pair can be put back after setEncoding()', async () => {
  const reader = (await open('data:,😀abc')).setEncoding('utf8')
  await once(reader, 'readable')
  reader.unshift(reader.read(1))
  expect([reader.position, await reader.text()]).toEqual([0, '😀abc'])
})

test('the position stays the same when the reader is closed', async () => {
  const reader = await open(scratch()('a', numbered(1000).join('\n')))
  await reader.gets()
  await reader.close()
  expect(reader.position).toBe(7)
})

test('a block that does not wait for its pipe gets a warning', async () => {
  const { stderr } = await runScript(`await open('data:,a', (reader) => void reader.pipe(process.stdout))`)
  expect(stderr).toContain('before pipe() had delivered anything')
})

test.each(['lines', 'jsonLines'])(
  '%s() closes its source after an error that a handle would survive',
  async (method) => {
    const path = scratch()('a.gz', gzipSync('1\n'.repeat(100_000), { level: 0 }))
    const before = readdirSync('/dev/fd').length
    expect((await collect(open(path, { start: 50 })[method]())).error.code).toBe('ERR_NOT_SEEKABLE')
    expect(readdirSync('/dev/fd').length).toBe(before)
  },
)
