import { randomBytes } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { buffer } from 'node:stream/consumers'
import { brotliCompressSync, brotliDecompressSync, constants, gunzipSync, gzipSync } from 'node:zlib'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { open, sh } from '../../src/index.js'
import { collect, splitInto, failure, feed, never, numbered, read, scratch } from '../helpers/index.js'
import { reply } from '../helpers/servers.js'

const lines = numbered(20_000)
const content = `${lines.join('\n')}\n`
const compressed = gzipSync(content)

describe('without the compression option', () => {
  test('text methods decompress data from every kind of source', async () => {
    const path = scratch()('no-extension', compressed)
    for (const spec of [
      path,
      sh`cat ${path}`,
      (await reply(compressed)).url,
      `data:;base64,${compressed.toString('base64')}`,
    ]) {
      expect(await open(spec).text()).toBe(content)
    }
  })

  test('byte methods and writers leave the bytes unchanged', async () => {
    const at = scratch()
    expect((await open(at('a.gz', compressed)).bytes()).equals(compressed)).toBe(true)
    expect((await buffer(await open(at('a.gz')))).equals(compressed)).toBe(true)
    await open(at('b.gz'), 'w', (out) => out.print('plain'))
    expect(read(at('b.gz'))).toBe('plain')
  })

  test('text that starts like a compression signature is read as text', async () => {
    for (const text of ['BZh9 is no bzip2', '(', 'P*M']) {
      expect(await feed(splitInto(Buffer.from(text), [1])).text()).toBe(text)
    }
  })
})

test("compression: 'none' turns decompression off", async () => {
  await expect(feed([compressed], { compression: 'none' }).text()).rejects.toMatchObject({
    code: 'ERR_DECODE',
  })
})

test.each([
  ['a.GZ', gunzipSync],
  ['a.tgz', gunzipSync],
  ['a.Br', brotliDecompressSync],
  ['a.txt', (bytes) => bytes],
])(
  "compression: 'auto' picks the format of %s by its extension, and reads it back",
  async (name, decompress) => {
    const path = scratch()(name)
    for (const text of ['', content]) {
      await open(path, 'w', { compression: 'auto' }, (out) => out.print(text))
      expect(String(decompress(readFileSync(path)))).toBe(text)
      expect(String(await open(path, { compression: 'auto' }).bytes())).toBe(text)
    }
  },
)

test('appending adds a gzip member, even after an abort, and reading returns all members', async () => {
  const path = scratch()('log.gz')
  const options = { compression: 'gzip' }
  await failure(
    open(path, 'a', options, async (out) => {
      out.puts(lines)
      throw new Error('no')
    }),
  )
  await open(path, 'a', options, (out) => out.puts('more'))
  expect(String(gunzipSync(readFileSync(path)))).toBe(`${content}more\n`)
  expect(await open(path).text()).toBe(`${content}more\n`)
})

test('appending to a brotli file throws and leaves the file unchanged', async () => {
  const path = scratch()('a.br', brotliCompressSync('x'))
  await expect(open(path, 'a', { compression: 'auto' })).rejects.toMatchObject({
    code: 'ERR_UNSUPPORTED_MODE',
  })
  expect(await open(path, { compression: 'auto' }).text()).toBe('x')
})

test('members after zero padding are read, at any chunk size', async () => {
  const bytes = Buffer.concat([gzipSync('a'), gzipSync('b'), Buffer.alloc(9), gzipSync('c'), Buffer.alloc(3)])
  for (const size of [1, 2, 7, 21, 999]) expect(await feed(splitInto(bytes, [size])).text()).toBe('abc')
})

test('flush() makes the written data readable, and a line is returned as soon as it is decompressed', async () => {
  const path = scratch()('log.gz')
  await open(path, 'w', { compression: 'gzip' }, async (out) => {
    out.puts('now')
    await out.flush()
    expect(String(gunzipSync(readFileSync(path), { finishFlush: constants.Z_SYNC_FLUSH }))).toBe('now\n')
    const reader = await feed([readFileSync(path), never])
    expect(await reader.gets()).toBe('now')
    await reader.close()
  })
})

test('incompressible data round-trips', async () => {
  const path = scratch()('a.gz')
  const noise = randomBytes(5_000_000)
  await open(path, 'w', { compression: 'auto' }, (out) => out.write(noise))
  expect((await open(path, { compression: 'auto' }).bytes()).equals(noise)).toBe(true)
})

describe('invalid data throws after the valid lines are read', () => {
  /** Returns a copy with one byte inverted. The index is negative, and counts from the end. */
  function withFlippedByte(index) {
    const copy = Buffer.from(compressed)
    copy[copy.length + index] ^= 0xff
    return copy
  }

  test('a truncated file throws ERR_TRUNCATED', async () => {
    const half = compressed.subarray(0, compressed.length / 2)
    const expected = String(gunzipSync(half, { finishFlush: constants.Z_SYNC_FLUSH }))
      .split('\n')
      .slice(0, -1)
    expect(await collect(open(scratch()('a.gz', half)).lines())).toMatchObject({
      items: expected,
      error: { code: 'ERR_TRUNCATED' },
    })
  })

  test.each([
    ['a wrong checksum', withFlippedByte(-6)],
    ['a wrong length', withFlippedByte(-2)],
    [
      'a corrupt second member',
      Buffer.concat([compressed, Buffer.from('\x1f\x8bgarbage and more', 'latin1')]),
    ],
  ])('%s throws ERR_COMPRESSION', async (_, bytes) => {
    const { items, error } = await collect(open(scratch()('a.gz', bytes)).lines())
    expect([items.length, error.code]).toEqual([lines.length, 'ERR_COMPRESSION'])
  })

  test('if the source fails, its error is reported instead of the truncation', async () => {
    const path = scratch()('a.gz', compressed)
    const { items, error } = await collect(open(sh`head -c 20000 ${path}; exit 3`).lines())
    expect([items.length > 1000, items.at(-1), error.exitCode]).toEqual([true, lines[items.length - 1], 3])
  })

  test('data that is not in the requested format throws', async () => {
    await expect(feed(['plain text'], { compression: 'gzip' }).text()).rejects.toThrow('not gzip')
    await expect(feed([], { compression: 'gzip' }).text()).rejects.toThrow('empty')
  })
})

test('a missing compression program is reported before the target is modified', async () => {
  const path = scratch()('a.xz', 'old')
  vi.stubEnv('PATH', '/nowhere')
  onTestFinished(() => void vi.unstubAllEnvs())
  const missingToolError = {
    code: 'ERR_MISSING_TOOL',
    message: expect.stringContaining('apt install xz-utils'),
  }
  await expect(open(path, 'w', { compression: 'auto' })).rejects.toMatchObject(missingToolError)
  await expect(feed([Buffer.from('fd377a585a00', 'hex')]).text()).rejects.toMatchObject(missingToolError)
  expect(read(path)).toBe('old')
})

test('parallel gzip writes one member that is as small as zlib output, regardless of chunk sizes and flushes', async () => {
  const bytes = Buffer.from(numbered(400_000).join('\n'))
  const path = scratch()('a.gz')
  await open(path, 'w', { compression: 'gzip' }, async (out) => {
    out.write(bytes.subarray(0, 100))
    await out.flush()
    expect(gunzipSync(readFileSync(path), { finishFlush: constants.Z_SYNC_FLUSH })).toEqual(
      bytes.subarray(0, 100),
    )
    for (const chunk of splitInto(bytes.subarray(100), [70_000, 2_500_000, 1])) out.write(chunk)
  })
  const written = readFileSync(path)
  expect([gunzipSync(written).equals(bytes), written.readUInt32LE(written.length - 4)]).toEqual([
    true,
    bytes.length,
  ])
  expect(written.length / gzipSync(bytes).length).toBeLessThan(1.005)
})
