import { chmodSync, readdirSync } from 'node:fs'
import { gzipSync } from 'node:zlib'
import { expect, test } from 'vitest'
import { runExample } from './helpers/examples.js'
import { read, root, scratch, success } from './helpers/index.js'
import { reply, serve } from './helpers/servers.js'
import { serveStore } from './transports/stores/stand-in.js'

// There is one check for each file in examples/.
const CHECKS = {
  async tour() {
    expect(await runExample('tour')).toEqual(
      success(
        expect.stringMatching(
          /^file +MIT License\n(pipeline \d+ software\n)+url +http:\/\/127\.0\.0\.1:\d+\/hello text\/html <h1>Hello<\/h1>\n$/i,
        ),
      ),
    )
  },

  async shards() {
    const path = scratch()('words', 'one two three\n'.repeat(10_000))
    expect(await runExample('shards', [path])).toEqual(success('30000\n'))
  },

  async 's3-sum'() {
    const store = (await serveStore()).put(Array.from({ length: 50_000 }, (_, index) => index + 1).join('\n'))
    const result = await runExample('s3-sum', ['s3://bucket/numbers'], { AWS_ENDPOINT_URL: store.url })
    expect(result).toEqual(success(`${(50_000 * 50_001) / 2}\n`))
  },

  async pager() {
    const lines = (await runExample('pager')).stdout.split('\n')
    expect([lines.length, lines.at(-2)]).toEqual([501, '499: hello world'])
  },

  async clipboard() {
    const at = scratch()
    const contents = at('contents')
    const fakeTool = `#!/bin/sh\ncase $0$3 in *copy | *-in) cat > '${contents}' ;; *) cat '${contents}' ;; esac`
    for (const tool of ['xclip', 'pbcopy', 'pbpaste']) {
      chmodSync(at(tool, fakeTool), 0o755)
    }
    const env = { PATH: `${at()}:${process.env.PATH}`, DISPLAY: ':fake' }
    await runExample('clipboard', ['hello,', 'world'], env)
    expect(await runExample('clipboard', [], env)).toEqual(success('hello, world\n'))
  },

  async isbn() {
    const books = {
      'ISBN:9780141439518': { title: 'Pride and Prejudice', authors: [{ name: 'Jane Austen' }] },
    }
    const { url } = await serve((request, response) =>
      response.end(JSON.stringify(request.url.includes('9780141439518') ? books : {})),
    )
    expect(await runExample('isbn', ['978-0-14-143951-8', url])).toEqual(
      success('Pride and Prejudice, Jane Austen\n'),
    )
    expect(await runExample('isbn', ['0000000000', url])).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('No book'),
    })
  },

  async cat() {
    const at = scratch()
    const result = await runExample('cat', [
      at('a.gz', gzipSync('a\n')),
      '|echo b',
      at('missing'),
      (await reply('c\n')).url,
    ])
    expect(result).toMatchObject({
      stdout: 'a\nb\nc\n',
      stderr: expect.stringContaining('ENOENT'),
      status: 1,
    })
  },

  async download() {
    const path = scratch()('out')
    expect((await runExample('download', [(await reply('content')).url, path])).stdout).toBe(
      `Saved 7 bytes to ${path}\n`,
    )
    expect(read(path)).toBe('content')
  },

  async transport() {
    expect(await runExample('transport')).toEqual(success("[ 'one', 'two' ]\n"))
  },
}

test.each(readdirSync(`${root}examples`))('examples/%s produces the expected output', (name) =>
  CHECKS[name.replace('.ts', '')](),
)
