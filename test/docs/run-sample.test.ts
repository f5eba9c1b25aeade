// Proves that a wrong sample fails, so that a pass in samples.test.ts means something.
import { expect, test } from 'vitest'
import { reply } from '../helpers/servers.js'
import { samplesOf } from './manual.js'
import { checkSample } from './run-sample.js'

const check = (code, stdout = '') =>
  checkSample({ code: `import { open } from 'anyopen'\n${code}\n`, stdout })

test.each([
  ['a wrong value of a constant', "const text = await open('fruit.txt').text()\n//=> 'plum'", /Line 3 says/],
  ['a wrong value of an expression', "[1, 2].slice(1)\n//=> ['2']", /Line 3 says/],
  ['a wrong logged value', 'console.log(1)\n//=> 2', /Line 3 says/],
  ['a wrong error code', "await open('missing').text()\n//=> throws EACCES", /Line 3 says/],
  ['an error that is not thrown', "await open('fruit.txt').text()\n//=> throws ENOENT", /Line 3 says/],
  ['an error that the page does not show', "await open('missing').text()", /ENOENT/],
  ['a result inside a block', '{\n  console.log(1)\n  //=> 1\n}', /never checked/],
  ['a result on the same line', 'Math.abs(1) //=> 1', /never checked/],
  ['a result after an empty line', 'Math.abs(1)\n\n//=> 1', /never checked/],
  ['a misspelled result comment', 'Math.abs(1)\n// => 1', /never checked/],
  ['a result that is never reached', 'process.exit(0)\nMath.abs(1)\n//=> 1', /never checked/],
  ['output that the page does not show', "console.log('hello')", /standard output/],
  ['a warning', "await open('plain.gz', 'w').puts('text')", /standard error/],
  ['a program that is not listed', "await open('|uname').text()", /ERR_COMMAND_FAILED/],
])('a sample fails for %s', async (_, code, reason) => {
  await expect(check(code)).rejects.toThrow(reason)
})

test('output is compared with the text block under the same heading', async () => {
  const block = (language, content) => `\`\`\`${language}\n${content}\n\`\`\`\n`
  const prints = block('ts', "console.log('one')")
  const markdown = ['# A\n', prints, block('text', 'one'), prints, block('text', 'two'), prints, '# B\n']
  const [right, wrong, last] = samplesOf('page.md', markdown.join('') + block('text', 'one'))

  await checkSample(right)
  await expect(checkSample(wrong)).rejects.toThrow(/standard output/)
  expect(last).toMatchObject({ id: 'page.md: A (3)', stdout: '' })
})

test.each([
  ['open, by address', (port) => `open('http://127.0.0.1:${port}').text()`],
  ['open, by name', (port) => `open('http://localhost:${port}').text()`],
  ['fetch', (port) => `fetch('http://127.0.0.1:${port}')`],
])('a sample cannot reach a server that is not a fixture with %s', async (_, request) => {
  const other = await reply('')
  const code = `await ${request(new URL(other.url).port)}.catch(() => {})`
  await expect(check(code)).rejects.toThrow(/not one of the test's servers/)
  expect(other.sockets.size).toBe(0)
})

test.each(['s3', 'gs', 'az'])('a sample can write and read %s: objects', (scheme) =>
  check(
    `await open('${scheme}://bucket/key', 'w').print('a')\nawait open('${scheme}://bucket/key').text()\n//=> 'a'`,
  ),
)
