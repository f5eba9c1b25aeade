import { execFileSync } from 'node:child_process'
import { mkdirSync, readdirSync, readFileSync, statSync } from 'node:fs'
import { dirname } from 'node:path'
import { afterEach, describe, expect, test, vi } from 'vitest'
import { copy, open, sh } from '../../src/index.js'
import { header, pax } from '../archives/build.js'
import { failure, numbered, read, scratch } from '../helpers/index.js'
import { startServer } from '../helpers/programs.js'
import { freePort } from '../helpers/servers.js'

afterEach(() => void vi.unstubAllEnvs())

const LARGE_TEXT = numbered(100_000).join('\n')
const LONG_NAME = `${'long'.repeat(40)}.txt`

/** Runs a shell script next to a directory `d` of sample files. Returns the path of `out`, which the script must create. */
function createArchive(script) {
  const at = scratch()
  mkdirSync(at('d'))
  for (const [name, text] of Object.entries({
    large: LARGE_TEXT,
    'é 日.csv': 'a,b\n',
    empty: '',
    [LONG_NAME]: 'long',
  })) {
    at(`d/${name}`, text)
  }
  execFileSync('sh', ['-ec', script], {
    cwd: at(),
    env: { ...process.env, LC_ALL: 'C.UTF-8' },
    stdio: 'pipe',
  })
  return at('out')
}

const python = (code) => `python3 -c "import zipfile, tarfile, glob, io\n${code}"`
const pythonZip = (method) =>
  python(`with zipfile.ZipFile('out', 'w', zipfile.${method}) as z: [z.write(f) for f in glob.glob('d/*')]`)

test.each([
  ['zip', 'zip -qr out.zip d; mv out.zip out'],
  ['zip, stored', 'zip -qr0 out.zip d; mv out.zip out'],
  ['zip, into a pipe', 'zip -qr - d | cat > out'],
  ['zip64', 'zip -qr -fz out.zip d; mv out.zip out'],
  ["Python's zipfile", pythonZip('ZIP_DEFLATED')],
  ["Python's zipfile, with bzip2", pythonZip('ZIP_BZIP2')],
  ['7-Zip', '7z a -tzip out.zip d; mv out.zip out'],
  ['bsdtar, as a zip', 'bsdtar --format zip -cf out d'],
  ['GNU tar', 'tar cf out ./d'],
  ['GNU tar, as pax with gzip', 'tar --format=pax -czf out d'],
  ['GNU tar, with xz', 'tar cJf out d'],
  ['bsdtar, with zstd', 'bsdtar -cf - d | zstd > out'],
  ["Python's tarfile", python("with tarfile.open('out', 'w:bz2') as t: t.add('d')")],
])('members of an archive made by %s can be read from a file and from a pipe', async (_, script) => {
  const path = createArchive(script)
  const tempDirectory = scratch()
  vi.stubEnv('TMPDIR', tempDirectory())
  for (const spec of [path, sh`cat ${path}`]) {
    const texts = []
    for (const name of ['large', 'é 日.csv'.normalize('NFD'), 'empty', LONG_NAME]) {
      texts.push(await open(spec, { member: `d/${name}` }).text())
    }
    expect([texts[0] === LARGE_TEXT, ...texts.slice(1)]).toEqual([true, 'a,b\n', '', 'long'])
    for (const options of [{ member: 'missing' }, {}]) {
      expect(await failure(open(spec, options).text())).toMatchObject({
        code: 'ERR_NO_MEMBER',
        message: expect.stringContaining('"d/é 日.csv"'),
      })
    }
  }
  expect(readdirSync(tempDirectory())).toEqual([])
})

describe('text methods extract the only file in an archive, and bytes() returns the archive itself', () => {
  const MACOS_FILES =
    'mkdir -p __MACOSX/m m; echo x > __MACOSX/m/._a; echo x > m/._a; echo x > m/.DS_Store; echo one > m/a'
  test.each([
    `${MACOS_FILES}; zip -qr out.zip m __MACOSX; mv out.zip out`,
    'echo one | gzip > a.gz; zip -q out.zip a.gz; mv out.zip out',
    `${MACOS_FILES}; tar czf out m`,
    'echo one > a; tar cf out a',
  ])('%s', async (script) => {
    const path = createArchive(script)
    for (const spec of [path, sh`cat ${path}`]) expect(await open(spec).readLines()).toEqual(['one'])
    expect(await open(path).bytes()).toEqual(readFileSync(path))
  })
})

test('a member reports its size, supports start and end, can be copied, and is not seekable', async () => {
  const path = createArchive('zip -qr out.zip d; mv out.zip out')
  await open(path, { member: 'd/large', start: 7, end: 12 }, async (member) => {
    expect([member.size, member.seekable, await member.text()]).toEqual([LARGE_TEXT.length, false, 'line 1'])
  })
  await copy(path, `${path}.txt`, { member: 'd/large' })
  expect(read(`${path}.txt`) === LARGE_TEXT).toBe(true)
})

test('members can be found by names in code page 437, with backslashes or with ..', async () => {
  const path = createArchive(
    python(
      "with zipfile.ZipFile('out', 'w') as z: [z.writestr(n, n) for n in ['cafX', '../up', 'a|b']]\nb = open('out', 'rb').read()\ni = b.rindex(b'cafX'); j = b.rindex(b'a|b')\nopen('out', 'wb').write(b[:i + 3] + bytes([0x82]) + b[i + 4:j + 1] + bytes([92]) + b[j + 2:])",
    ),
  )
  expect(await Promise.all(['café', '../up', 'a/b'].map((member) => open(path, { member }).text()))).toEqual([
    'cafX',
    '../up',
    'a|b',
  ])
})

test('hard links and the newer of two copies are read from a seekable tar, and throw if a piped one is streamed', async () => {
  const path = createArchive('echo old > a; ln a b; tar cf out a b; rm a; echo new > a; tar rf out a')
  expect([await open(path, { member: 'a' }).text(), await open(path, { member: 'b' }).text()]).toEqual([
    'new\n',
    'old\n',
  ])
  expect(await open(sh`cat ${path}`, { member: 'a' }).text()).toBe('new\n')
  await expect(open(sh`cat ${path}`, { member: 'a' }, (a) => a.text())).rejects.toThrow('a newer copy')
  await expect(open(sh`cat ${path}`, { member: 'b' })).rejects.toThrow('a hard link to "a"')
})

const corruptByteAt = (offset) => `printf X | dd of=out bs=1 seek=${offset} conv=notrunc`

test.each([
  ['zip -qP word out.zip d/large; mv out.zip out', 'ERR_ARCHIVE', 'encrypted'],
  ['7z a -tzip -pword -mem=AES256 out.zip d/large; mv out.zip out', 'ERR_ARCHIVE', 'encrypted'],
  ['7z a -tzip -mm=PPMd out.zip d/large; mv out.zip out', 'ERR_ARCHIVE', 'PPMd'],
  ['truncate -s 9M d/large; tar cSf out d/large', 'ERR_ARCHIVE', 'sparse'],
  ['truncate -s 9M d/large; bsdtar -cf out d/large', 'ERR_ARCHIVE', 'sparse'],
  ['cp d/large out', 'ERR_ARCHIVE', 'neither a zip nor a tar'],
  [`zip -q0 out.zip d/large; mv out.zip out; ${corruptByteAt(500)}`, 'ERR_COMPRESSION', 'checksum'],
  [
    `tar czf out d/large d/empty; ${corruptByteAt('$(($(wc -c < out) - 6))')}`,
    'ERR_COMPRESSION',
    'data check',
  ],
  [`tar cf out d/empty d/large; ${corruptByteAt(520)}`, 'ERR_COMPRESSION', 'corrupt'],
  ['zip -q - d/large | head -c 9000 > out', 'ERR_TRUNCATED', 'is truncated'],
  ['tar c d/large | head -c 9000 > out', 'ERR_TRUNCATED', 'is truncated'],
])('reading the output of `%s` throws %s', async (script, code, messagePart) => {
  const path = createArchive(script)
  for (const spec of [path, sh`cat ${path}`]) {
    expect(await failure(open(spec, { member: 'd/large' }).bytes())).toMatchObject({
      code,
      message: expect.stringContaining(messagePart),
    })
  }
})

test('the signal ends the search for a member behind a terabyte of zeros', async () => {
  const bzip2 = (input) => execFileSync('bzip2', { input })
  const zeros = Array(30_000).fill(bzip2(Buffer.alloc(32 * 2 ** 20)))
  const tar = Buffer.concat([bzip2(Buffer.concat([pax({ size: 2 ** 40 }), header('zeros')])), ...zeros])
  const reading = open(new Blob([tar]), { member: 'a', signal: AbortSignal.timeout(300) }).text()
  await expect(reading).rejects.toMatchObject({ name: 'TimeoutError' })
})

test('maxBuffer stops a decompression bomb', async () => {
  for (const command of ['zip -q - bomb', 'tar cz bomb']) {
    const path = createArchive(`truncate -s 50M bomb; ${command} > out`)
    await expect(open(path, { maxBuffer: 1e6 }).text()).rejects.toMatchObject({ code: 'ERR_TOO_LARGE' })
  }
})

test('reading an Excel workbook as text throws an error that names the format', async () => {
  const path = createArchive(
    'mkdir xl; touch xl/workbook.xml "[Content_Types].xml"; zip -qr - xl *.xml > out',
  )
  await expect(open(path).text()).rejects.toMatchObject({
    code: 'ERR_DECODE',
    message: expect.stringContaining('an Excel workbook'),
  })
})

test('finds the last of a million entries', { timeout: 180_000 }, async () => {
  const path = createArchive(
    python(
      "with zipfile.ZipFile('out', 'w') as z: [z.writestr(zipfile.ZipInfo(str(n)), str(n)) for n in range(1000000)]",
    ),
  )
  expect(await open(path, { member: '999999' }).text()).toBe('999999')
})

test(
  'reading a small member of a 1 GB zip from nginx downloads less than 2 MB',
  { timeout: 180_000 },
  async () => {
    const path = createArchive('truncate -s 500M a b; zip -q0 out.zip a d/large b; mv out.zip out')
    const at = scratch()
    const port = await freePort()
    const tempPathSettings = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
      (name) => `${name}_temp_path ${at(name)};`,
    )
    const config = `daemon off; master_process off; pid ${at('pid')}; events {} http { ${tempPathSettings.join(' ')}
    log_format sent $bytes_sent; access_log ${at('log')} sent; server { listen 127.0.0.1:${port}; root ${dirname(path)}; } }`
    await startServer('nginx', ['-e', 'stderr', '-c', at('nginx.conf', config)], port)
    expect((await open(`http://127.0.0.1:${port}/out`, { member: 'd/large' }).text()) === LARGE_TEXT).toBe(
      true,
    )
    const bytesSent = () =>
      read(at('log'))
        .split('\n')
        .reduce((sum, count) => sum + Number(count), 0)
    await expect.poll(bytesSent).toBeGreaterThan(LARGE_TEXT.length)
    expect([statSync(path).size > 1e9, bytesSent() < 2e6]).toEqual([true, true])
  },
)
