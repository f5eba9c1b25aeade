import fs, { chmodSync, readdirSync, readFileSync, statSync, symlinkSync } from 'node:fs'
import { buffer } from 'node:stream/consumers'
import { brotliDecompressSync, gunzipSync, gzipSync } from 'node:zlib'
import { expect, test, vi } from 'vitest'
import { copy, sh } from '../src/index.js'
import { numbered, onLinux, read, runInShell, scratch } from './helpers/index.js'
import { reply, serve, serveFtp } from './helpers/servers.js'

const packed = gzipSync(numbered(100_000).join('\n'))

test('any source goes to any target, bytes exact, with progress', async () => {
  const at = scratch()
  const files = { in: packed }
  const ftp = await serveFtp(files)
  const store = await serve(async (request, response) =>
    response.end(void (files.put = await buffer(request))),
  )
  const targets = [
    [at('out.gz'), () => readFileSync(at('out.gz'))],
    [sh`cat > ${at('piped')}`, () => readFileSync(at('piped'))],
    [store.url, () => files.put],
    [`${ftp.url}/out`, () => files.out],
  ]
  for (const source of [
    at('in.gz', packed),
    sh`cat ${at('in.gz')}`,
    (await reply(packed)).url,
    `${ftp.url}/in`,
  ]) {
    for (const [target, result] of targets) {
      let last
      expect(await copy(source, target, { onProgress: (progress) => (last = progress) })).toBe(packed.length)
      expect([result().equals(packed), last.transferred]).toEqual([true, packed.length])
    }
  }
})

test("file to file uses the system's copy, and keeps the target's permissions", async () => {
  const at = scratch()
  const spied = { ...fs, copyFile: vi.fn(fs.copyFile), read: vi.fn(fs.read) }
  chmodSync(at('b', 'old and long'), 0o640)
  expect(await copy(at('a', 'new'), at('b'), { fs: spied })).toBe(3)
  expect([read(at('b')), statSync(at('b')).mode & 0o777]).toEqual(['new', 0o640])
  expect([spied.copyFile.mock.calls.length, spied.read.mock.calls.length]).toEqual([1, 0])
})

test('a source that fails, at once or half-way, leaves the target untouched', async () => {
  const at = scratch()
  const cutOff = await serve((_, response) => response.write('half', () => response.socket.end()))
  const sources = [
    [at('missing'), 'ENOENT'],
    [at(), 'EISDIR'],
    [(await reply('', {}, 404)).url, 'ERR_HTTP_STATUS'],
    ['|echo half; exit 1', 'ERR_COMMAND_FAILED'],
    [cutOff.url, 'ERR_TRUNCATED'],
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
  'a file copied onto itself is unharmed (%j)',
  async (options) => {
    const at = scratch()
    symlinkSync(at('a', 'content'), at('link'))
    for (const target of ['a', 'link']) expect(await copy(at('a'), at(target), options)).toBe(7)
    expect(read(at('a'))).toBe('content')
  },
)

test('a target that stops reading ends an endless source, and its status decides', async () => {
  expect(await copy('|yes', '|head -1 >/dev/null')).toBeGreaterThan(0)
  expect(await copy('|echo a; sleep 30', '|head -1 >/dev/null')).toBe(2)
  await expect(copy('/dev/zero', '|exit 7')).rejects.toMatchObject({ exitCode: 7 })
  expect(
    await runInShell('script | head -1', `await copy('|yes', '-'); console.error('done')`),
  ).toMatchObject({ stdout: 'y\n', stderr: 'done\n' })
})

test('a device and a redirected /dev/stdout are written, not replaced', async () => {
  const at = scratch()
  expect(await copy(at('a', 'abc'), '/dev/null')).toBe(3)
  await runInShell('{ script; echo after; } >> out', `await copy('a', '/dev/stdout')`, { cwd: at() })
  expect(read(at('out'))).toBe('abcafter\n')
})

test('compression packs, unpacks and repacks', async () => {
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

test('allow covers both ends, and credentials do not go to two origins', async () => {
  const [one, other] = [await reply('x'), await reply('')]
  await expect(copy(one.url, '|cat', { allow: ['http'] })).rejects.toMatchObject({ code: 'ERR_NOT_ALLOWED' })
  await expect(copy(one.url, other.url, { headers: { authorization: 's' } })).rejects.toThrow('both')
  expect(one.requests).toEqual([])
})

test('a signal leaves the target untouched', async () => {
  const at = scratch()
  await expect(copy('|yes', at('a', 'old'), { signal: AbortSignal.timeout(300) })).rejects.toMatchObject({
    name: 'TimeoutError',
  })
  expect([readdirSync(at()), read(at('a'))]).toEqual([['a'], 'old'])
})

test.runIf(onLinux)('a link to a file that claims to be empty is copied whole', async () => {
  const at = scratch()
  symlinkSync('/proc/version', at('link'))
  await copy(at('link'), at('out'))
  expect(read(at('out'))).toBe(read('/proc/version'))
})
