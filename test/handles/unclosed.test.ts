import { expect, test } from 'vitest'
import { runScript, success } from '../helpers/index.js'

test.each([
  `(await open('|sort', 'w', { stderr: 'capture' })).puts('b', 'a')`,
  `await page(); (await open('|sort', 'w')).puts('b', 'a')`,
  `const cat = await open('|cat', 'r+'); cat.puts('a', 'b'); console.log(await cat.gets()); console.log(await cat.gets())`,
  `console.log(await (await open('|echo a; exec yes')).gets()); console.log('b')`,
  `await open('|sleep 0.2; echo a; echo b', 'w')`,
])('a script ends by itself after %s', async (code) => {
  expect(await runScript(code)).toEqual(success('a\nb\n'))
})

const FAILING = `const out = await open('|cat >/dev/null; exit 3', 'w');`
const REFUSING = `const out = await open('/dev/null', 'w', { encoding: 'ascii' });`

test.each([
  `${FAILING} out.end('x')`,
  `${FAILING} (await open('data:,x')).pipe(out)`,
  `${REFUSING} out.puts('é')`,
  `(await open('|exit 3')).pipe(process.stdout)`,
])('a failure that nobody ever hears is a warning and exit code 1: %s', async (code) => {
  const result = await runScript(`${code}; setTimeout(console.log, 100, 'not crashed')`)
  expect(result).toMatchObject({
    stdout: 'not crashed\n',
    stderr: expect.stringMatching(/exit code 3|cannot hold/),
    status: 1,
  })
})

test.each([
  `${FAILING} out.on('error', () => {}).end('x')`,
  `${FAILING} await out.close().catch(() => {})`,
  `${REFUSING} try { await out.puts('é') } catch {}`,
  `${REFUSING} out.puts('é').catch(() => {})`,
  `await (await open('|exit 3')).text().catch(() => {})`,
  `await open('|sleep 30', { signal: AbortSignal.timeout(500) }).catch(() => {})`,
])('one that was heard, or asked for, is not: %s', async (code) => {
  expect(await runScript(code)).toEqual(success(''))
})
