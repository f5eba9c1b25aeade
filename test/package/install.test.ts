import { execFileSync } from 'node:child_process'
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { root } from '../helpers/index.js'

const work = mkdtempSync(join(tmpdir(), 'anyopen-package-'))
afterAll(() => rmSync(work, { recursive: true, force: true }))

const run = (cwd, program, ...args) => execFileSync(program, args, { cwd, encoding: 'utf8', stdio: 'pipe' })

function runFile(cwd, name, code) {
  writeFileSync(join(cwd, name), code)
  return run(cwd, process.execPath, name)
}

const SOURCES = {
  tarball() {
    run(root, 'npm', 'pack', '--pack-destination', work)
    return join(
      work,
      readdirSync(work).find((name) => name.endsWith('.tgz')),
    )
  },
  git() {
    const repository = join(work, 'repository')
    const names = run(root, 'git', 'ls-files', '--cached', '--others', '--exclude-standard')
      .trim()
      .split('\n')
    for (const name of names.filter((name) => existsSync(join(root, name)))) {
      cpSync(join(root, name), join(repository, name))
    }
    run(repository, 'git', 'init')
    run(repository, 'git', 'add', '.')
    run(
      repository,
      'git',
      '-c',
      'user.name=test',
      '-c',
      'user.email=test@example.com',
      'commit',
      '-m',
      'test',
    )
    return `git+file://${repository}`
  },
}

const EVERY_KIND = `(async () => {
  await open('a.gz', 'w', { compression: 'auto', atomic: true, encoding: 'sjis' }, (out) => out.puts('日本'))
  const server = http.createServer((_, response) => response.end('{"from":"http"}'))
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve))
  const address = '127.0.0.1:' + server.address().port
  const seen = [await open('a.gz', { encoding: 'sjis' }, (reader) => reader.gets()), await open(sh\`echo \${'a  b'} | cat\`).text(), await open('http://' + address).json()]
  await new Promise((resolve) => server.close(resolve))
  await page((out) => out.puts(JSON.stringify(seen)))
  console.log(await open('ftp://' + address + '/a').catch((error) => error.code))
})()`

describe.each(Object.keys(SOURCES))('installed from a %s', (source) => {
  const project = join(work, `from-${source}`)

  beforeAll(() => {
    mkdirSync(project)
    writeFileSync(join(project, 'package.json'), '{}')
    run(project, 'npm', 'install', SOURCES[source](), '@types/node@20', 'memfs', 'csv-parse')
  }, 600_000)

  test.each([
    ['import.mjs', "import http from 'node:http'; import { open, page, sh } from 'anyopen';"],
    ['require.cjs', "const http = require('node:http'); const { open, page, sh } = require('anyopen');"],
  ])('%s opens every kind of source', (name, imports) => {
    expect(runFile(project, name, imports + EVERY_KIND)).toBe(
      '["日本","a  b\\n",{"from":"http"}]\nERR_CONNECTION\n',
    )
  })

  test("the two builds take each other's errors and specs", () => {
    const code = `import { createRequire } from 'node:module'
      import * as esm from 'anyopen'
      const cjs = createRequire(import.meta.url)('anyopen')
      for (const [one, other] of [[esm, cjs], [cjs, esm]]) {
        const error = await one.open(other.sh\`exit \${3}\`).text().catch((error) => error)
        console.log(error.exitCode, [other.CommandError, other.OpenError, other.HttpError].map((type) => error instanceof type).join())
      }`
    expect(runFile(project, 'both.mjs', code)).toBe('3 true,true,false\n'.repeat(2))
  })

  test('importing it and reading a file loads no dependency', () => {
    const alone = join(work, `alone-${source}`)
    cpSync(join(project, 'node_modules/anyopen'), join(alone, 'node_modules/anyopen'), { recursive: true })
    const code = "open('node_modules/anyopen/LICENSE', (reader) => reader.gets()).then(console.log)"
    expect(runFile(alone, 'a.mjs', `import { open } from 'anyopen'; ${code}`)).toBe('MIT License\n')
    expect(runFile(alone, 'a.cjs', `const { open } = require('anyopen'); ${code}`)).toBe('MIT License\n')
  })

  test.runIf(source === 'tarball')(
    'the code in the docs type-checks, as ESM, and the types load as CommonJS',
    () => {
      const pages = [
        'README.md',
        ...readdirSync(join(root, 'docs'))
          .filter((name) => name.endsWith('.md'))
          .map((name) => `docs/${name}`),
      ]
      const files = pages.flatMap((page) =>
        Array.from(
          readFileSync(join(root, page), 'utf8').matchAll(/^```ts\n(.*?)^```/gms),
          ([, code], index) => {
            const name = `${page.replace(/\W/g, '-')}-${index}.mts`
            writeFileSync(join(project, name), code)
            return name
          },
        ),
      )
      expect(files.length).toBeGreaterThan(pages.length)
      writeFileSync(
        join(project, 'types.cts'),
        "import { open } from 'anyopen'; export const text: Promise<string> = open('a').text()",
      )
      const flags = [
        '--noEmit',
        '--strict',
        '--module',
        'nodenext',
        '--target',
        'es2022',
        '--lib',
        'es2023,esnext.disposable',
      ]
      const checking = () =>
        run(
          project,
          process.execPath,
          join(root, 'node_modules/typescript/bin/tsc'),
          ...flags,
          'types.cts',
          ...files,
        )
      expect(attempt(checking)).toBe('')
    },
  )
})

function attempt(action) {
  try {
    return action()
  } catch (error) {
    return error.stdout || error.message
  }
}
