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
const packed = gzipSync(content)

describe('unset', () => {
  test('text methods unpack, from every kind of source', async () => {
    const path = scratch()('no-extension', packed)
    for (const spec of [
      path,
      sh`cat ${path}`,
      (await reply(packed)).url,
      `data:;base64,${packed.toString('base64')}`,
    ]) {
      expect(await open(spec).text()).toBe(content)
    }
  })

  test('bytes are exact both ways', async () => {
    const at = scratch()
    expect((await open(at('a.gz', packed)).bytes()).equals(packed)).toBe(true)
    expect((await buffer(await open(at('a.gz')))).equals(packed)).toBe(true)
    await open(at('b.gz'), 'w', (out) => out.print('plain'))
    expect(read(at('b.gz'))).toBe('plain')
  })

  test('text that starts like a signature is text', async () => {
    for (const text of ['BZh9 is no bzip2', '(', 'P*M']) {
      expect(await feed(splitInto(Buffer.from(text), [1])).text()).toBe(text)
    }
  })
})

test('none unpacks nothing', async () => {
  await expect(feed([packed], { compression: 'none' }).text()).rejects.toMatchObject({ code: 'ERR_DECODE' })
})

test.each([
  ['a.GZ', gunzipSync],
  ['a.tgz', gunzipSync],
  ['a.Br', brotliDecompressSync],
  ['a.txt', (bytes) => bytes],
])('auto packs %s by its extension, and reads it back', async (name, unpack) => {
  const path = scratch()(name)
  for (const text of ['', content]) {
    await open(path, 'w', { compression: 'auto' }, (out) => out.print(text))
    expect(String(unpack(readFileSync(path)))).toBe(text)
    expect(String(await open(path, { compression: 'auto' }).bytes())).toBe(text)
  }
})

test('appending adds a member, also after an abort, and every member is read', async () => {
  const path = scratch()('log.gz')
  const options = { compression: 'gzip' }
  await failure(open(path, 'a', options, (out) => (out.puts(lines), Promise.reject(new Error('no')))))
  await open(path, 'a', options, (out) => out.puts('more'))
  expect(String(gunzipSync(readFileSync(path)))).toBe(`${content}more\n`)
  expect(await open(path).text()).toBe(`${content}more\n`)
})

test('appending to brotli is refused, with the file untouched', async () => {
  const path = scratch()('a.br', brotliCompressSync('x'))
  await expect(open(path, 'a', { compression: 'auto' })).rejects.toMatchObject({
    code: 'ERR_UNSUPPORTED_MODE',
  })
  expect(await open(path, { compression: 'auto' }).text()).toBe('x')
})

test('zero padding hides no member, however chunks fall', async () => {
  const bytes = Buffer.concat([gzipSync('a'), gzipSync('b'), Buffer.alloc(9), gzipSync('c'), Buffer.alloc(3)])
  for (const size of [1, 2, 7, 21, 999]) expect(await feed(splitInto(bytes, [size])).text()).toBe('abc')
})

test('flush() makes what was written readable, and a line comes as soon as it is unpacked', async () => {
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

test('data that does not shrink round-trips', async () => {
  const [path, noise] = [scratch()('a.gz'), randomBytes(5_000_000)]
  await open(path, 'w', { compression: 'auto' }, (out) => out.write(noise))
  expect((await open(path, { compression: 'auto' }).bytes()).equals(noise)).toBe(true)
})

describe('damage is an error after the good lines', () => {
  const flipped = (index) =>
    Buffer.from(packed).fill(~packed.at(index), packed.length + index, packed.length + index + 1)

  test('a cut', async () => {
    const half = packed.subarray(0, packed.length / 2)
    const expected = String(gunzipSync(half, { finishFlush: constants.Z_SYNC_FLUSH }))
      .split('\n')
      .slice(0, -1)
    expect(await collect(open(scratch()('a.gz', half)).lines())).toMatchObject({
      items: expected,
      error: { code: 'ERR_TRUNCATED' },
    })
  })

  test.each([
    ['a wrong checksum', flipped(-6)],
    ['a wrong length', flipped(-2)],
    ['a damaged later member', Buffer.concat([packed, Buffer.from('\x1f\x8brubbish and more', 'latin1')])],
  ])('%s', async (_, bytes) => {
    const { items, error } = await collect(open(scratch()('a.gz', bytes)).lines())
    expect([items.length, error.code]).toEqual([lines.length, 'ERR_COMPRESSION'])
  })

  test('a failing source is the cause, not the cut', async () => {
    const path = scratch()('a.gz', packed)
    const { items, error } = await collect(open(sh`head -c 20000 ${path}; exit 3`).lines())
    expect([items.length > 1000, items.at(-1), error.exitCode]).toEqual([true, lines[items.length - 1], 3])
  })

  test('a named format that the data is not in', async () => {
    await expect(feed(['plain text'], { compression: 'gzip' }).text()).rejects.toThrow('not gzip')
    await expect(feed([], { compression: 'gzip' }).text()).rejects.toThrow('empty')
  })
})

test('a missing tool is named before the target is touched', async () => {
  const path = scratch()('a.xz', 'old')
  vi.stubEnv('PATH', '/nowhere')
  onTestFinished(() => void vi.unstubAllEnvs())
  const missing = { code: 'ERR_MISSING_TOOL', message: expect.stringContaining('apt install xz-utils') }
  await expect(open(path, 'w', { compression: 'auto' })).rejects.toMatchObject(missing)
  await expect(feed([Buffer.from('fd377a585a00', 'hex')]).text()).rejects.toMatchObject(missing)
  expect(read(path)).toBe('old')
})

test('gzip of many blocks is one member, as small as zlib makes it, whatever the chunks and flushes', async () => {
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
  const packed = readFileSync(path)
  expect([gunzipSync(packed).equals(bytes), packed.readUInt32LE(packed.length - 4)]).toEqual([
    true,
    bytes.length,
  ])
  expect(packed.length / gzipSync(bytes).length).toBeLessThan(1.005)
})
