// Reads tars that the real tools have made, and compares the result with what those tools extract.
import { execFileSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import { lstatSync, readdirSync, readFileSync } from 'node:fs'
import { join, normalize } from 'node:path'
import fc from 'fast-check'
import { afterEach, expect, test, vi } from 'vitest'
import { open, sh } from '../../src/index.js'
import { chunkSizes, feed, numbered, runScript, scratch, splitInto, success } from '../helpers/index.js'
import { serveRanges } from '../helpers/servers.js'

afterEach(() => void vi.restoreAllMocks())

const env = { ...process.env, LC_ALL: 'C.UTF-8' }
const shell = (script, options) => execFileSync('sh', ['-ec', script], { env, stdio: 'pipe', ...options })
const digest = (bytes) => createHash('md5').update(bytes).digest('hex')

const SHORT_NAMES = `mkdir -p d/sub; seq 100000 > d/large; : > d/empty; echo x > 'd/é 日'; head -c 512 /dev/urandom > d/sub/block
  ln -s large d/symlink`
const SPLIT_NAME = `${SHORT_NAMES}; mkdir d/${'p'.repeat(90)}; echo split > d/${'p'.repeat(90)}/${'n'.repeat(90)}`
const LONG_NAME = `${SPLIT_NAME}; echo long > d/${'long'.repeat(50)}`
const python = (format) =>
  `python3 -c "import tarfile\nwith tarfile.open('out', 'w', format=tarfile.${format}) as t: t.add('d')"`
const GIT = 'git -c user.name=a -c user.email=a@example.com -c commit.gpgsign=false'

/** Maps each member's path to the digest of its content, or to the code of its error. */
async function digestsOf(spec) {
  const digests = {}
  for await (const member of open(spec).members()) {
    digests[normalize(member.name)] = await member.bytes().then(digest, (error) => error.code)
  }
  return digests
}

/** Runs a script that creates the archive `out`, and extracts that with GNU tar. */
function createTar(script) {
  const at = scratch()
  shell(`${script}\nmkdir extracted; tar -xf out -C extracted`, { cwd: at() })
  const extracted = (name) => join(at('extracted'), name)
  const files = readdirSync(at('extracted'), { recursive: true }).filter((name) =>
    lstatSync(extracted(name)).isFile(),
  )
  return {
    path: at('out'),
    expected: Object.fromEntries(files.map((name) => [name, digest(readFileSync(extracted(name)))])),
  }
}

async function serveFile(path) {
  const body = readFileSync(path)
  return (await serveRanges(() => ({ body }))).url
}

test.each([
  ['tar --format=v7 -czf out d', SHORT_NAMES],
  ['tar --format=ustar -cf out d', SPLIT_NAME],
  ['tar --format=oldgnu -cf out ./d', LONG_NAME],
  ['tar --format=gnu -V label -cjf out d', LONG_NAME],
  ['tar --format=posix -V label --xattrs -cJf out d', LONG_NAME],
  ['tar -g snapshot -cf out d', LONG_NAME],
  ['tar -b1 -cf out d; echo new > d/empty; tar -b1 -rf out d/empty', LONG_NAME],
  ['bsdtar --format v7tar -cf out d', SHORT_NAMES],
  ['bsdtar --format gnutar -cf out d', LONG_NAME],
  ['bsdtar --format pax -czf - d | cat > out', LONG_NAME],
  [python('USTAR_FORMAT'), SPLIT_NAME],
  [python('GNU_FORMAT'), LONG_NAME],
  [python('PAX_FORMAT'), LONG_NAME],
  [`git init -q; git add d; ${GIT} commit -qm a; git archive HEAD > out`, LONG_NAME],
  ['7z a -snl -ttar out.tar d; mv out.tar out', LONG_NAME],
  ['find d | cpio -o -H ustar > out', SPLIT_NAME],
])('the output of `%s` has the files that GNU tar extracts', async (script, files) => {
  const { path, expected } = createTar(`${files}\n${script}`)
  expect(Object.keys(expected).length).toBeGreaterThan(3)
  for (const spec of [path, sh`cat ${path}`, await serveFile(path)]) {
    expect(await digestsOf(spec)).toEqual(expected)
  }
  for (const [member, content] of Object.entries(expected)) {
    expect(digest(await open(path, { member }).bytes())).toBe(content)
  }
})

test.each(['tar -cf', 'tar -czf', 'bsdtar --format pax -cJf'])(
  'hard links from `%s` are read from a file and over HTTP',
  async (command) => {
    const links = `for n in 1 2 3; do ln d/large d/a$n; ln d/long* d/b$n; done`
    const { path, expected } = createTar(`${LONG_NAME}; ${links}; ${command} out d`)
    for (const spec of [path, await serveFile(path)]) expect(await digestsOf(spec)).toEqual(expected)
  },
)

test.each([
  'tar --format=gnu -S',
  ...['0.0', '0.1', '1.0'].map((version) => `tar --format=posix --sparse-version=${version} -S`),
  'bsdtar',
])('only the sparse file in the output of `%s` is an error', async (command) => {
  const holes = 'for n in $(seq 40); do echo x | dd of=sparse bs=64k seek=$n; done'
  const { path, expected } = createTar(`${holes}; echo text > plain; ${command} -cf out sparse plain`)
  for (const spec of [path, sh`cat ${path}`]) {
    expect(await digestsOf(spec)).toEqual({ sparse: 'ERR_ARCHIVE', plain: expected.plain })
  }
})

test.each(['--zstd', '--bzip2', '--xz', '--gzip'])(
  'the zeros that bsdtar %s adds in a pipe cause no warning',
  async (flag) => {
    const at = scratch()
    shell(`echo text > a; bsdtar ${flag} -cf - a | cat > out`, { cwd: at() })
    expect(await runScript(`console.log(await open('out').readLines())`, { cwd: at() })).toEqual(
      success("[ 'text' ]\n"),
    )
  },
)

test.each(['zstd', 'zstd --no-check', 'bzip2'])(
  'zeros between and after the streams of %s are skipped, but other bytes are reported',
  async (tool) => {
    const warning = vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
    const texts = [
      '',
      '\0\0\0',
      'a'.repeat(300_000),
      ...Array.from({ length: 12 }, (_, count) => numbered(count).join()),
    ]
    const streams = texts.map((text) => ({ text, bytes: shell(`${tool} -c`, { input: text }) }))
    const parts = fc.array(fc.tuple(fc.constantFrom(...streams), fc.nat(30)), { minLength: 1, maxLength: 3 })
    const decompress = (chunks) => feed(chunks, { compression: 'auto' }).bytes().then(String)
    const property = fc.asyncProperty(parts, chunkSizes, async (padded, sizes) => {
      const bytes = Buffer.concat(padded.flatMap(([stream, zeros]) => [stream.bytes, Buffer.alloc(zeros)]))
      expect((await decompress(splitInto(bytes, sizes))) === padded.map(([{ text }]) => text).join('')).toBe(
        true,
      )
    })
    await fc.assert(property)
    expect(warning).not.toHaveBeenCalled()
    expect(await decompress([streams[1].bytes, '\0\0junk'])).toBe(texts[1])
    expect(warning).toHaveBeenCalledOnce()
  },
)

test('memory stays flat over a tar of a million members', { timeout: 180_000 }, async () => {
  const writer = `import sys, tarfile
header = bytearray(tarfile.TarInfo('0' * 7).tobuf(tarfile.USTAR_FORMAT))
rest = sum(header[7:148]) + 8 * 32 + sum(header[156:])
for n in range(1000000):
  header[:7] = b'%07d' % n
  header[148:154] = b'%06o' % (rest + sum(header[:7]))
  sys.stdout.buffer.write(header)`
  const code = `let count = 0
    for await (const member of open(command('python3', ['-c', process.env.WRITER])).members()) {
      if (Number(member.name) === count && (await member.text()) === '') count++
    }
    console.log(count)`
  const result = await runScript(code, { flags: ['--max-old-space-size=40'], env: { WRITER: writer } })
  expect(result).toEqual(success('1000000\n'))
})
