// `npm run test:types` compiles this file both with and without the DOM's types. It is never run.
import { PassThrough, Transform, type Readable } from 'node:stream'
import * as web from 'node:stream/web'
import { createGzip } from 'node:zlib'
import { parse } from 'csv-parse'
import { expectTypeOf } from 'vitest'
import { copy, open, type ArchiveMember } from 'anyopen'

const reader = await open('a.txt')

for (const source of [open('a.txt'), reader, await open('a.txt', 'r+')]) {
  expectTypeOf(source.lastLines(1)).toEqualTypeOf<Promise<string[]>>()
  expectTypeOf(source.lastLines(1, { chomp: false, separator: ';' })).toEqualTypeOf<Promise<string[]>>()
  expectTypeOf(source.jsonLines()).toEqualTypeOf<AsyncIterableIterator<unknown>>()
  expectTypeOf(source.jsonLines<number>()).toEqualTypeOf<AsyncIterableIterator<number>>()
  expectTypeOf(source.through(parse({ columns: true }))).toEqualTypeOf<Readable>()
  expectTypeOf(source.members()).toEqualTypeOf<AsyncIterableIterator<ArchiveMember>>()
}

for await (const member of reader.members()) {
  expectTypeOf(member.name).toEqualTypeOf<string>()
  expectTypeOf(member.size).toEqualTypeOf<number>()
  expectTypeOf(member.lastModified).toEqualTypeOf<Date | undefined>()
  expectTypeOf(member.text()).toEqualTypeOf<Promise<string>>()
  await copy(member, 'a.txt')
}

expectTypeOf(reader.readAt(0, 1)).toEqualTypeOf<Promise<Buffer>>()
expectTypeOf(open('a.txt')).not.toHaveProperty('readAt')
expectTypeOf(open('a.txt', 'w')).not.toHaveProperty('through')

reader.through(new Transform())
reader.through(new PassThrough())
reader.through(createGzip())
reader.through(new TextEncoderStream())
reader.through(new CompressionStream('gzip'))
reader.through(new TransformStream())
reader.through(new TransformStream<string, number>())
reader.through(new web.TextEncoderStream())
reader.through(new web.CompressionStream('gzip'))
reader.through(new web.TransformStream<string, number>())

// @ts-expect-error the transform gets strings
reader.through(new TransformStream<number, number>())
// @ts-expect-error a function is not a stream
reader.through(parse)
// @ts-expect-error a Readable cannot be written to
reader.through(reader)
// @ts-expect-error the count is required
await reader.lastLines()
// @ts-expect-error the length is required
await reader.readAt(0)
