// What happens at the end of a script that did not close its handles.
import { expect, test } from 'vitest'
import { runScript, success } from '../helpers/index.js'

test.each([
  `(await open('|sort', 'w', { stderr: 'capture' })).puts('b', 'a')`,
  `await page(); (await open('|sort', 'w')).puts('b', 'a')`,
  `const cat = await open('|cat', 'r+'); cat.puts('a', 'b'); console.log(await cat.gets()); console.log(await cat.gets())`,
  `console.log(await (await open('|echo a; exec yes')).gets()); console.log('b')`,
  `await open('|sleep 0.2; echo a; echo b', 'w')`,
])('a script exits on its own after %s', async (code) => {
  expect(await runScript(code)).toEqual(success('a\nb\n'))
})

const FAILING_COMMAND = `const out = await open('|cat >/dev/null; exit 3', 'w');`
const ASCII_WRITER = `const out = await open('/dev/null', 'w', { encoding: 'ascii' });`

test.each([
  `${FAILING_COMMAND} out.end('x')`,
  `${FAILING_COMMAND} (await open('data:,x')).pipe(out)`,
  `${ASCII_WRITER} out.puts('é')`,
  `(await open('|exit 3')).pipe(process.stdout)`,
])('an unhandled failure gives a warning and exit code 1: %s', async (code) => {
  const result = await runScript(`${code}; setTimeout(console.log, 100, 'not crashed')`)
  expect(result).toMatchObject({
    stdout: 'not crashed\n',
    stderr: expect.stringMatching(/exit code 3|ERR_ENCODE/),
    status: 1,
  })
})

test.each([
  `${FAILING_COMMAND} out.on('error', () => {}).end('x')`,
  `${FAILING_COMMAND} await out.close().catch(() => {})`,
  `${ASCII_WRITER} try { await out.puts('é') } catch {}`,
  `${ASCII_WRITER} out.puts('é').catch(() => {})`,
  `await (await open('|exit 3')).text().catch(() => {})`,
  `await open('|sleep 30', { signal: AbortSignal.timeout(500) }).catch(() => {})`,
])('a handled failure or a requested abort gives no warning: %s', async (code) => {
  expect(await runScript(code)).toEqual(success(''))
})
