// `npm run test:types` compiles this file against the built declarations. It is never run.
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
  type Open,
  type OpenMode,
  type OpenOptions,
  type Reader,
  type Spec,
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

const anyReader = await open(anySpec)
expectTypeOf(anyReader).not.toHaveProperty('baseUri')
if (anyReader.kind === 'url') expectTypeOf(anyReader.baseUri).toEqualTypeOf<URL>()
if (anyReader.kind === 'command') expectTypeOf(anyReader.pid).toEqualTypeOf<number>()
expectTypeOf(anyReader).toExtend<Reader>()
expectTypeOf(await open(new URL(anySpec), 'w')).toExtend<Writer>()
expectTypeOf(anyReader).toExtend<AsyncDisposable>()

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
expectTypeOf(redirectStdout(anyReader.kind, async () => 1)).toEqualTypeOf<Promise<number>>()

// @ts-expect-error no such mode
await open('a.txt', 'rw')
// @ts-expect-error no such option
await open('a.txt', { atomc: true })
// @ts-expect-error undefined is not a valid argument
void sh`rm ${undefined}`

// HTTP-only options, streams as specs, write shortcuts and the + modes.
const status: number = await open(
  `${anySpec}/api`,
  { allow: ['http', 'https'] },
  (response) => response.status,
)
const kind: 'stream' = (await open(open(anySpec))).kind
await open(new URL(anySpec), { allow: ['https'] }).then((response) => response.headers.get(kind + status))
await open(anySpec, 'w').puts('a')
await open(anySpec, 'r+', (handle) => handle.seek(0).then(() => handle.truncate(handle.position)))
await open('a', 'a+', (handle) => handle.kind satisfies 'file')
await open(new Response('a')).text()
await open('|cat', { input: process.stdin }).text()
// @ts-expect-error a reader has no write shortcuts
await open(anySpec).print('a')
// @ts-expect-error the handle could be a file, which has no status
await open(anySpec, { allow: ['https', 'file'] }, (response) => response.status)

// The types that improve errors and completions must not change what is accepted or inferred.
declare const anyMode: OpenMode | undefined
expectTypeOf(await open('a.txt', anyMode, {}, (handle) => handle.kind)).toEqualTypeOf<'file'>()
expectTypeOf<Parameters<Open>['length']>().toEqualTypeOf<4>()
expectTypeOf<Parameters<Open>[1]>().toEqualTypeOf<OpenMode | undefined>()
expectTypeOf<OpenOptions['retries']>().toEqualTypeOf<number | undefined>()

function openWith<SpecType extends Spec, Mode extends OpenMode>(spec: SpecType, mode: Mode) {
  void open(spec, 'rb', {}, (reader) => reader)
  return open(spec, mode, {}, (handle) => handle)
}
expectTypeOf(await openWith('|cat', 'wb')).toEqualTypeOf<Writer<'command'>>()

// @ts-expect-error options cannot be passed twice
await open('a.txt', {}, {})

// These options are plain strings. A union of suggested values would make `satisfies` infer a literal type.
const changeable = { encoding: 'utf8' } satisfies OpenOptions
changeable.encoding = 'latin1'
declare const options: OpenOptions
await open('a.txt', { allow: [anySpec, 'mem'], encoding: anySpec, fallbackEncoding: anySpec })
expectTypeOf(options.encoding).toExtend<string | undefined>()
expectTypeOf(options.allow).toExtend<readonly string[] | undefined>()

// allow gives the HTTP type only when it is passed to the call itself, and only for reading.
expectTypeOf(await open(anySpec, { allow: ['https'] })).toEqualTypeOf<Reader<'http'>>()
const httpOnly = { allow: ['http', 'https'] } as const
expectTypeOf(await open(anySpec, httpOnly)).toEqualTypeOf<Reader<'http'>>()
expectTypeOf(await open(anySpec, 'r', { allow: ['https'] })).not.toHaveProperty('status')
expectTypeOf(await open(anySpec, 'w', { allow: ['https'] })).not.toHaveProperty('status')
expectTypeOf(await createOpen({ allow: ['https'] })(anySpec)).not.toHaveProperty('status')
