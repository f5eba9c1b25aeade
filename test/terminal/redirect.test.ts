import { existsSync } from 'node:fs'
import { expect, test } from 'vitest'
import { onLinux, read, runScript, scratch, success } from '../helpers/index.js'

test('all kinds of output are redirected in order, calls can be nested, and stdout is restored', async () => {
  const at = scratch()
  // Only Linux gives commands real pipes, so only there is /dev/stdout known to work.
  const toStdout = onLinux ? '> /dev/stdout' : ''
  const code = `const write = process.stdout.write
    console.log(await redirectStdout('outer', async () => {
      console.log('log')
      process.stdout.write('77726974650a', 'hex')
      await open('-', 'w', (out) => out.puts('dash'))
      await open('|tr a-z A-Z ${toStdout}', 'w', (out) => out.puts('command'))
      await redirectStdout('inner', () => console.log('nested'))
      await redirectStdout('|sort', () => console.log('z\\ny'))
      console.error('stderr')
      return 'value'
    }), process.stdout.write === write, Object.hasOwn(process.stdout, 'write'))`
  expect(await runScript(code, { cwd: at() })).toMatchObject({
    stdout: 'value true false\n',
    stderr: 'stderr\n',
  })
  expect([read(at('outer')), read(at('inner'))]).toEqual(['log\nwrite\ndash\nCOMMAND\ny\nz\n', 'nested\n'])
})

test('if the block throws, stdout is restored and the earlier output is kept', async () => {
  const at = scratch()
  const code = `await redirectStdout('out', () => { console.log('kept'); throw new Error('no') }).catch((error) => console.log(error.message))`
  expect(await runScript(code, { cwd: at() })).toEqual(success('no\n'))
  expect(read(at('out'))).toBe('kept\n')
})

test('a destination stream is left open, and may itself write to stdout', async () => {
  const code = `import { Writable } from 'node:stream'
    const tee = new Writable({ write: (chunk, _, done) => { process.stdout.write('tee ' + chunk); done() } })
    await redirectStdout(tee, () => console.log('a'))
    await open('-', 'w', async (out) => { await redirectStdout(out, () => console.log('b')); out.puts('c') })
    await open('|sed s/^/-/', 'w', async (out) => { await redirectStdout(out, () => console.log('d')); out.puts('e') })
    console.log(tee.writable)`
  expect(await runScript(code)).toEqual(success('tee a\nb\nc\n-d\n-e\ntrue\n'))
})

test('two overlapping redirections may end in any order', async () => {
  const code = `let release
    const first = redirectStdout('/dev/null', () => new Promise((resolve) => (release = resolve)))
    while (!release) await new Promise(setImmediate)
    await redirectStdout('/dev/null', () => { release(); return first })
    console.log(Object.hasOwn(process.stdout, 'write'))`
  expect(await runScript(code)).toEqual(success('false\n'))
})

test('a stream piped to stdout gets backpressure and arrives complete', async () => {
  const code = `import { pipeline } from 'node:stream/promises'
    await redirectStdout('|wc -l | tr -d " "', async () => pipeline(await open('|seq 1000000'), process.stdout, { end: false }))`
  expect(await runScript(code)).toEqual(success('1000000\n'))
})

test('a write error at the destination rejects the call', async ({ skip }) => {
  skip(!existsSync('/dev/full'), 'needs /dev/full')
  const code = `import { createWriteStream } from 'node:fs'
    for (const to of ['/dev/full', createWriteStream('/dev/full')]) await redirectStdout(to, () => console.log('x')).catch((error) => console.log(error.code))`
  expect(await runScript(code)).toEqual(success('ENOSPC\nENOSPC\n'))
})

test("a command's output goes to where stdout pointed when the command was opened", async () => {
  const at = scratch()
  const code = `import { statSync } from 'node:fs'
    await redirectStdout('outer', () => redirectStdout('|while read -r line; do echo "-$line"; done', async () => {
      console.log('one')
      while (statSync('outer').size === 0) await new Promise((resolve) => setTimeout(resolve, 5))
      console.log('two')
    }))`
  expect(await runScript(code, { cwd: at() })).toEqual(success(''))
  expect(read(at('outer'))).toBe('-one\n-two\n')
})

test('if the block throws, a destination command that is not reading is killed', async () => {
  const code = `await redirectStdout('|sleep 100', () => { console.log('x'.repeat(1e6)); throw new Error('no') }).catch((error) => console.log(error.message))`
  expect(await runScript(code)).toEqual(success('no\n'))
})
