import { expect, test } from 'vitest'
import { open } from '../src/index.js'
import { onLinux, runScript, scratch } from './helpers/index.js'
import { freePort, reply } from './helpers/servers.js'

/** Runs each call on its own line of a script, which prints something unless the error's stack has that line. */
async function expectCallerInStacks(calls, cwd) {
  const firstCallLine = 4
  // openLater() opens a handle on another line and in a later turn, so the calling line is not in the stack of the open.
  const code = `const openLater = (...args) => new Promise((resolve) => setImmediate(() => resolve(open(...args))))
    const check = (call, line) => call().then(() => console.log('no error', line), ({ stack }) => stack.includes(']:' + line + ':') || console.log(line, stack))
    ${calls.map((call, index) => `await check(async () => ${call}, ${firstCallLine + index})`).join('\n')}`
  expect(await runScript(code, { cwd })).toMatchObject({ stdout: '', stderr: '' })
}

test("every error has the caller's line in its stack", async () => {
  const at = scratch()
  at('bad', Buffer.from('a\n\xff\n', 'latin1'))
  const refusedUrl = `http://127.0.0.1:${await freePort()}`
  const { url: missingUrl } = await reply('', {}, 404)
  const failingCommand = "await openLater('|echo a; exit 1')"
  const calls = [
    "open('missing')",
    "open('missing', () => {})",
    "open('missing').text()",
    "open('bad').text()",
    "open('bad').readLines()",
    "open('data:,{').json()",
    "open('|exit 1').bytes()",
    "open('|exit 1').eachLine(() => {})",
    "open('|exit 1', 'w', () => {})",
    `open('${refusedUrl}')`,
    `open('${missingUrl}').text()`,
    "open('bad', { encodng: 1 })",
    "run('|exit 1')",
    "copy('|exit 1', 'out')",
    "{ for await (const _ of open('bad').lines()); }",
    "{ for await (const _ of open('missing').lines()); }",
    `{ for await (const _ of ${failingCommand}); }`,
    `{ for await (const _ of (${failingCommand}).lines()); }`,
    `(${failingCommand}).text()`,
    "(await openLater('|echo a')).seek(1)",
    `{ const reader = ${failingCommand}; await reader.gets(); await reader.gets() }`,
    "(await openLater('|exit 1', 'w')).close()",
  ]
  await expectCallerInStacks(calls, at())
})

test("every write error has the caller's line in its stack", async ({ skip }) => {
  skip(!onLinux, 'needs /dev/full')
  const at = scratch()
  at('bad', 'content')
  const calls = [
    "open('/dev/full', 'w').print('x')",
    "copy('bad', '/dev/full')",
    "redirectStdout('/dev/full', () => console.log(1))",
    "{ const out = await openLater('/dev/full', 'w'); out.print('x'); await out.flush() }",
    "(await openLater('/dev/full', 'w')).print('x'.repeat(1e6))",
  ]
  await expectCallerInStacks(calls, at())
})

test("an error thrown by the caller's code is not changed", async () => {
  const error = new Error('mine')
  const { stack } = error
  await expect(open('data:,a').eachLine(() => Promise.reject(error))).rejects.toBe(error)
  expect(error.stack).toBe(stack)
})

test.each([
  [{ encodng: 1 }, 'encoding'],
  [{ max_redirects: 1 }, 'maxRedirects'],
  [{ header: 1 }, 'headers'],
  [{ timeoutMs: 1 }, 'timeout'],
  [{ charset: 1 }, 'encoding'],
  [{ tls: { cret: 1 } }, 'tls.cert'],
])('the unknown option in %j gets the suggestion %s', async (options, suggestion) => {
  await expect(open('data:,', options)).rejects.toThrow(
    new RegExp(`^Unknown option '[\\w.]+'. Did you mean '${suggestion}'\\?$`),
  )
})

test('a wrong option value says what is expected', async () => {
  await expect(open('data:,', { concurrency: 0 })).rejects.toThrow(
    "The option 'concurrency' must be a positive integer, got 0.",
  )
})
