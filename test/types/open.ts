// Checked by `npm run test:types` against the built declarations, and never run.
import fs from 'node:fs'
import type { Duplex, Readable, Writable } from 'node:stream'
import { fs as memoryFs } from 'memfs'
import { MockAgent } from 'undici'
import { expectTypeOf } from 'vitest'
import {
  clipboard,
  command,
  copy,
  createOpen,
  file,
  open,
  page,
  redirectStdout,
  sh,
  type Reader,
  type Writer,
} from 'anyopen'

declare const anySpec: string

expectTypeOf(await open('a.txt')).toExtend<Readable>()
expectTypeOf(await open('a.txt', 'wx')).toExtend<Writable>()
expectTypeOf(await open('|cat', 'r+')).toExtend<Duplex>()
expectTypeOf(await open('|cat', 'r+')).toHaveProperty('gets')
expectTypeOf(await open('a.txt', 'w')).not.toHaveProperty('gets')
expectTypeOf(await open('a.txt', 'rb')).not.toHaveProperty('puts')
expectTypeOf(open('a.txt', 'w')).not.toHaveProperty('text')

expectTypeOf(open('a.txt', (reader) => reader.gets())).toEqualTypeOf<Promise<string | null>>()
expectTypeOf(open('a.txt', { encoding: 'latin1' }, (reader) => reader.lineNumber)).toEqualTypeOf<
  Promise<number>
>()
expectTypeOf(open('a.txt', 'a', (out) => out.puts(1, ['a']))).toEqualTypeOf<Promise<void>>()
expectTypeOf(open('a.txt', 'w', { atomic: true }, (out) => out.signal)).toEqualTypeOf<Promise<AbortSignal>>()
expectTypeOf(open('a.txt', undefined, undefined, (reader) => reader.text())).toEqualTypeOf<Promise<string>>()
expectTypeOf(open('a.txt', 'r', {}).bytes()).toEqualTypeOf<Promise<Buffer>>()
expectTypeOf(open('a.txt').json()).toEqualTypeOf<Promise<unknown>>()
expectTypeOf(open('a.txt').json<number[]>()).toEqualTypeOf<Promise<number[]>>()

expectTypeOf((await open('a.txt')).kind).toEqualTypeOf<'file'>()
expectTypeOf((await open(file(anySpec))).kind).toEqualTypeOf<'file'>()
expectTypeOf((await open('-')).kind).toEqualTypeOf<'stdio'>()
expectTypeOf((await open(clipboard)).kind).toEqualTypeOf<'clipboard'>()
expectTypeOf((await open(sh`ls ${anySpec}`)).pid).toEqualTypeOf<number>()
expectTypeOf((await open(command('ls'), 'w')).exitCode).toEqualTypeOf<number | null>()
expectTypeOf((await open('HTTPS://example.com/')).baseUri).toEqualTypeOf<URL>()
expectTypeOf((await open(`https://example.com/${anySpec}`)).status).toEqualTypeOf<number>()
expectTypeOf((await open('https://example.com/', 'w')).status).toEqualTypeOf<number | undefined>()
expectTypeOf((await open('ftp://example.com/a')).status).toEqualTypeOf<number | undefined>()
expectTypeOf((await open('s3://bucket/a')).baseUri).toEqualTypeOf<URL>()
expectTypeOf((await open(`${anySpec}/a.txt`)).kind).toEqualTypeOf<'file' | 'command' | 'url' | 'stdio'>()

const unknown = await open(anySpec)
expectTypeOf(unknown).not.toHaveProperty('baseUri')
if (unknown.kind === 'url') expectTypeOf(unknown.baseUri).toEqualTypeOf<URL>()
if (unknown.kind === 'command') expectTypeOf(unknown.pid).toEqualTypeOf<number>()
expectTypeOf(unknown).toExtend<Reader>()
expectTypeOf(await open(new URL(anySpec), 'w')).toExtend<Writer>()
expectTypeOf(unknown).toExtend<AsyncDisposable>()

expectTypeOf((await open(anySpec, 'r+')).kind).toEqualTypeOf<'command' | 'url'>()
createOpen({ transports: { mem: { modes: ['w'], connect: () => ({ write: (chunk) => chunk.length }) } } })

await open('a.txt', { fs })
await open('a.txt', { fs: memoryFs, signal: undefined })
await createOpen({ dispatcher: new MockAgent() })('https://example.com/', {
  headers: (url) => ({ origin: url.origin }),
})

expectTypeOf(copy('a', clipboard)).toEqualTypeOf<Promise<number>>()
expectTypeOf(page(() => 1)).toEqualTypeOf<Promise<number | undefined>>()
expectTypeOf(await page({ pager: 'less' })).toHaveProperty('puts')
expectTypeOf(redirectStdout(unknown.kind, async () => 1)).toEqualTypeOf<Promise<number>>()

// @ts-expect-error no such mode
await open('a.txt', 'rw')
// @ts-expect-error no such option
await open('a.txt', { atomc: true })
// @ts-expect-error a value must be there
void sh`rm ${undefined}`

// Additions to the first release.
declare const anywhere: string
const status: number = await open(`${anywhere}/api`, { allow: ['http', 'https'] }, (reply) => reply.status)
const kind: 'stream' = (await open(open(anywhere))).kind
await open(new URL(anywhere), { allow: ['https'] }).then((reply) => reply.headers.get(kind + status))
await open(anywhere, 'w').puts('a')
await open(anywhere, 'r+', (edited) => edited.seek(0).then(() => edited.truncate(edited.position)))
await open('a', 'a+', (edited) => edited.kind satisfies 'file')
await open(new Response('a')).text()
await open('|cat', { input: process.stdin }).text()
// @ts-expect-error a reader has no write shortcut
await open(anywhere).print('a')
// @ts-expect-error it may be a file
await open(anywhere, { allow: ['https', 'file'] }, (reply) => reply.status)
