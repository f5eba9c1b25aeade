// Compares every member of zips from real tools with what unzip or Python extracts.
import { execFileSync } from 'node:child_process'
import { existsSync, mkdirSync, readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { open, sh } from '../../src/index.js'
import { contentsOf } from '../archives/build.js'
import { noise } from '../archives/zip/build.js'
import { failure, numbered, scratch } from '../helpers/index.js'
import { reply, serveRanges } from '../helpers/servers.js'

// Only Deflate64 can refer back 50,000 bytes.
const FILES = {
  text: numbered(50_000).join('\n'),
  repeated: Buffer.concat(Array(3).fill(noise(50_000))),
  'small.csv': 'a,b\n'.repeat(50),
  empty: '',
}
const UNZIP = 'unzip -q out.zip -d extracted || [ $? = 1 ]'
const PYTHON = 'python3 -m zipfile -e out.zip extracted'
const GIT_COMMIT = 'git init -q; git add d; git -c user.name=a -c user.email=a@example.com commit -qm a'

const pythonZip = (method) =>
  `python3 -c "import zipfile, glob\nwith zipfile.ZipFile('out.zip', 'w', zipfile.${method}) as z: [z.write(f) for f in glob.glob('d/*')]"`

function runWithFiles(script) {
  const at = scratch()
  mkdirSync(at('d'))
  for (const [name, content] of Object.entries(FILES)) at(`d/${name}`, content)
  execFileSync('sh', ['-ec', script], { cwd: at(), stdio: 'pipe' })
  return at
}

async function expectSameAsExtracted(create, extract) {
  const at = runWithFiles(`${create}\n${extract}`)
  const expected = readdirSync(at('extracted'), { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name))
    .map((path) => [path.slice(at('extracted/').length), readFileSync(path, 'hex')])
  expect(expected.length).toBeGreaterThan(0)

  const body = readFileSync(at('out.zip'))
  const withRanges = await serveRanges(() => ({ body, headers: { etag: '"1"', 'accept-ranges': 'bytes' } }))
  const withoutRanges = await reply(body, { 'content-length': body.length })
  for (const spec of [at('out.zip'), sh`cat ${at('out.zip')}`, withRanges.url, withoutRanges.url]) {
    const contents = new Map(await contentsOf(open(spec), 'hex'))
    expect([...contents.keys()].sort()).toEqual(expected.map(([name]) => name).sort())
    expect(expected.filter(([name, hex]) => contents.get(name) !== hex).map(([name]) => name)).toEqual([])
    const [member, hex] = expected.at(-1)
    expect((await open(spec, { member }).bytes()).toString('hex') === hex).toBe(true)
  }
}

test.each([
  ['zip', 'zip -qr out.zip d'],
  ['zip, as zip64', 'zip -qr -fz out.zip d'],
  ['zip, into a pipe', 'zip -qr - d | cat > out.zip'],
  ['zip, from a pipe into a pipe', 'cat d/text | zip -q | cat > out.zip'],
  ['zip, with bzip2', 'zip -qr -Z bzip2 out.zip d'],
  ['zip, with a newline after it', 'zip -qr out.zip d; echo >> out.zip'],
  ['zip, behind a program', 'zip -qr a.zip d; cat /bin/sh a.zip > out.zip'],
  ['zip, adjusted behind a program', 'zip -qr a.zip d; cat /bin/sh a.zip > out.zip; zip -qA out.zip'],
  ['7-Zip, with Deflate64', '7z a -tzip -mm=Deflate64 out.zip d'],
  ['bsdtar, into a pipe', 'bsdtar --format zip -cf - d | cat > out.zip'],
  ['bsdtar, as zip64', 'bsdtar --format zip --options zip:zip64 -cf - d | cat > out.zip'],
  ['git archive', `${GIT_COMMIT}; git archive -o out.zip HEAD`],
  ['Python', pythonZip('ZIP_DEFLATED')],
])('a zip made by %s has the files that unzip extracts', (_, create) => expectSameAsExtracted(create, UNZIP))

test.skipIf(!existsSync('/usr/bin/jar'))('a jar has the files that unzip extracts (needs a JDK)', () =>
  expectSameAsExtracted('jar cf out.zip d', UNZIP),
)

test.each([
  ['Python, with LZMA', pythonZip('ZIP_LZMA'), PYTHON],
  ['7-Zip, with LZMA', '7z a -tzip -mm=LZMA out.zip d', PYTHON],
  ['7-Zip, with LZMA and no end marker', '7z a -tzip -mm=LZMA:eos=off out.zip d', PYTHON],
  ['7-Zip, with xz', '7z a -tzip -mm=xz out.zip d', '7z x -oextracted out.zip'],
])('a zip made by %s has the files that Python or 7-Zip extracts', (_, create, extract) =>
  expectSameAsExtracted(create, extract),
)

test('an encrypted member does not keep the others from being read', async () => {
  const at = runWithFiles('zip -qP word out.zip d/text; zip -q out.zip d/small.csv')
  expect(await contentsOf(open(at('out.zip')))).toEqual([
    ['d/text', 'ERR_ARCHIVE'],
    ['d/small.csv', FILES['small.csv']],
  ])
})

test('a part of a split zip is not called damaged, and the advice for it works', async () => {
  const at = runWithFiles('zip -qr0 -s 300k parts.zip d; zip -q -s 0 parts.zip --out whole.zip')
  for (const part of ['parts.z01', 'parts.zip']) {
    expect(await failure(open(at(part), { member: 'd/empty' }))).toMatchObject({
      code: 'ERR_ARCHIVE',
      message: expect.stringContaining('zip -s 0 parts.zip --out whole.zip'),
    })
  }
  expect((await open(at('whole.zip'), { member: 'd/text' }).text()) === FILES.text).toBe(true)
})
