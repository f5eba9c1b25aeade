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
  const compress = (text) => run(['-c', '-1'], text)
  const options = { compression: 'auto' }
  const name = `a.${extension}`

  test('reads every member of a file that the program wrote', async () => {
    const path = scratch()(name, Buffer.concat([compress(content), compress(''), compress('more\n')]))
    expect((await open(path, tool === 'brotli' ? options : {}).text()) === `${content}more\n`).toBe(true)
  })

  test.each(['', content])("writes files that pass the program's -t check (%#)", async (text) => {
    const path = scratch()(name)
    await open(path, 'w', options, (out) => out.print(text))
    run(['-t'], readFileSync(path))
    expect(String(run(['-dc'], readFileSync(path))) === text).toBe(true)
  })

  test.skipIf(tool === 'brotli')(
    'an aborted writer finishes its member, so the file can be appended to',
    async () => {
      const path = scratch()(name)
      await failure(
        open(path, 'w', options, async (out) => {
          out.puts('a')
          throw new Error('no')
        }),
      )
      await open(path, 'a', options, async (out) => {
        await out.puts('b')
        await out.flush()
        await out.puts('c')
      })
      expect([String(run(['-dc'], readFileSync(path))), await open(path).text()]).toEqual([
        'a\nb\nc\n',
        'a\nb\nc\n',
      ])
    },
  )

  test('a truncated file throws after its valid lines are read', async () => {
    const compressed = compress(content)
    const { items, error } = await collect(
      open(scratch()(name, compressed.subarray(0, compressed.length * 0.7)), options).lines(),
    )
    expect([error.code, items.length > 1000, items.at(-1)]).toEqual([
      'ERR_TRUNCATED',
      true,
      lines[items.length - 1],
    ])
  })

  test('trailing garbage is reported after all lines are read', async () => {
    const path = scratch()(
      name,
      Buffer.concat([compress('a\nb\n'), Buffer.from('garbage, and a good deal of it')]),
    )
    const code = `await open('${path}', ${JSON.stringify(options)}).eachLine((line) => console.log(line))`
    const throws = tool === 'xz' || tool === 'brotli'
    expect(await runScript(code)).toMatchObject({
      stdout: 'a\nb\n',
      stderr: expect.stringMatching(
        throws ? /ERR_(COMPRESSION|TRUNCATED)/ : /Warning: .* has trailing bytes after/,
      ),
      status: throws ? 1 : 0,
    })
  })

  test('any text round-trips at any chunk size', async () => {
    const property = fc.asyncProperty(fc.string({ unit: 'grapheme' }), chunkSizes, async (text, sizes) => {
      const path = scratch()('a')
      const explicitOptions = { compression: tool, encoding: 'utf-16be' }
      await open(path, 'w', explicitOptions, (out) => out.print(text))
      expect(await feed(splitInto(readFileSync(path), sizes), explicitOptions).text()).toBe(text)
    })
    await fc.assert(property, { numRuns: 25 })
  })

  test('a script that does not close its writer still exits, and the file is complete', async () => {
    const at = scratch()
    const code = `await (await open('${name}', 'w', { compression: 'auto' })).puts('line 0')`
    expect(await runScript(code, { cwd: at() })).toEqual(success(''))
    expect(String(run(['-dc'], readFileSync(at(name))))).toBe('line 0\n')
  })

  test('no child process is left running after an early close or a full disk', async () => {
    const at = scratch()
    at(name, compress(content + randomBytes(2_000_000).toString('hex')))
    const code = `console.log(await open('${name}', { compression: 'auto' }, (reader) => reader.gets()))
      await open('/dev/full', 'w', { compression: '${tool}' }, (out) => out.print('x')).catch((error) => console.log(error.code))
      await new Promise((resolve) => setTimeout(resolve))
      console.log(process.getActiveResourcesInfo().includes('ProcessWrap'))`
    expect(await runScript(code, { cwd: at() })).toEqual(success('line 0\nENOSPC\nfalse\n'))
  })
})

test.each([
  ['zstd with a long window', 'zstd --long=31 < text > out', false],
  [
    'zstd that starts with a skippable frame',
    "printf '\\136\\052\\115\\030\\001\\0\\0\\0x' > out; zstd < text >> out",
    false,
  ],
  ['xz with zero padding', 'xz < text > out; head -c 512 /dev/zero >> out', false],
  ['bzip2 with trailing text', 'bzip2 < text > out; echo garbage >> out', true],
  ['zstd with trailing text', 'zstd < text > out; echo garbage >> out', true],
])('%s is read', async (_, script, warns) => {
  const at = scratch()
  at('text', 'one\n')
  execFileSync('sh', ['-c', script], { cwd: at() })
  const { stdout, stderr } = await runScript("process.stdout.write(await open('out').text())", { cwd: at() })
  expect([stdout, stderr.includes('were ignored')]).toEqual(['one\n', warns])
})

test.each(['zstd', 'xz', 'bzip2'])(
  'text that is appended to a %s file is compressed as a new member',
  async (tool) => {
    const path = scratch()('log', execFileSync(tool, { input: 'a\n' }))
    await open(path, 'a').puts('b')
    expect(String(execFileSync(tool, ['-dc', path]))).toBe('a\nb\n')
  },
)
