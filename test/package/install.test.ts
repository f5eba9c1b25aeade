// Installs the package as a user would, from a tarball and from git, and checks that it works there.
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

const workspace = mkdtempSync(join(tmpdir(), 'anyopen-package-'))
afterAll(() => rmSync(workspace, { recursive: true, force: true }))

const run = (cwd, program, ...args) => execFileSync(program, args, { cwd, encoding: 'utf8', stdio: 'pipe' })

function runFile(cwd, name, code) {
  writeFileSync(join(cwd, name), code)
  return run(cwd, process.execPath, name)
}

// Each function prepares one way to install the package, and returns the argument for `npm install`.
const SOURCES = {
  tarball() {
    run(root, 'npm', 'pack', '--pack-destination', workspace)
    return join(
      workspace,
      readdirSync(workspace).find((name) => name.endsWith('.tgz')),
    )
  },
  git() {
    const repository = join(workspace, 'repository')
    const names = run(root, 'git', 'ls-files', '--cached', '--others', '--exclude-standard')
      .trim()
      .split('\n')
    for (const name of names.filter((name) => existsSync(join(root, name)))) {
      cpSync(join(root, name), join(repository, name))
    }
    run(repository, 'git', 'init')
    run(repository, 'git', 'add', '.')
    const identity = ['-c', 'user.name=test', '-c', 'user.email=test@example.com']
    run(repository, 'git', ...identity, 'commit', '-m', 'test')
    return `git+file://${repository}`
  },
}

const OPEN_EVERY_KIND = `(async () => {
  await open('a.gz', 'w', { compression: 'auto', atomic: true, encoding: 'sjis' }, (out) => out.puts('日本'))
  const server = http.createServer((_, response) => response.end('{"from":"http"}'))
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve))
  const address = '127.0.0.1:' + server.address().port
  const results = [await open('a.gz', { encoding: 'sjis' }, (reader) => reader.gets()), await open(sh\`echo \${'a  b'} | cat\`).text(), await open('http://' + address).json()]
  await new Promise((resolve) => server.close(resolve))
  await page((out) => out.puts(JSON.stringify(results)))
  console.log(await open('ftp://' + address + '/a').catch((error) => error.code))
})()`

describe.each(Object.keys(SOURCES))('installed from a %s', (source) => {
  const project = join(workspace, `from-${source}`)

  beforeAll(() => {
    mkdirSync(project)
    writeFileSync(join(project, 'package.json'), '{}')
    run(project, 'npm', 'install', SOURCES[source](), '@types/node@20', 'memfs', 'csv-parse', 'hyparquet')
  }, 600_000)

  test.each([
    ['import.mjs', "import http from 'node:http'; import { open, page, sh } from 'anyopen';"],
    ['require.cjs', "const http = require('node:http'); const { open, page, sh } = require('anyopen');"],
  ])('%s opens every kind of source', (name, imports) => {
    expect(runFile(project, name, imports + OPEN_EVERY_KIND)).toBe(
      '["日本","a  b\\n",{"from":"http"}]\nERR_CONNECTION\n',
    )
  })

  test("the ESM and CommonJS builds accept each other's errors and specs", () => {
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
    const isolated = join(workspace, `isolated-${source}`)
    cpSync(join(project, 'node_modules/anyopen'), join(isolated, 'node_modules/anyopen'), { recursive: true })
    const code = "open('node_modules/anyopen/LICENSE', (reader) => reader.gets()).then(console.log)"
    expect(runFile(isolated, 'a.mjs', `import { open } from 'anyopen'; ${code}`)).toBe('MIT License\n')
    expect(runFile(isolated, 'a.cjs', `const { open } = require('anyopen'); ${code}`)).toBe('MIT License\n')
  })

  test.runIf(source === 'tarball')(
    'the code samples in the docs type-check as ESM, and the types also load from CommonJS',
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
      const typeCheck = () =>
        run(
          project,
          process.execPath,
          join(root, 'node_modules/typescript/bin/tsc'),
          ...flags,
          'types.cts',
          ...files,
        )
      expect(outputOf(typeCheck)).toBe('')
    },
  )
})

/** Returns the output of a command, even if the command fails. */
function outputOf(action) {
  try {
    return action()
  } catch (error) {
    return error.stdout || error.message
  }
}
