// Runs every `ts` block of the manual, and checks its `//=>` results and the `text` block that shows its output.
// A new sample needs no change here. If it reads a new file or URL, or runs a new program, add that to fixtures.ts.
import { chmodSync, mkdirSync, readFileSync, statSync, symlinkSync } from 'node:fs'
import { gunzipSync } from 'node:zlib'
import { expect, test } from 'vitest'
import { onLinux, read, root, scratch, startProcess, success } from '../helpers/index.js'
import { CLIPBOARD, CSV, FILES, RUSSIAN, SFTP_SERVER } from './fixtures.js'
import { RESULT_COMMENT } from './instrument.js'
import { PAGES, partsOf, readPage, samplesOf } from './manual.js'
import { checkSample } from './run-sample.js'

const SAMPLES_AT_A_TIME = 4

const withoutSftpServer = !SFTP_SERVER && "OpenSSH's sftp-server is not installed"

/** The samples that cannot run on this machine, each with the reason. */
const SKIPPED = {
  'docs/sftp.md: SFTP': withoutSftpServer,
  'docs/sftp.md: Write or upload a file': withoutSftpServer,
  'docs/sftp.md: Write in place': withoutSftpServer,
}

const gunzipped = (path) => gunzipSync(readFileSync(path)).toString()
const permissionsOf = (path) => statSync(path).mode & 0o777

/**
 * What a sample needs, or leaves behind, beyond what its page shows:
 * - `stdin` is its standard input.
 * - `terminal` makes it see a terminal, and checks that its output went through the pager.
 * - `ignoreStderr` lets it write to standard error.
 * - `after` checks its files. `work(name)` and `home(name)` give their paths, and `runAgain()` repeats the sample.
 */
const EXTRAS = {
  'README.md: Show output in a pager': { terminal: true },
  'docs/api.md: Close the handle yourself': {
    after: ({ work }) => expect(read(work('app.log'))).toBe('started\n'),
  },
  // Off Linux a command writes to a socket, and `yes` may complain when that is closed.
  'docs/commands.md: Stop reading early': { ignoreStderr: !onLinux },
  'docs/paging.md: Paging': { terminal: true },
  'docs/paging.md: Page the rest of the script': { terminal: true },
  'docs/paging.md: Stop when the user quits': { terminal: true },
  'docs/recipes.md: Write a file in a new directory': {
    after: ({ work }) => expect(read(work('out/theme.txt'))).toBe('dark\n'),
  },
  'docs/recipes.md: Edit a file in place': {
    after: ({ work }) => expect(read(work('notes.txt'))).toBe('- first line\n- second line\n'),
  },
  'docs/recipes.md: Save a secret': {
    async after({ work, runAgain }) {
      expect(permissionsOf(work('token.json'))).toBe(0o600)
      chmodSync(work('token.json'), 0o644)
      await runAgain()
      expect(permissionsOf(work('token.json'))).toBe(0o600)
    },
  },
  'docs/recipes.md: Compress or decompress a file': {
    after({ work }) {
      expect(gunzipped(work('notes.txt.gz'))).toBe(FILES['notes.txt'])
      expect(read(work('restored.txt'))).toBe(FILES['notes.txt'])
    },
  },
  'docs/recipes.md: Append to a compressed log': {
    after: ({ work }) => expect(gunzipped(work('server.log.gz'))).toBe('GET /\nGET /about\nGET /contact\n'),
  },
  'docs/recipes.md: Write a CSV file for Excel': {
    after: ({ work }) => expect(read(work('report.csv'))).toBe('\ufeffname,price\r\ncafé,3\r\n'),
  },
  'docs/recipes.md: Convert a file of unknown charset to UTF-8': {
    after: ({ work }) => expect(read(work('new.txt'))).toBe(RUSSIAN),
  },
  'docs/recipes.md: Download a file only if it has changed': {
    async after({ work, runAgain }) {
      const { ino } = statSync(work('data.csv'))
      await runAgain()
      expect(read(work('data.csv'))).toBe(CSV)
      expect(statSync(work('data.csv')).ino).toBe(ino)
    },
  },
  'docs/recipes.md: Write a filter': { stdin: 'hello\n' },
  'docs/recipes.md: Paste and copy': {
    after: ({ home }) => expect(read(home('clipboard'))).toBe(CLIPBOARD.toUpperCase()),
  },
  'docs/recipes.md: Show a report in a pager': { terminal: true },
  'docs/sftp.md: Write or upload a file': {
    after: ({ home }) => expect(read(home('reports/today.csv'))).toBe('tea,3\n'),
  },
  'docs/text.md: Write a compressed file': {
    after: ({ work }) => expect(gunzipped(work('errors.log.gz'))).toBe('disk full\n'),
  },
  'docs/writing.md: Create a file': {
    after: ({ work }) => expect(permissionsOf(work('config/token.txt'))).toBe(0o600),
  },
  'docs/writing.md: Copy from one place to another': {
    after: ({ work }) => expect(read(work('data.csv'))).toBe(CSV),
  },
  'docs/writing.md: Close with `await using`': {
    after: ({ work }) => expect(read(work('settings.json'))).toBe('{"theme":"light"}'),
  },
}

// One test runs all samples of a page, several at a time. The helpers clean up after the current test, so they
// cannot be used in concurrent tests.
test.each(PAGES)('the samples in %s do what the page says', { timeout: 120_000 }, async (page) => {
  const waiting = samplesOf(page).filter(({ id }) => !SKIPPED[id])
  const failures = []
  async function checkWaitingSamples() {
    while (waiting.length > 0) {
      const sample = waiting.shift()
      await checkSample(sample, EXTRAS[sample.id]).catch((error) => {
        error.message = `${sample.id}\n${error.message}`
        failures.push(error)
      })
    }
  }
  await Promise.all(Array.from({ length: SAMPLES_AT_A_TIME }, checkWaitingSamples))
  if (failures.length > 0) throw new AggregateError(failures)
})

for (const [id, reason] of Object.entries(SKIPPED)) {
  if (reason) test(id, ({ skip }) => skip(reason))
}

test('every entry in SKIPPED and EXTRAS names a sample that exists', () => {
  const ids = PAGES.flatMap((page) => samplesOf(page)).map(({ id }) => id)
  const named = Object.keys({ ...SKIPPED, ...EXTRAS })
  expect(named.filter((id) => !ids.includes(id))).toEqual([])
})

test('no script or result is in a kind of block that is not run', () => {
  const blocks = PAGES.flatMap((page) => partsOf(readPage(page))).filter((part) => part.code)
  const looksLikeSample = ({ language, code }) =>
    /^([cm]?js|javascript|typescript)$/.test(language) || RESULT_COMMENT.test(code)
  expect(blocks.filter((block) => block.language !== 'ts' && looksLikeSample(block))).toEqual([])
})

test("the README's first sample runs unchanged, with no fixtures and no programs", async () => {
  const at = scratch()
  mkdirSync(at('node_modules'))
  symlinkSync(root, at('node_modules/anyopen'))
  at('sample.mjs', samplesOf('README.md')[0].code)
  const { done } = startProcess(process.execPath, ['sample.mjs'], { cwd: at(), env: { PATH: '' } })
  expect(await done).toEqual(success("[ 'pear', 'apple' ]\n"))
})

test('the filter recipe ends when the next program stops reading', async () => {
  const at = scratch()
  mkdirSync(at('node_modules'))
  symlinkSync(root, at('node_modules/anyopen'))
  at('filter.mjs', samplesOf('docs/recipes.md').find(({ id }) => id.endsWith('Write a filter')).code)
  const { child, done } = startProcess(process.execPath, ['filter.mjs'], { cwd: at() })
  // The input never ends, and the output is closed after its first chunk.
  const writeLines = () => child.stdin.write('y\n'.repeat(100_000))
  child.stdin.on('error', () => {}).on('drain', writeLines)
  writeLines()
  child.stdout.once('data', () => child.stdout.destroy())
  expect(await done).toMatchObject({ status: 0, stderr: '' })
})
