import { expect, test } from 'vitest'
import { open } from '../src/index.js'
import { runScript, scratch } from './helpers/index.js'
import { freePort, reply } from './helpers/servers.js'

test("every error has the caller's line in its stack", async () => {
  const at = scratch()
  at('bad', Buffer.from('a\n\xff\n', 'latin1'))
  const [refused, missing] = [`http://127.0.0.1:${await freePort()}`, (await reply('', {}, 404)).url]
  const held = "await held('|echo a; exit 1')"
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
    "open('/dev/full', 'w').print('x')",
    `open('${refused}')`,
    `open('${missing}').text()`,
    "open('bad', { encodng: 1 })",
    "run('|exit 1')",
    "copy('|exit 1', 'out')",
    "copy('bad', '/dev/full')",
    "redirectStdout('/dev/full', () => console.log(1))",
    "{ for await (const _ of open('bad').lines()); }",
    "{ for await (const _ of open('missing').lines()); }",
    `{ for await (const _ of ${held}); }`,
    `{ for await (const _ of (${held}).lines()); }`,
    `(${held}).text()`,
    "(await held('|echo a')).seek(1)",
    `{ const reader = ${held}; await reader.gets(); await reader.gets() }`,
    "(await held('|exit 1', 'w')).close()",
    "{ const out = await held('/dev/full', 'w'); out.print('x'); await out.flush() }",
    "(await held('/dev/full', 'w')).print('x'.repeat(1e6))",
  ]
  // The handles are opened on another line, and far enough down that this one is not in that stack.
  const code = `const held = (...args) => new Promise((resolve) => setImmediate(() => resolve(open(...args))))
    const check = (call, line) => call().then(() => console.log('no error', line), ({ stack }) => stack.includes(']:' + line + ':') || console.log(line, stack))
    ${calls.map((call, index) => `await check(async () => ${call}, ${index + 4})`).join('\n')}`
  expect(await runScript(code, { cwd: at() })).toMatchObject({ stdout: '', stderr: '' })
})

test("an error of the caller's own is left as it is", async () => {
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
])('the option in %j is taken for %s', async (options, meant) => {
  await expect(open('data:,', options)).rejects.toThrow(
    new RegExp(`^Unknown option '[\\w.]+'. Did you mean '${meant}'\\?$`),
  )
})
