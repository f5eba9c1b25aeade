import fs, { chmodSync, readdirSync, readFileSync, statSync, symlinkSync } from 'node:fs'
import { buffer } from 'node:stream/consumers'
import { brotliDecompressSync, gunzipSync, gzipSync } from 'node:zlib'
import { expect, test, vi } from 'vitest'
import { copy, sh } from '../src/index.js'
import { numbered, onLinux, read, runInShell, scratch } from './helpers/index.js'
import { reply, serve, serveFtp } from './helpers/servers.js'

const compressed = gzipSync(numbered(100_000).join('\n'))

test('every kind of source is copied exactly to every kind of target, with progress', async () => {
  const at = scratch()
  const files = { in: compressed }
  const ftp = await serveFtp(files)
  const store = await serve(async (request, response) => {
    files.put = await buffer(request)
    response.end()
  })
  const targets = [
    [at('out.gz'), () => readFileSync(at('out.gz'))],
    [sh`cat > ${at('piped')}`, () => readFileSync(at('piped'))],
    [store.url, () => files.put],
    [`${ftp.url}/out`, () => files.out],
  ]
  for (const source of [
    at('in.gz', compressed),
    sh`cat ${at('in.gz')}`,
    (await reply(compressed)).url,
    `${ftp.url}/in`,
  ]) {
    for (const [target, readTarget] of targets) {
      let last
      expect(await copy(source, target, { onProgress: (progress) => (last = progress) })).toBe(
        compressed.length,
      )
      expect([readTarget().equals(compressed), last.transferred]).toEqual([true, compressed.length])
    }
  }
})

test("a file-to-file copy uses fs.copyFile, and keeps the target's permissions", async () => {
  const at = scratch()
  const spiedFs = { ...fs, copyFile: vi.fn(fs.copyFile), read: vi.fn(fs.read) }
  chmodSync(at('b', 'old and long'), 0o640)
  expect(await copy(at('a', 'new'), at('b'), { fs: spiedFs })).toBe(3)
  expect([read(at('b')), statSync(at('b')).mode & 0o777]).toEqual(['new', 0o640])
  expect([spiedFs.copyFile.mock.calls.length, spiedFs.read.mock.calls.length]).toEqual([1, 0])
})

test('a source that fails at the start or halfway leaves the target untouched', async () => {
  const at = scratch()
  const truncating = await serve((_, response) => response.write('half', () => response.socket.end()))
  const sources = [
    [at('missing'), 'ENOENT'],
    [at(), 'EISDIR'],
    [(await reply('', {}, 404)).url, 'ERR_HTTP_STATUS'],
    ['|echo half; exit 1', 'ERR_COMMAND_FAILED'],
    [truncating.url, 'ERR_TRUNCATED'],
  ]
  at('old', 'old')
  for (const [source, code] of sources) {
    for (const target of ['old', 'new']) {
      await expect(copy(source, at(target))).rejects.toMatchObject({ code })
    }
  }
  expect([readdirSync(at()), read(at('old'))]).toEqual([['old'], 'old'])
})

test.each([{}, { atomic: false }, { start: 0, end: 99 }])(
  'a file that is copied onto itself keeps its content (%j)',
  async (options) => {
    const at = scratch()
    symlinkSync(at('a', 'content'), at('link'))
    for (const target of ['a', 'link']) expect(await copy(at('a'), at(target), options)).toBe(7)
    expect(read(at('a'))).toBe('content')
  },
)

test('a target that stops reading stops an endless source, and its exit status is checked', async () => {
  expect(await copy('|yes', '|head -1 >/dev/null')).toBeGreaterThan(0)
  expect(await copy('|echo a; sleep 30', '|head -1 >/dev/null')).toBe(2)
  await expect(copy('/dev/zero', '|exit 7')).rejects.toMatchObject({ exitCode: 7 })
  expect(
    await runInShell('script | head -1', `await copy('|yes', '-'); console.error('done')`),
  ).toMatchObject({ stdout: 'y\n', stderr: 'done\n' })
})

test('a device and a redirected /dev/stdout are written in place, not replaced', async () => {
  const at = scratch()
  expect(await copy(at('a', 'abc'), '/dev/null')).toBe(3)
  await runInShell('{ script; echo after; } >> out', `await copy('a', '/dev/stdout')`, { cwd: at() })
  expect(read(at('out'))).toBe('abcafter\n')
})

test('the compression option compresses, decompresses and converts between formats', async () => {
  const at = scratch()
  await copy(at('a.txt', 'text'), at('b'), { compression: 'gzip' })
  await copy(at('b'), at('c.br'), { compression: 'auto' })
  await copy(at('c.br'), at('d.txt'), { compression: 'brotli' })
  expect(
    [
      gunzipSync(readFileSync(at('b'))),
      brotliDecompressSync(readFileSync(at('c.br'))),
      read(at('d.txt')),
    ].map(String),
  ).toEqual(['text', 'text', 'text'])
})

test('allow applies to source and target, and credentials are not sent to two origins', async () => {
  const source = await reply('x')
  const target = await reply('')
  await expect(copy(source.url, '|cat', { allow: ['http'] })).rejects.toMatchObject({
    code: 'ERR_NOT_ALLOWED',
  })
  await expect(copy(source.url, target.url, { headers: { authorization: 's' } })).rejects.toThrow('both')
  expect(source.requests).toEqual([])
})

test('an abort signal leaves the target untouched', async () => {
  const at = scratch()
  await expect(copy('|yes', at('a', 'old'), { signal: AbortSignal.timeout(300) })).rejects.toMatchObject({
    name: 'TimeoutError',
  })
  expect([readdirSync(at()), read(at('a'))]).toEqual([['a'], 'old'])
})

test('a symbolic link to a file that reports a size of 0 is copied completely', async ({ skip }) => {
  skip(!onLinux, 'needs /proc')
  const at = scratch()
  symlinkSync('/proc/version', at('link'))
  await copy(at('link'), at('out'))
  expect(read(at('out'))).toBe(read('/proc/version'))
})
