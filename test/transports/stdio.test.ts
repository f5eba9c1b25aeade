import { existsSync } from 'node:fs'
import { expect, test } from 'vitest'
import { runInShell, runScript, scratch, startScript, success } from '../helpers/index.js'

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
