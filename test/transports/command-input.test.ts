import { createReadStream, existsSync } from 'node:fs'
import { PassThrough, Readable } from 'node:stream'
import { expect, test } from 'vitest'
import { command, copy, open, run, sh } from '../../src/index.js'
import { collect, failure, never, read, runScript, scratch, success, until } from '../helpers/index.js'

async function* twoChunks() {
  yield 'a'
  yield Buffer.from('é')
}

test.each([
  ['a string', () => 'aé'],
  ['bytes', () => new TextEncoder().encode('aé')],
  ['an ArrayBuffer', () => new TextEncoder().encode('aé').buffer],
  ['a Blob', () => new Blob(['a', 'é'])],
  ['an array', () => ['a', '', Buffer.from('é')]],
  ['a generator', twoChunks],
  ['a Node stream', () => Readable.from(twoChunks())],
  ['a web stream', () => new Response('aé').body],
  ['a promise for a reader', () => open('|printf aé')],
])('input accepts %s', async (_, createInput) => {
  expect(await open('|cat', { input: createInput() }).text()).toBe('aé')
})

test('string input uses the encoding option, and a lone surrogate is rejected', async () => {
  expect(await open('|cat', { input: 'é', encoding: 'latin1' }).bytes()).toEqual(Buffer.of(0xe9))
  expect(await open('|cat', { input: ['\ud83d', '\ude00'] }).text()).toBe('😀')
  await expect(open('|cat', { input: '\ud83d' }).text()).rejects.toMatchObject({ code: 'ERR_ENCODE' })
})

test('a generator may reuse its buffer', async () => {
  function* letters(buffer = Buffer.alloc(1)) {
    for (const letter of 'abc') yield buffer.fill(letter)
  }
  expect(await open('|cat', { input: letters() }).text()).toBe('abc')
})

test('an empty string gives the command no input, and process.stdin stays usable', async () => {
  const code = `console.log(await open('|wc -c', { input: '' }).json(), await open('|wc -c', { input: process.stdin }).json())`
  expect(await runScript(code, { input: 'abc' })).toEqual(success('0 3\n'))
})

test('if the input fails, the command is killed before end-of-file and that error is thrown', async () => {
  const at = scratch()
  const input = new PassThrough()
  const error = new Error('no more')
  input.write('a\n')
  const reading = collect(
    open('|cat | (head -1; touch ready; cat && touch done)', { input, cwd: at(), check: false }).lines(),
  )
  await until(() => existsSync(at('ready')))
  input.destroy(error)
  expect([await reading, existsSync(at('done'))]).toEqual([{ items: ['a'], error }, false])
})

test('an input that fails immediately or is invalid gives a clear error', async () => {
  await expect(run('|cat', { input: createReadStream('/no/such') })).rejects.toMatchObject({ code: 'ENOENT' })
  await expect(open('|cat', { input: open('/no/such') }).text()).rejects.toMatchObject({ code: 'ENOENT' })
  await expect(open('|cat', { input: [1] }).text()).rejects.toThrow('strings or bytes')
  await expect(open('|cat', { input: 5 })).rejects.toThrow("'input'")
  await expect(open('|cat', 'w', { input: 'a' })).rejects.toThrow("only in mode 'r'")
})

test('the input is closed if the command stops reading or never starts', async () => {
  let ended = false
  function* endless() {
    try {
      for (;;) yield 'y\n'
    } finally {
      ended = true
    }
  }
  expect([await open('|head -1', { input: endless() }).text(), ended]).toEqual(['y\n', true])
  const idle = new PassThrough()
  const unused = new PassThrough()
  expect(await open('|echo a', { input: idle }).text()).toBe('a\n')
  await failure(open(command('no-such-program'), { input: unused }))
  expect([idle.destroyed, unused.destroyed]).toEqual([true, true])
  await expect(run('|cat >/dev/null', { input: endless(), timeout: 50 })).rejects.toMatchObject({
    timedOut: true,
  })
  expect(await run('|true', { input: { [Symbol.asyncIterator]: () => ({ next: () => never }) } })).toBe(0)
})

test('1 GB of input is streamed in constant memory', async () => {
  const code = `function* chunks() { for (let n = 0; n < 1000; n++) yield Buffer.alloc(1e6) }
    console.log(await open('|wc -c', { input: chunks() }).json(), process.memoryUsage().rss < 250e6)`
  expect(await runScript(code)).toEqual(success('1000000000 true\n'))
})

test('copy passes the input option to the source command', async () => {
  const path = scratch()('out')
  await copy('|sort', sh`cat > ${path}`, { input: 'b\na\n' })
  expect(read(path)).toBe('a\nb\n')
})

test("run shares the script's standard streams, and output stays in order", async () => {
  const code = `console.log('a'); console.log(await run('|cat; echo c >&2')); await run('|echo d >&2', { stderr: 'merge' })`
  expect(await runScript(code, { input: 'b\n' })).toMatchObject({ stdout: 'a\nb\n0\nd\n', stderr: 'c\n' })
})

test('run checks the exit code and returns it', async () => {
  await expect(run('|exit 3')).rejects.toMatchObject({ exitCode: 3 })
  expect([await run('|exit 1', { check: [0, 1] }), await run('|kill $$', { check: false })]).toEqual([1, 143])
})

test('run honors signal and allow, and accepts only commands', async () => {
  await expect(run('|sleep 30', { signal: AbortSignal.timeout(50) })).rejects.toMatchObject({
    name: 'TimeoutError',
  })
  await expect(run('|true', { allow: ['file'] })).rejects.toMatchObject({ code: 'ERR_NOT_ALLOWED' })
  for (const spec of ['ls', '-', 'https://example.com']) await expect(run(spec)).rejects.toThrow(TypeError)
})

test('captured stderr is also available after a command succeeds', async () => {
  const stderrWith = (options) =>
    open('|echo note >&2', options, async (reader) => {
      await reader.text()
      return reader.stderr
    })
  expect([await stderrWith({ stderr: 'capture' }), await stderrWith({ stderr: 'ignore' })]).toEqual([
    'note\n',
    undefined,
  ])
})

test('a command is not started if its input cannot be opened', async () => {
  const at = scratch()
  expect((await failure(run(`|touch ${at('ran')}`, { input: open(at('missing')) }))).code).toBe('ENOENT')
  expect(existsSync(at('ran'))).toBe(false)
})
