import { expect, test } from 'vitest'
import { page } from '../../src/index.js'
import { onLinux, read, runInShell, runScript, scratch, success } from '../helpers/index.js'

// test/interop uses a real terminal. Here the script only pretends to have one.
const ON_TERMINAL = 'process.stdout.isTTY = true;'
const PREFIXING_PAGER = { env: { PAGER: 'sed "s/^/>/"' } }

test('without a terminal, output is printed without a pager', async () => {
  const code = `console.log(await page(async (out) => { console.log('a'); out.puts('b'); await open('|cat', 'w', (cat) => cat.puts('c')); return 'value' }))`
  expect(await runScript(code, PREFIXING_PAGER)).toEqual(success('a\nb\nc\nvalue\n'))
  const at = scratch()
  await runInShell('script > out', code, { ...PREFIXING_PAGER, cwd: at() })
  expect(read(at('out'))).toBe('a\nb\nc\nvalue\n')
})

test('all kinds of output reach one pager in order, except a redirected stderr', async () => {
  const code = `${ON_TERMINAL} await page(async (out) => {
      console.log('1'); out.puts(2); process.stdout.write('3\\n'); out.write('4\\n')
      await open('-', 'w', (dash) => dash.puts(5))
      await open('|cat', 'w', (cat) => cat.puts(6))
      await page((inner) => inner.puts(7))
      console.error('stderr')
    }); console.log('after')`
  expect(await runScript(code, PREFIXING_PAGER)).toMatchObject({
    stdout: '>1\n>2\n>3\n>4\n>5\n>6\n>7\nafter\n',
    stderr: 'stderr\n',
  })
})

test.each([
  [{}, 'FRX -c'],
  [{ LESS: '', LV: 'mine' }, ' mine'],
])('the pager option overrides PAGER, and with %j its LESS and LV are %j', async (env, expected) => {
  const code = `${ON_TERMINAL} await page(() => {}, { pager: 'echo "$LESS $LV"' }); console.log(String(process.env.LV))`
  expect(await runScript(code, { env: { ...env, PAGER: 'false' } })).toEqual(
    success(`${expected}\n${env.LV}\n`),
  )
})

test.each(['no-such-pager -R', 'A=1 no-such-pager', 'false'])(
  'if the pager %j is missing or fails, all output is printed with a one-line warning',
  async (PAGER) => {
    const { stdout, stderr, status } = await runScript(
      `${ON_TERMINAL} await page(() => { for (let n = 0; n < 50_000; n++) console.log('x') })`,
      { env: { PAGER } },
    )
    expect([stdout.length, stderr.split('\n').length, status]).toEqual([100_000, 2, 0])
    expect(stderr).toMatch(/no-such-pager|false/)
  },
)

test.each([
  ['a pager', ON_TERMINAL, 'script'],
  ['a pipe', '', 'script | head -1'],
])('quitting %s ends the block silently', async (_, prefix, line) => {
  const options = { env: { PAGER: 'head -1' } }
  const code = `${prefix} let signal
    console.error(await page(async (out) => { signal = out.signal; for (;;) await out.puts('y') }), signal.aborted)`
  expect(await runInShell(line, code, options)).toMatchObject({
    stdout: 'y\n',
    stderr: 'undefined true\n',
    status: 0,
  })
  const endless = `${prefix} process.on('exit', (code) => console.error(code)); await page(() => { for (;;) console.log('y') }, { exitOnQuit: true })`
  expect(await runInShell(line, endless, options)).toMatchObject({ stdout: 'y\n', stderr: '0\n' })
})

test.for([
  ['a pager', ON_TERMINAL, 'script'],
  ['a pipe', '', 'script | head -1'],
])('quitting %s stops an endless command or copy without an error', async ([, prefix, line], { skip }) => {
  skip(!onLinux, 'needs real pipes, which commands get only on Linux')
  for (const block of [`() => open('|yes', 'w', () => {})`, `() => copy('|yes', '-')`]) {
    const code = `${prefix} await page(${block}); console.error('done')`
    expect(await runInShell(line, code, { env: { PAGER: 'head -1' } })).toMatchObject({
      stdout: 'y\n',
      stderr: 'done\n',
    })
  }
})

test('without a block, paging lasts until close() or the end of the script', async () => {
  const code = `${ON_TERMINAL} const out = await page(); console.log('a'); await out.close(); console.log('b'); await page(); console.log('c')`
  expect(await runScript(code, PREFIXING_PAGER)).toEqual(success('>a\nb\n>c\n'))
})

test('an unknown option or swapped arguments give a clear error', async () => {
  await expect(page(() => {}, { pagr: 'less' })).rejects.toThrow("'pagr'")
  await expect(page({}, () => {})).rejects.toThrow('block first')
})
