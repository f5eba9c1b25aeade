import { execFileSync } from 'node:child_process'
import { appendFileSync, existsSync, readdirSync } from 'node:fs'
import { memfs } from 'memfs'
import { describe, expect, test } from 'vitest'
import { copy, open } from '../../src/index.js'
import { failure, numbered, onLinux, read, runScript, scratch, success } from '../helpers/index.js'

test('w truncates, a appends, and x rejects a file that exists', async () => {
  const at = scratch()
  const put = (name, mode, text) => open(at(name), mode, (out) => out.print(text))
  await put('a', 'wx', 'long text')
  await put('a', 'w', '1')
  await put('a', 'a', '2')
  await put('b', 'ax', '3')
  for (const mode of ['wx', 'ax']) await expect(put('a', mode, '!')).rejects.toMatchObject({ code: 'EEXIST' })
  expect([read(at('a')), read(at('b'))]).toEqual(['12', '3'])
})

test.each(['a#b', 'a?b', 'a[1].csv', 'a%20b', '~', '$HOME', ' a '])(
  'the file name %j is used literally',
  async (name) => {
    expect(await open(scratch()(name, name)).text()).toBe(name)
  },
)

test("errors are Node's own, with the path", async () => {
  const at = scratch()
  await expect(open(at('missing'))).rejects.toMatchObject({ code: 'ENOENT', path: at('missing') })
  for (const mode of ['r', 'w']) {
    await expect(open(at(), mode)).rejects.toMatchObject({
      code: 'EISDIR',
      path: at(),
      message: expect.stringContaining('directory'),
    })
  }
})

test.each([
  [{ start: 2 }, '23456789'],
  [{ end: 0 }, '0'],
  [{ start: 3, end: 5 }, '345'],
  [{ start: 8, end: 99 }, '89'],
  [{ start: 99 }, ''],
])('the range %j is inclusive', async (range, expected) => {
  const reports = []
  const options = { ...range, onProgress: (progress) => reports.push(progress) }
  expect(await open(scratch()('a', '0123456789'), options).text()).toBe(expected)
  expect(reports).toEqual(expected ? [{ transferred: expected.length, total: expected.length }] : [])
  expect(
    await open('data:,0123456789', range, async (reader) => [reader.contentLength, await reader.text()]),
  ).toEqual([expected.length, expected])
})

test('a file that grows while it is read is read to its new end', async () => {
  const lines = numbered(200_000)
  const path = scratch()('log', `${lines.join('\n')}\n`)
  const rest = await open(path, async (reader) => {
    await reader.gets()
    appendFileSync(path, 'late\n')
    return reader.readLines()
  })
  expect(rest.join() === [...lines.slice(1), 'late'].join()).toBe(true)
})

test('the fs option works with memfs', async () => {
  const { fs, vol } = memfs({ '/data/in.txt': 'a\nb\n', '|name': '' })
  expect(await open('/data/in.txt', { fs }).readLines()).toEqual(['a', 'b'])
  await open('/data/in.txt', 'a', { fs }, (out) => out.puts('c'))
  await open('/data/new.txt', 'w', { fs, atomic: true }, (out) => out.puts('new'))
  await copy('/data/in.txt', '/data/copy.txt', { fs })
  expect(vol.toJSON('/data')).toEqual({
    '/data/in.txt': 'a\nb\nc\n',
    '/data/new.txt': 'new\n',
    '/data/copy.txt': 'a\nb\nc\n',
  })
  await expect(open('/data/missing', { fs })).rejects.toMatchObject({ code: 'ENOENT' })
  await expect(open('|name', { fs })).rejects.toMatchObject({ code: 'ERR_AMBIGUOUS_SPEC' })
  expect(existsSync('/data/new.txt')).toBe(false)
})

describe('FIFOs and devices', () => {
  function createFifo() {
    const path = scratch()('fifo')
    execFileSync('mkfifo', [path])
    return path
  }

  test.each(['reader', 'writer'])('a FIFO transfers all data if the %s opens it first', async (first) => {
    const path = createFifo()
    const lines = numbered(100_000)
    const start = {
      reader: () => open(path).readLines(),
      writer: () => open(path, 'w', (out) => out.puts(lines)),
    }
    const early = start[first]()
    await open('|true').text()
    const results = await Promise.all([early, start[first === 'reader' ? 'writer' : 'reader']()])
    expect(results.find(Boolean).join()).toBe(lines.join())
  })

  test('waiting for the other end of a FIFO can be aborted, and the script then exits', async () => {
    const code = `const wait = () => ({ signal: AbortSignal.timeout(50) })
      await open(process.env.FIFO, wait()).text().catch((error) => console.log(error.name))
      await open(process.env.OTHER, 'w', wait()).catch((error) => console.log(error.name))`
    expect(await runScript(code, { env: { FIFO: createFifo(), OTHER: createFifo() } })).toEqual(
      success('TimeoutError\nTimeoutError\n'),
    )
  })

  test('writing to a FIFO whose reader has closed fails with EPIPE', async () => {
    const path = createFifo()
    const reader = await open(path)
    const out = await open(path, 'w')
    await reader.close()
    out.puts('x')
    expect(await failure(out.close())).toMatchObject({ code: 'EPIPE', path })
  })

  test('an abort does not wait forever for a stalled reader', async () => {
    const path = createFifo()
    const reader = await open(path)
    const writeAndFail = (out) => {
      out.write(Buffer.alloc(5_000_000))
      return Promise.reject(new Error('no'))
    }
    expect((await failure(open(path, 'w', writeAndFail))).message).toBe('no')
    await reader.close()
  })

  test('a device can be read, also with start and end', async () => {
    expect(await open('/dev/null').text()).toBe('')
    expect(await open('/dev/zero', { start: 5, end: 8 }).bytes()).toEqual(Buffer.alloc(4))
  })

  test('a file that reports a size of 0 is read completely', async ({ skip }) => {
    skip(!onLinux, 'needs /proc')
    expect(await open('/proc/filesystems').text()).toBe(read('/proc/filesystems'))
  })
})

test.each([0, 1, 65_536, 65_537])(
  'the shortcuts read all of a file of %i bytes, and close it',
  async (size) => {
    const content = 'x'.repeat(size)
    const path = scratch()('a', content)
    const before = readdirSync('/dev/fd').length
    expect([await open(path).text(), String(await open(path).bytes())]).toEqual([content, content])
    expect(readdirSync('/dev/fd').length).toBe(before)
  },
)

test('the options apply to a small file too, and its handle is at the end afterwards', async () => {
  const path = scratch()('a', 'é')
  const reports = []
  expect(await open(path, { encoding: 'latin1' }).text()).toBe('Ã©')
  await open(path, { onProgress: (progress) => reports.push(progress) }).text()
  expect(reports).toEqual([{ transferred: 2, total: 2 }])
  await expect(open(path, { maxBuffer: 1 }).text()).rejects.toMatchObject({ code: 'ERR_TOO_LARGE' })
  await expect(open(path, { compression: 'gzip' }).text()).rejects.toMatchObject({ code: 'ERR_COMPRESSION' })
  await expect(open(scratch()()).text()).rejects.toMatchObject({ code: 'EISDIR' })
  const opening = open(path)
  await opening.text()
  expect(await opening).toMatchObject({ position: 2, size: 2, encoding: 'utf-8' })
})
