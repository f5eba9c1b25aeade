import { chmodSync, lstatSync, mkdirSync, readdirSync, statSync, symlinkSync } from 'node:fs'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { open } from '../../src/index.js'
import { failure, read, runInShell, scratch, startScript, until } from '../helpers/index.js'

const atomic = { atomic: true }
const replace = (path, text, mode = 'w') => open(path, mode, atomic, (out) => out.print(text))
const contents = (at) => Object.fromEntries(readdirSync(at()).map((name) => [name, read(at(name))]))

test('a file keeps its old content until close, so it can be read while it is rewritten', async () => {
  const at = scratch()
  const path = at('a', 'x\ny\n')
  await open(path, 'w', atomic, async (out) => {
    for await (const line of open(path).lines()) await out.puts(line.toUpperCase())
    await out.flush()
    expect(read(path)).toBe('x\ny\n')
  })
  expect(contents(at)).toEqual({ a: 'X\nY\n' })
})

test('an existing file keeps its permissions, and a new file gets the default ones', async () => {
  const at = scratch()
  chmodSync(at('a', ''), 0o764)
  await replace(at('a'), 'new')
  await replace(at('b'), 'new')
  expect([statSync(at('a')).mode & 0o777, statSync(at('b')).mode]).toEqual([
    0o764,
    statSync(at('usual', '')).mode,
  ])
})

test('a symbolic link is kept, even if it is dangling or goes through ..', async () => {
  const at = scratch()
  mkdirSync(at('deep/er'), { recursive: true })
  symlinkSync('deep/er', at('linked'))
  symlinkSync('../real', at('deep/er/link'))
  for (const text of ['first', 'second']) await replace(at('linked/link'), text)
  expect([lstatSync(at('deep/er/link')).isSymbolicLink(), read(at('deep/real'))]).toEqual([true, 'second'])
})

test('the mode a appends atomically', async () => {
  const at = scratch()
  await replace(at('a', 'old '), 'new', 'a')
  expect(contents(at)).toEqual({ a: 'old new' })
})

test('wx never replaces a file, even one that is created in the meantime', async () => {
  const at = scratch()
  await expect(replace(at('a', 'old'), 'new', 'wx')).rejects.toMatchObject({ code: 'EEXIST' })
  await expect(open(at('b'), 'wx', atomic, () => at('b', 'other'))).rejects.toMatchObject({
    code: 'EEXIST',
    path: at('b'),
  })
  await replace(at('c'), 'new', 'wx')
  expect(contents(at)).toEqual({ a: 'old', b: 'other', c: 'new' })
})

test('errors name the target, and a device is never replaced', async () => {
  const at = scratch()
  await expect(replace(at('no/such'), '')).rejects.toMatchObject({ code: 'ENOENT', path: at('no/such') })
  await expect(replace(at(), '')).rejects.toMatchObject({ code: 'EISDIR' })
  await expect(open('/dev/null', 'w', atomic)).rejects.toThrow(/not a regular file/)
})

test('a block that throws leaves the old file and no temporary file', async () => {
  const at = scratch()
  const block = async (out) => {
    await out.puts('new')
    await out.flush()
    throw new Error('no')
  }
  expect((await failure(open(at('a', 'old'), 'w', atomic, block))).message).toBe('no')
  expect(contents(at)).toEqual({ a: 'old' })
})

test('await using commits only after close()', async () => {
  const at = scratch()
  async function write(name, finish) {
    await using out = await open(at(name, 'old'), 'w', atomic)
    out.print('new')
    await finish(out)
  }
  await expect(write('a', () => {})).rejects.toMatchObject({ code: 'ERR_NOT_COMMITTED' })
  await write('b', (out) => out.close())
  await write('c', (out) => out.abort(new Error('on purpose')))
  expect(contents(at)).toEqual({ a: 'old', b: 'new', c: 'old' })
})

test('a failed write leaves the old file and no temporary file', async () => {
  const at = scratch()
  at('a', 'old')
  const code = `process.on('SIGXFSZ', () => {})
    await open('a', 'w', { atomic: true }, (out) => out.print('x'.repeat(1e6))).catch((error) => console.log(error.code))`
  expect((await runInShell('ulimit -f 8; script', code, { cwd: at() })).stdout).toBe('EFBIG\n')
  expect(contents(at)).toEqual({ a: 'old' })
})

test.each([
  ['process.exit(3)', { status: 3 }],
  ["process.kill(process.pid, 'SIGINT')", { signal: 'SIGINT' }],
  ["process.kill(process.pid, 'SIGTERM')", { signal: 'SIGTERM' }],
  ["setImmediate(() => { throw new Error('stray') })", { status: 1 }],
])('%s leaves the old file and no temporary file', async (ending, result) => {
  const at = scratch()
  at('a', 'old')
  const code = `await open('a', 'w', { atomic: true }, async (out) => {
    out.print('new'); await out.flush(); ${ending}; await new Promise((resolve) => setTimeout(resolve, 20_000)) })`
  expect(await startScript(code, { cwd: at() }).done).toMatchObject(result)
  expect(contents(at)).toEqual({ a: 'old' })
})

// .ci/run also runs this with KILLS=100.
const KILLS = Number(process.env.KILLS ?? 15)

test(
  'SIGKILL at a random moment never leaves a mix of old and new content',
  { timeout: 120_000 },
  async () => {
    const at = scratch()
    const size = 300_000
    at('a', '0'.repeat(size))
    const code = `for (let round = 1; ; round++) {
    await open('a', 'w', { atomic: true }, async (out) => { for (let n = 0; n < 3; n++) await out.print(String(round % 10).repeat(1e5)) })
    if (round === 1) console.log('running') }`
    for (const delay of fc.sample(fc.nat(15), KILLS)) {
      const { child, output, done } = startScript(code, { cwd: at() })
      await until(() => output.stdout)
      setTimeout(() => child.kill('SIGKILL'), delay)
      expect((await done).signal).toBe('SIGKILL')
      const content = read(at('a'))
      expect(content === content[0].repeat(size)).toBe(true)
    }
  },
)
