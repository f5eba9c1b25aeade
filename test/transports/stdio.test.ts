import { existsSync } from 'node:fs'
import { describe, expect, test } from 'vitest'
import { numbered, runInShell, runScript, scratch, startScript, success, until } from '../helpers/index.js'

test('- reads standard input and writes standard output, in order with console.log', async () => {
  const code = `await open('-', 'w', async (out) => {
      for await (const line of open('-').lines()) { out.puts(line); console.log(out.kind) }
    })
    console.log('still usable')`
  expect(await runScript(code, { input: 'a\nb\n' })).toEqual(success('a\nstdio\nb\nstdio\nstill usable\n'))
})

test.each(['printf "a\\nb\\nc\\n" | script', 'script < input'])(
  'closing gives unread input back: %s',
  async (line) => {
    const at = scratch()
    at('input', 'a\nb\nc\n')
    const code = `console.log(await open('-', (input) => input.gets()), await open('-', (input) => input.gets()))
    process.stdin.on('data', (rest) => console.log(JSON.stringify(String(rest))))`
    expect(await runInShell(line, code, { cwd: at() })).toEqual(success('a b\n"c\\n"\n'))
  },
)

test('start and end are not meant for standard input', async () => {
  const code = `console.log(await open('-', { start: 1, end: 1 }).text())`
  expect(await runScript(code, { input: 'abc' })).toEqual(success('abc\n'))
})

test('a script that has closed its input exits, though the input stays open', async () => {
  const { child, done } = startScript(`console.log(await open('-', (input) => input.gets()))`)
  child.stdin.write('a\n')
  expect(await done).toEqual(success('a\n'))
})

test('the order holds against a reader that is slow to start', async () => {
  const code = `await open('-', 'w', (out) => { for (let n = 1; n < 60_000; n += 2) { out.puts(n); console.log(n + 1) } })`
  expect(
    await runInShell("script | (sleep 0.3; awk '$1 != NR { bad++ } END { print NR, bad + 0 }')", code),
  ).toEqual(success('60000 0\n'))
})

test('script | head is no failure, and the signal stops the producer', async () => {
  const code = `await open('-', 'w', async (out) => { while (!out.signal.aborted) await out.puts('y'); await out.puts('dropped') }); console.error('done')`
  expect(await runInShell('script | head -1', code)).toMatchObject({ stdout: 'y\n', stderr: 'done\n' })
})

test.runIf(existsSync('/dev/full'))('a full disk behind standard output is an error', async () => {
  const code = `await open('-', 'w', (out) => void out.puts('x')).catch((error) => console.error(error.code))`
  expect(await runInShell('script > /dev/full', code)).toMatchObject({ stderr: 'ENOSPC\n', status: 0 })
})

test("a command's output does not overtake ours on a slow pipe", async () => {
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
    ['a command of ours', `await run('|echo next')`],
    ['another writer', `await open('-', 'w').puts('next')`],
    [
      'spawn',
      `await new Promise((done) => child.spawn('echo', ['next'], { stdio: 'inherit' }).on('exit', done))`,
    ],
    ['execSync after flush()', `await out.flush(); child.execSync('echo next', { stdio: 'inherit' })`],
  ])('keeps its order with %s, in a pipe and in a file', async (_, next) => {
    const code = `import child from 'node:child_process'\n${burst(3000)}${next}; await out.puts('last')`
    const path = scratch()('out')
    const expected = `${lines(3000)}next\nlast\n`
    expect(await runInShell(`script 2>&1 | cat; script > ${path} 2>&1; cat ${path}`, code)).toEqual(
      success(expected + expected),
    )
  })

  test.each(['process.exit()', 'throw 1'])('loses nothing in a full pipe at %s', async (ending) => {
    const at = scratch()
    // The reader starts only when the script is about to end, with more written than a pipe holds.
    const code = `import fs from 'node:fs'
      const out = await open('-', 'w')
      for (let i = 0; i < 30_000; i++) out.puts('line ' + i)
      fs.writeFileSync('${at('go')}', ''); ${ending}`
    const { stdout } = await runInShell(
      `script | { until [ -e ${at('go')} ]; do sleep 0.02; done; cat; }`,
      code,
    )
    expect(stdout === lines(30_000)).toBe(true)
  })

  test('is whole when an exit listener writes it', async () => {
    const code = `const out = await open('-', 'w')
      process.on('exit', () => { for (let i = 0; i < 1000; i++) out.puts('line ' + i) })
      throw 1`
    expect((await runScript(code)).stdout).toBe(lines(1000))
  })

  test('goes out when the script waits, and leaves process.stdout as it was', async () => {
    const code = `${burst(100)}await open('-').text(); console.log(Object.hasOwn(process.stdout, 'write'))`
    const { child, output, done } = startScript(code)
    await until(() => output.stdout === lines(100))
    child.stdin.end()
    expect(await done).toEqual(success(`${lines(100)}false\n`))
  })
})
