import { execFileSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { readFileSync } from 'node:fs'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { open } from '../../src/index.js'
import {
  chunkSizes,
  collect,
  splitInto,
  failure,
  feed,
  numbered,
  runScript,
  scratch,
  success,
} from '../helpers/index.js'

const lines = numbered(300_000)
const content = `${lines.join('\n')}\n`

describe.each([
  ['gzip', 'GZ'],
  ['brotli', 'br'],
  ['zstd', 'zst'],
  ['xz', 'Xz'],
  ['bzip2', 'bz2'],
])('%s', (tool, extension) => {
  const run = (flags, input) => execFileSync(tool, flags, { input, maxBuffer: 1e8, stdio: 'pipe' })
  const pack = (text) => run(['-c', '-1'], text)
  const options = { compression: 'auto' }
  const name = `a.${extension}`

  test("the tool's files read back, every member of them", async () => {
    const path = scratch()(name, Buffer.concat([pack(content), pack(''), pack('more\n')]))
    expect((await open(path, tool === 'brotli' ? options : {}).text()) === `${content}more\n`).toBe(true)
  })

  test.each(['', content])('ours pass its -t (%#)', async (text) => {
    const path = scratch()(name)
    await open(path, 'w', options, (out) => out.print(text))
    run(['-t'], readFileSync(path))
    expect(String(run(['-dc'], readFileSync(path))) === text).toBe(true)
  })

  test.skipIf(tool === 'brotli')('an aborted writer ends its member, and can be appended to', async () => {
    const path = scratch()(name)
    await failure(open(path, 'w', options, (out) => (out.puts('a'), Promise.reject(new Error('no')))))
    await open(path, 'a', options, (out) =>
      out
        .puts('b')
        .then(() => out.flush())
        .then(() => out.puts('c')),
    )
    expect([String(run(['-dc'], readFileSync(path))), await open(path).text()]).toEqual([
      'a\nb\nc\n',
      'a\nb\nc\n',
    ])
  })

  test('a cut file is an error after its good lines', async () => {
    const packed = pack(content)
    const { items, error } = await collect(
      open(scratch()(name, packed.subarray(0, packed.length * 0.7)), options).lines(),
    )
    expect([error.code, items.length > 1000, items.at(-1)]).toEqual([
      'ERR_TRUNCATED',
      true,
      lines[items.length - 1],
    ])
  })

  test('rubbish after the end is told of, after all the lines', async () => {
    const path = scratch()(
      name,
      Buffer.concat([pack('a\nb\n'), Buffer.from('rubbish, and a good deal of it')]),
    )
    const code = `await open('${path}', ${JSON.stringify(options)}).eachLine((line) => console.log(line))`
    const refuses = tool === 'xz' || tool === 'brotli'
    expect(await runScript(code)).toMatchObject({
      stdout: 'a\nb\n',
      stderr: expect.stringMatching(
        refuses ? /ERR_(COMPRESSION|TRUNCATED)/ : /Warning: .* has other bytes after/,
      ),
      status: refuses ? 1 : 0,
    })
  })

  test('any text and chunking round-trips', async () => {
    const property = fc.asyncProperty(fc.string({ unit: 'grapheme' }), chunkSizes, async (text, sizes) => {
      const [path, exact] = [scratch()('a'), { compression: tool, encoding: 'utf-16be' }]
      await open(path, 'w', exact, (out) => out.print(text))
      expect(await feed(splitInto(readFileSync(path), sizes), exact).text()).toBe(text)
    })
    await fc.assert(property, { numRuns: 25 })
  })

  test('a script that forgets to close still ends, with a whole file', async () => {
    const at = scratch()
    const code = `await (await open('${name}', 'w', { compression: 'auto' })).puts('line 0')`
    expect(await runScript(code, { cwd: at() })).toEqual(success(''))
    expect(String(run(['-dc'], readFileSync(at(name))))).toBe('line 0\n')
  })

  test('closing early, or a full disk, leaves no tool running', async () => {
    const at = scratch()
    at(name, pack(content + randomBytes(2_000_000).toString('hex')))
    const code = `console.log(await open('${name}', { compression: 'auto' }, (reader) => reader.gets()))
      await open('/dev/full', 'w', { compression: '${tool}' }, (out) => out.print('x')).catch((error) => console.log(error.code))
      await new Promise((resolve) => setTimeout(resolve))
      console.log(process.getActiveResourcesInfo().includes('ProcessWrap'))`
    expect(await runScript(code, { cwd: at() })).toEqual(success('line 0\nENOSPC\nfalse\n'))
  })
})

test.each([
  ['a long window', 'zstd --long=31 < text > out', false],
  [
    'a skippable frame first',
    "printf '\\136\\052\\115\\030\\001\\0\\0\\0x' > out; zstd < text >> out",
    false,
  ],
  ['padding', 'xz < text > out; head -c 512 /dev/zero >> out', false],
  ['text after bzip2', 'bzip2 < text > out; echo rubbish >> out', true],
  ['text after zstd', 'zstd < text > out; echo rubbish >> out', true],
])('%s is read', async (_, script, warns) => {
  const at = scratch()
  at('text', 'one\n')
  execFileSync('sh', ['-c', script], { cwd: at() })
  const { stdout, stderr } = await runScript("process.stdout.write(await open('out').text())", { cwd: at() })
  expect([stdout, stderr.includes('passed over')]).toEqual(['one\n', warns])
})

test.each(['zstd', 'xz', 'bzip2'])('text that is appended to %s becomes a member', async (tool) => {
  const path = scratch()('log', execFileSync(tool, { input: 'a\n' }))
  await open(path, 'a').puts('b')
  expect(String(execFileSync(tool, ['-dc', path]))).toBe('a\nb\n')
})
