// Runs each block of docs/recipes.md in a folder of its own, with a server on loopback for example.com.
import { chmodSync, mkdirSync, readFileSync, statSync, symlinkSync } from 'node:fs'
import { text } from 'node:stream/consumers'
import { gunzipSync, gzipSync } from 'node:zlib'
import { transformSync } from 'esbuild'
import iconv from 'iconv-lite'
import { expect, test } from 'vitest'
import { read, root, scratch, startProcess } from './helpers/index.js'
import { freePort, serve } from './helpers/servers.js'

const RUSSIAN =
  'Все счастливые семьи похожи друг на друга, каждая несчастливая семья несчастлива по-своему.\n'
// prices.csv, stored, holding "a,1".
const ZIP = Buffer.from(
  'UEsDBBQAAAAAAAAAIQCRE7veAwAAAAMAAAAKAAAAcHJpY2VzLmNzdmEsMVBLAQIUAxQAAAAAAAAAIQCRE7veAwAAAAMAAAAKAAAAAAAAAAAAAACAAQAAAABwcmljZXMuY3N2UEsFBgAAAAABAAEAOAAAACsAAAAAAA==',
  'base64',
)

const FILES = {
  'settings.json': '{"theme":"dark"}',
  'notes.txt': ' two words \n',
  'old.txt': iconv.encode(RUSSIAN, 'koi8-r'),
  'server.log': 'one\ntwo\nready\n',
  'events.log.gz': gzipSync('before\n'),
  'prices.csv.gz': gzipSync(Buffer.from('name,price\r\n"caf\xe9\r\nau lait",3\r\n', 'latin1')),
  held: 'pasted',
}

/** What each prints, or a function that checks what it left. */
const OUTCOMES = {
  'Paste and copy': (at) => expect(read(at('held'))).toBe('PASTED'),
  'Read and write a file': (at) => expect(read(at('out/theme.txt'))).toBe('dark\n'),
  'Save a secret safely': (at) => expect(statSync(at('token.json')).mode & 0o777).toBe(0o600),
  'Edit a file in place': (at) => expect(read(at('notes.txt'))).toBe('two words\n'),
  'Write a filter': 'IN\n',
  'Run a command': "true [ 'notes.txt', 'old.txt' ]\n",
  'Feed a command': "[ 'apple', 'pear' ]\n",
  "Serve a command's output from an HTTP handler": "[ '1', '2', '3' ]\n",
  'Post JSON': "{ name: 'Ada' }\n",
  'Upload a file in a form': expect.stringMatching(/filename="notes.txt"[^]* two words /),
  'Put a deadline on a URL': 'too slow\n',
  'Read the status of a URL that is in a variable': '404\n',
  'Download with progress': '3 of 3\n',
  async 'Download only if changed'(at, again) {
    const { ino } = statSync(at('data.csv'))
    await again()
    expect([read(at('data.csv')), statSync(at('data.csv')).ino]).toEqual(['a,1', ino])
  },
  'Read one file of a remote zip': "[ 'a,1' ]\n",
  'Show the last lines of a log': "[ 'two', 'ready' ]\n",
  'Follow a growing log': 'one\ntwo\nready\n',
  'Append to a packed log': (at) =>
    expect(String(gunzipSync(readFileSync(at('events.log.gz'))))).toBe('before\nstarted\n'),
  'Parse a packed CSV in a legacy charset': "{ name: 'café\\r\\nau lait', price: '3' }\n",
  'Write a CSV for Excel': (at) => expect(read(at('report.csv'))).toBe('\ufeffname,price\r\ncafé,3\r\n'),
  'Convert a file of unknown charset to UTF-8': (at) => expect(read(at('new.txt'))).toBe(RUSSIAN),
  'Page a report': 'Files:\nnotes.txt\nold.txt\n',
}

async function answer(request, response) {
  if (request.method === 'POST') return response.end(await text(request))
  if (request.url === '/slow') return
  if (request.url === '/all.zip') return response.end(ZIP)
  response.statusCode = request.url === '/missing' ? 404 : request.headers['if-modified-since'] ? 304 : 200
  response.end('a,1')
}

const RECIPES = Array.from(
  read(`${root}docs/recipes.md`).matchAll(/^## (.*)[^]*?^```ts\n([^]*?)^```/gm),
  ([, title, code]) => [title, code],
)

test('every recipe has an outcome here', () => {
  expect(RECIPES.map(([title]) => title)).toEqual(Object.keys(OUTCOMES))
})

test.each(RECIPES)('%s', async (title, code) => {
  const at = scratch()
  for (const [name, content] of Object.entries(FILES)) at(name, content)
  mkdirSync(at('node_modules'))
  symlinkSync(root, at('node_modules/anyopen'))
  symlinkSync(`${root}node_modules/csv-parse`, at('node_modules/csv-parse'))
  for (const tool of ['xsel', 'xclip', 'pbcopy', 'pbpaste']) {
    chmodSync(
      at(tool, `#!/bin/sh\ncase $0$3 in *copy | *-in) cat > ${at('held')} ;; *) cat ${at('held')} ;; esac`),
      0o755,
    )
  }
  const local = code
    .replaceAll('https://example.com', (await serve(answer)).url)
    .replaceAll('8080', await freePort())
  at('recipe.mjs', transformSync(local, { loader: 'ts' }).code)
  const run = () => {
    const { child, done } = startProcess(process.execPath, ['recipe.mjs'], {
      cwd: at(),
      env: { PATH: `${at()}:${process.env.PATH}`, DISPLAY: ':stand-in' },
    })
    child.stdin.on('error', () => {}).end('in\n')
    return done
  }
  const outcome = OUTCOMES[title]
  expect(await run()).toMatchObject({
    stderr: '',
    status: 0,
    ...(typeof outcome === 'function' ? {} : { stdout: outcome }),
  })
  if (typeof outcome === 'function') await outcome(at, run)
})
