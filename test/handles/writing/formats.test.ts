import { execFileSync } from 'node:child_process'
import { chmodSync, existsSync, readdirSync, readFileSync, statSync } from 'node:fs'
import { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { brotliCompressSync, gunzipSync, gzipSync } from 'node:zlib'
import iconv from 'iconv-lite'
import { memfs } from 'memfs'
import { describe, expect, test, vi } from 'vitest'
import { copy, open, sh } from '../../../src/index.js'
import { failure, read, runScript, scratch, success } from '../../helpers/index.js'
import { serveFtp } from '../../helpers/servers.js'

describe('a write shortcut', () => {
  test('opens, writes and closes', async () => {
    const path = scratch()('a')
    await open(path, 'w').print('a', 1)
    await open(path, 'a').puts('b', ['c'])
    await open(sh`cat >> ${path}`, 'w').write(Buffer.from('d'))
    expect(read(path)).toBe('a1b\nc\nd')
    await expect(open('|exit 3', 'w').print('x')).rejects.toMatchObject({ exitCode: 3 })
    await expect(open(path).print('x')).rejects.toThrow('a reader')
  })

  test('that is not awaited either finishes or reports an error', async () => {
    const at = scratch()
    const script = (code) => runScript(code, { cwd: at() })
    expect([await script("open('a', 'w').print('x')"), read(at('a'))]).toEqual([success(''), 'x'])
    expect(await script("open('no/a', 'w').print('x')")).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('ENOENT'),
    })
    expect(await script("open('a', 'w').print('x'); process.exit(0)")).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('Await'),
    })
  })
})

test('mkdir creates directories, and without it the error names the missing one', async () => {
  const at = scratch()
  for (const atomic of [false, true]) {
    const error = await failure(open(at(`${atomic}/b/c`), 'w', { atomic }))
    expect([error.code, error.message]).toEqual([
      'ENOENT',
      expect.stringMatching(/directory .*\/b does not exist.*mkdir: true/),
    ])
    await open(at(`${atomic}/b/c`), 'w', { atomic, mkdir: true }).print('x')
  }
  await expect(copy(at('true/b/c'), at('d/e'))).rejects.toThrow('mkdir: true')
  await copy(at('true/b/c'), at('d/e'), { mkdir: true })
  expect(read(at('d/e'))).toBe('x')
  const { fs } = memfs()
  await open('/a/b', 'w', { fs, mkdir: true }).print('x')
  expect(fs.readFileSync('/a/b', 'utf8')).toBe('x')
  await expect(open('~/x', 'w', { mkdir: true })).rejects.toMatchObject({
    code: 'ENOENT',
    message: expect.stringContaining('homedir'),
  })
})

test('permissions apply from the first byte, and only to a new file', async () => {
  const at = scratch()
  const modes = () => readdirSync(at()).map((name) => statSync(at(name)).mode & 0o777)
  for (const atomic of [false, true]) {
    await open(at(`${atomic}`), 'w', { atomic, permissions: 0o600 }, () =>
      expect(new Set(modes())).toEqual(new Set([0o600])),
    )
  }
  chmodSync(at('world-readable', 'x'), 0o644)
  await copy(at('world-readable'), at('copied'), { permissions: 0o600 })
  await open(at('world-readable'), 'w', { permissions: 0o600 }).print('x')
  expect(modes()).toEqual([0o600, 0o600, 0o600, 0o644])
})

test('newline sets the line end, and bom writes one BOM at the start of a new file', async () => {
  const at = scratch()
  const options = { bom: true, newline: '\r\n' }
  await open(at('a'), 'a', options, (out) => {
    out.puts('a', ['b'])
    out.puts()
  })
  await open(at('a'), 'a', options).puts('c')
  await open(at('b'), 'w', options).print('\ufeffb')
  await pipeline(Readable.from([Buffer.from('c'), Buffer.from('d')]), await open(at('c'), 'w', options))
  expect(['a', 'b', 'c'].map((name) => read(at(name)))).toEqual([
    '\ufeffa\r\nb\r\n\r\nc\r\n',
    '\ufeffb',
    '\ufeffcd',
  ])
  await expect(open(at('d'), 'w', { bom: true, encoding: 'cp1252' })).rejects.toThrow('no byte-order mark')
  expect(existsSync(at('d'))).toBe(false)
})

describe('appended text uses the compression and charset of the existing data', () => {
  const withBom = (charset) => iconv.encode('\ufeffé\n', charset)
  const EXISTING_DATA = {
    gzip: gzipSync('é\n'),
    'UTF-16LE': withBom('utf-16le'),
    'UTF-16BE': withBom('utf-16be'),
    'UTF-32': withBom('utf-32le'),
    'UTF-16 in gzip': gzipSync(withBom('utf-16be')),
    'UTF-8 with a BOM': withBom('utf-8'),
  }

  test.each(Object.entries(EXISTING_DATA))('%s', async (_, bytes) => {
    const at = scratch()
    for (const options of [{}, { atomic: true }, { compression: 'auto' }]) {
      await open(at('log', bytes), 'a', options).puts('ü')
      expect(await open(at('log')).readLines()).toEqual(['é', 'ü'])
    }
    const files = { log: bytes }
    await open(`${(await serveFtp(files)).url}/log`, 'a').puts('ü')
    expect(await open(new Blob([files.log])).readLines()).toEqual(['é', 'ü'])
  })

  test('an uncompressed .gz file stays uncompressed, and XML keeps its declared charset', async () => {
    const at = scratch()
    await open(at('a.gz', 'a\n'), 'a', { compression: 'auto' }).puts('b')
    const xml = Buffer.from('<?xml version="1.0" encoding="latin1"?>\xe9', 'latin1')
    await open(at('a.xml', xml), 'a').print('ü')
    expect([read(at('a.gz')), readFileSync(at('a.xml')).subarray(-2)]).toEqual([
      'a\nb\n',
      Buffer.of(0xe9, 0xfc),
    ])
  })

  test('bytes are appended unchanged, and the compression option overrides the detection', async () => {
    const path = scratch()('a.gz', gzipSync('a\n'))
    await open(path, 'a', (out) => {
      out.write(gzipSync('b\n'))
      out.puts('c')
    })
    expect(String(gunzipSync(readFileSync(path)))).toBe('a\nb\nc\n')
    await open(path, 'a', { compression: 'none' }).print('tail')
    expect(read(path).endsWith('tail')).toBe(true)
  })

  test('a format that cannot be appended to is rejected and left unchanged', async () => {
    const at = scratch()
    at('a', 'x')
    const tar = execFileSync('tar', ['-czf', '-', '-C', at(), 'a'])
    for (const [name, bytes, mode] of [
      ['a.br', brotliCompressSync('é'.repeat(99)), 'a'],
      ['a.tgz', tar, 'a'],
      ['a.gz', gzipSync('a'), 'a+'],
    ]) {
      await expect(open(at(name, bytes), mode, (out) => out.puts('x'))).rejects.toMatchObject({
        code: 'ERR_UNSUPPORTED_MODE',
      })
      expect(readFileSync(at(name))).toEqual(bytes)
    }
  })
})

test('uncompressed text in a .gz file and trailing bytes after gzip data each cause one warning', async () => {
  const at = scratch()
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
  await open(at('a.gz'), 'w', (out) => {
    out.puts('x')
    out.flush()
    out.puts('y')
  })
  await open(at('b.gz'), 'w').write(gzipSync('x'))
  await open(at('c.gz'), 'w', { compression: 'none' }).puts('x')
  const texts = [read(at('a.gz'))]
  for (const tail of ['\r\n', '\0\0rubbish', '\0\0']) {
    texts.push(await open(at('d', Buffer.concat([gzipSync('d'), Buffer.from(tail)]))).text())
  }
  const warnings = warn.mock.calls.map(([message]) => message)
  warn.mockRestore()
  expect(texts).toEqual(['x\ny\n', 'd', 'd', 'd'])
  expect(warnings).toEqual(
    [/compression/, /were ignored/, /were ignored/].map((words) => expect.stringMatching(words)),
  )
})

test.each(['openSync', 'renameSync'])(
  'if %s is not permitted, copy overwrites in place once it has all the data, unless atomic is set',
  async (failingCall) => {
    const { fs, vol } = memfs({ '/d/a': 'old', '/from': 'new' })
    const original = fs[failingCall]
    fs[failingCall] = (path, ...rest) => {
      if (path.startsWith('/d/.')) {
        throw Object.assign(new Error('refused'), { code: failingCall === 'openSync' ? 'EACCES' : 'EBUSY' })
      }
      return original(path, ...rest)
    }
    await failure(copy('|printf half; exit 1', '/d/a', { fs }))
    await expect(copy('/from', '/d/a', { fs, atomic: true })).rejects.toThrow('refused')
    expect(vol.readFileSync('/d/a', 'utf8')).toBe('old')
    for (const [from, text] of [
      ['/from', 'new'],
      ['data:,x', 'x'],
    ]) {
      await copy(from, '/d/a', { fs })
      expect(Object.values(vol.toJSON()).filter(Boolean)).toEqual([text, 'new'])
    }
  },
)

test.each(['utf-8', 'utf-16le'])(
  'text that overwrites the start of a file keeps its %s BOM',
  async (encoding) => {
    const path = scratch()('counter', Buffer.from('\ufeff41\n', encoding))
    await open(path, 'r+', async (counter) => {
      const next = Number(await counter.text()) + 1
      await counter.seek(0)
      await counter.puts(next)
      await counter.truncate(counter.position)
    })
    expect(readFileSync(path)).toEqual(Buffer.from('\ufeff42\n', encoding))
  },
)

test.each([
  ['café crème brûlée\n', 'auto'],
  ['<?xml version="1.0" encoding="ISO-8859-1"?>\n', undefined],
  [`${'plain\n'.repeat(300_000)}é\n`, 'latin1'],
])('appended text uses the legacy charset of the file (%#)', async (text, fallbackEncoding) => {
  const path = scratch()('old', Buffer.from(text, 'latin1'))
  await open(path, 'a', { fallbackEncoding }).puts('é')
  expect(readFileSync(path).subarray(-3).toString('latin1')).toBe('\né\n')
})

test('appending uncompressed bytes to a compressed file causes a warning', async () => {
  const path = scratch()('a.gz', gzipSync('a\n'))
  expect((await runScript(`await open('${path}', 'a').write(Buffer.from('x'))`)).stderr).toMatch(
    /appended bytes are not gzip/,
  )
})
