import { existsSync } from 'node:fs'
import { describe, expect, test } from 'vitest'
import { numbered, runInShell, runScript, scratch, startScript, success, until } from '../helpers/index.js'

test("'-' reads standard input and writes standard output, in order with console.log", async () => {
  const code = `await open('-', 'w', async (out) => {
      for await (const line of open('-').lines()) { out.puts(line); console.log(out.kind) }
    })
    console.log('still usable')`
  expect(await runScript(code, { input: 'a\nb\n' })).toEqual(success('a\nstdio\nb\nstdio\nstill usable\n'))
})

test.each(['printf "a\\nb\\nc\\n" | script', 'script < input'])(
  'closing leaves unread input in process.stdin: %s',
  async (line) => {
    const at = scratch()
    at('input', 'a\nb\nc\n')
    const code = `console.log(await open('-', (input) => input.gets()), await open('-', (input) => input.gets()))
    process.stdin.on('data', (rest) => console.log(JSON.stringify(String(rest))))`
    expect(await runInShell(line, code, { cwd: at() })).toEqual(success('a b\n"c\\n"\n'))
  },
)

test('start and end are ignored for standard input', async () => {
  const code = `console.log(await open('-', { start: 1, end: 1 }).text())`
  expect(await runScript(code, { input: 'abc' })).toEqual(success('abc\n'))
})

test('a script exits after closing its reader, even if standard input stays open', async () => {
  const { child, done } = startScript(`console.log(await open('-', (input) => input.gets()))`)
  child.stdin.write('a\n')
  expect(await done).toEqual(success('a\n'))
})

test('output stays in order when the reader of the pipe starts late', async () => {
  const code = `await open('-', 'w', (out) => { for (let n = 1; n < 60_000; n += 2) { out.puts(n); console.log(n + 1) } })`
  expect(
    await runInShell("script | (sleep 0.3; awk '$1 != NR { bad++ } END { print NR, bad + 0 }')", code),
  ).toEqual(success('60000 0\n'))
})

test('script | head is not an error, and out.signal stops the producer', async () => {
  const code = `await open('-', 'w', async (out) => { while (!out.signal.aborted) await out.puts('y'); await out.puts('dropped') }); console.error('done')`
  expect(await runInShell('script | head -1', code)).toMatchObject({ stdout: 'y\n', stderr: 'done\n' })
})

test('writing standard output to a full disk is an error', async ({ skip }) => {
  skip(!existsSync('/dev/full'), 'needs /dev/full')
  const code = `await open('-', 'w', (out) => void out.puts('x')).catch((error) => console.error(error.code))`
  expect(await runInShell('script > /dev/full', code)).toMatchObject({ stderr: 'ENOSPC\n', status: 0 })
})

test("a command's output comes after the script's earlier output on a slow pipe", async () => {
  const code = `console.log('x'.repeat(200_000)); await open('|cat', 'w', (out) => out.puts('last'))`
  expect(await runInShell('script | (sleep 1; tail -1)', code)).toEqual(success('last\n'))
})

describe('a burst of lines', () => {
  const burst = (count) =>
    `const out = await open('-', 'w'); for (let i = 0; i < ${count}; i++) await out.puts('line ' + i)\n`
  const lines = (count) => `${numbered(count).join('\n')}\n`

  test.each([
    ['console.log', `console.log('next')`],
    ['console.error', `console.error('next')`],
    ['run()', `await run('|echo next')`],
    ['another writer', `await open('-', 'w').puts('next')`],
    [
      'spawn',
      `await new Promise((done) => child.spawn('echo', ['next'], { stdio: 'inherit' }).on('exit', done))`,
    ],
    ['execSync after flush()', `await out.flush(); child.execSync('echo next', { stdio: 'inherit' })`],
  ])('stays in order with %s, in a pipe and in a file', async (_, next) => {
    const code = `import child from 'node:child_process'\n${burst(3000)}${next}; await out.puts('last')`
    const path = scratch()('out')
    const expected = `${lines(3000)}next\nlast\n`
    expect(await runInShell(`script 2>&1 | cat; script > ${path} 2>&1; cat ${path}`, code)).toEqual(
      success(expected + expected),
    )
  })

  test.each(['process.exit()', 'throw 1'])(
    'is not lost in a full pipe when the script ends with %s',
    async (ending) => {
      const at = scratch()
      // The reader starts only when the script is about to end and has written more than fits in a pipe.
      const code = `import fs from 'node:fs'
      const out = await open('-', 'w')
      for (let i = 0; i < 30_000; i++) out.puts('line ' + i)
      fs.writeFileSync('${at('go')}', ''); ${ending}`
      const { stdout } = await runInShell(
        `script | { until [ -e ${at('go')} ]; do sleep 0.02; done; cat; }`,
        code,
      )
      expect(stdout === lines(30_000)).toBe(true)
    },
  )

  test('is complete when an exit listener writes it', async () => {
    const code = `const out = await open('-', 'w')
      process.on('exit', () => { for (let i = 0; i < 1000; i++) out.puts('line ' + i) })
      throw 1`
    expect((await runScript(code)).stdout).toBe(lines(1000))
  })

  test('is flushed when the script waits, and process.stdout is restored', async () => {
    const code = `${burst(100)}await open('-').text(); console.log(Object.hasOwn(process.stdout, 'write'))`
    const { child, output, done } = startScript(code)
    await until(() => output.stdout === lines(100))
    child.stdin.end()
    expect(await done).toEqual(success(`${lines(100)}false\n`))
  })
})

test('input that arrives after a shortcut has closed standard input is still read', async () => {
  const { child, output, done } = startScript(`await open('-').bytes(2)
    const rest = open('-').text()
    console.log('waiting')
    console.log(await rest)`)
  child.stdin.write('a\nb\n')
  await until(() => output.stdout === 'waiting\n')
  child.stdin.end('c')
  expect(await done).toEqual(success('waiting\nb\nc\n'))
})
