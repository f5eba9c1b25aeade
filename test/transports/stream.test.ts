import { createReadStream, createWriteStream, existsSync } from 'node:fs'
import net from 'node:net'
import { PassThrough, Readable, Writable } from 'node:stream'
import { gzipSync } from 'node:zlib'
import { describe, expect, test, vi } from 'vitest'
import { copy, createOpen, open, run } from '../../src/index.js'
import { collect, failure, never, read, runScript, scratch, success, until } from '../helpers/index.js'
import { listen, serve, serveEcho } from '../helpers/servers.js'

const compressed = gzipSync('a\né\n')

test.each([
  ['a Node stream', () => Readable.from([compressed])],
  ['a stream of strings', () => Readable.from(['a\n', 'é\n'])],
  ['a web stream', () => new Blob([compressed]).stream()],
  ['a Blob', () => new Blob([compressed])],
  [
    'a Response in a charset',
    () =>
      new Response(Buffer.from('a\n\xe9\n', 'latin1'), {
        headers: { 'content-type': 'text/plain; charset=latin1' },
      }),
  ],
  ['the promise of a handle', () => open('data:;charset=latin1,a%0A%E9%0A')],
])('%s is read as text', async (_, make) => {
  expect(await open(make(), async (reader) => [reader.kind, await reader.readLines()])).toEqual([
    'stream',
    ['a', 'é'],
  ])
})

test("an early close destroys a source stream, and a source's error comes after its lines", async () => {
  const idle = new PassThrough()
  const failing = new PassThrough()
  const error = new Error('no more')
  for (const stream of [idle, failing]) stream.write('a\nb')
  expect([await open(idle, (reader) => reader.gets()), idle.destroyed]).toEqual(['a', true])
  failing.destroy(error)
  expect(await collect(open(failing).lines())).toEqual({ items: ['a'], error })
  await expect(open(createReadStream('/no/such')).text()).rejects.toMatchObject({ code: 'ENOENT' })
})

test('the status of a Response is checked, and a Blob is seekable', async () => {
  const gone = () => new Response('gone', { status: 404 })
  await expect(open(gone())).rejects.toMatchObject({ status: 404, body: 'gone' })
  expect(await open(gone(), { check: false }).text()).toBe('gone')
  expect(await open(new Blob(['abcdef']), (blob) => blob.seek(-2).then(() => blob.text()))).toBe('ef')
})

test('a target stream is ended on close, and destroyed if the block or the source fails', async () => {
  const at = scratch()
  const chunks = []
  await open(createWriteStream(at('a')), 'w').puts('a')
  await copy(
    'data:,b',
    new WritableStream({
      write: (chunk) => void chunks.push(String(chunk)),
      close: () => void chunks.push('end'),
    }),
  )
  expect([read(at('a')), chunks]).toEqual(['a\n', ['b', 'end']])
  for (const use of [
    (to) => open(to, 'w', () => Promise.reject(new Error('no'))),
    (to) => copy('/no/such', to),
    (to) => copy('|echo a; exit 1', to),
  ]) {
    const to = new PassThrough()
    await failure(use(to))
    expect([to.destroyed, to.writableEnded]).toEqual([true, false])
  }
})

test('a target that fails or closes early stops the copy and its source', async () => {
  const error = new Error('full')
  expect(await failure(copy('|yes', new Writable({ write: (_, __, done) => done(error) })))).toBe(error)
  let copying
  const { url } = await serve((_, response) => {
    copying = failure(copy('|echo a; exec sleep 0.5', response))
  })
  expect(await open(url, (reader) => reader.gets())).toBe('a')
  expect((await copying).code).toBe('ERR_STREAM_PREMATURE_CLOSE')
})

test('copy accepts handles, passes on their size, and only commits complete data', async () => {
  const at = scratch()
  const chunks = [Buffer.from('abc')]
  const openCustom = createOpen({
    transports: {
      mem: {
        modes: ['r'],
        connect: () => ({ facts: { contentLength: 3 }, read: () => chunks.shift() ?? null }),
      },
    },
  })
  const { url, requests } = await serveEcho()
  expect([await copy(openCustom('mem://a'), url), requests[0].headers['content-length']]).toEqual([3, '3'])
  await failure(copy('|echo a; exit 1', open(at('a'), 'w', { atomic: true })))
  expect(existsSync(at('a'))).toBe(false)
  await copy('data:,x', open(at('a'), 'w', { atomic: true }))
  expect(read(at('a'))).toBe('x')
})

test('a socket can be written and read in the mode r+', async () => {
  const socket = net.connect(await listen(net.createServer((peer) => peer.pipe(peer))), '127.0.0.1')
  expect(await open(socket, 'r+', (echo) => echo.puts('ping').then(() => echo.gets()))).toBe('ping')
  await until(() => socket.destroyed)
})

test("the process's own streams stay usable", async () => {
  const code = `await copy(process.stdin, process.stdout); await open(process.stderr, 'w').print('e'); console.log('after')`
  expect(await runScript(code, { input: 'in ' })).toEqual({ ...success('in after\n'), stderr: 'e' })
})

test("allow accepts 'stream', an unsupported mode is rejected, and a promised string is never parsed", async () => {
  await expect(open(new Blob([]), { allow: ['file'] })).rejects.toMatchObject({ code: 'ERR_NOT_ALLOWED' })
  expect(await open(new Blob(['a']), { allow: ['stream'] }).text()).toBe('a')
  await expect(open(new Blob([]), 'w')).rejects.toMatchObject({ code: 'ERR_UNSUPPORTED_MODE' })
  await expect(open(Promise.resolve('|echo ran'))).rejects.toThrow(TypeError)
})

describe('a call that fails before it has taken over a stream', () => {
  const signal = AbortSignal.abort()
  const readers = [
    ['open with an aborted signal', (stream) => open(stream, { signal })],
    ['open with a promise', (stream) => open(Promise.resolve(stream), { signal })],
    ['open with an input', (input) => open('|cat', { input, signal })],
    ['open with a body', (body) => open('http://127.0.0.1:1/', { body, signal })],
    ['open with a bad netrc', (body) => open('http://127.0.0.1:1/', { body, netrc: '/no/such' })],
    ['open with an unknown scheme', (body) => open('unknown://a', { body })],
    ['run with an input', (input) => run('|cat', { input, signal })],
    ['copy with an aborted signal', (stream) => copy(stream, new PassThrough(), { signal })],
    ['copy with an input', (input) => copy('|cat', new PassThrough(), { input, signal })],
    ['copy to a handle that fails', (stream) => copy(stream, open('/no/such/file', 'w'))],
  ]

  test.each(readers)('%s destroys or cancels it', async (_, use) => {
    const nodeStream = new PassThrough()
    const cancel = vi.fn()
    await failure(use(nodeStream))
    await failure(use(new ReadableStream({ cancel })))
    await until(() => nodeStream.destroyed && cancel.mock.calls.length === 1)
  })

  test('releases a target, a Response, a handle and an iterator of lines', async () => {
    const [target, copyTarget, inHandle, inLines] = Array.from({ length: 4 }, () => new PassThrough())
    const [abort, cancel] = [vi.fn(), vi.fn()]
    await failure(open(target, 'w', { signal }))
    await failure(copy(never, copyTarget, { signal }))
    await failure(open(new WritableStream({ abort }), 'w', { signal }))
    await failure(open(new Response(new ReadableStream({ cancel })), { signal }))
    await failure(open(open(inHandle), { signal }))
    await failure(open('|cat', { input: open(inLines).lines(), signal }))
    await until(() => [target, copyTarget, inHandle, inLines].every((stream) => stream.destroyed))
    expect([abort.mock.calls, cancel.mock.calls]).toEqual([[[signal.reason]], [[signal.reason]]])
  })

  test('leaves it alone if the arguments are refused', async () => {
    const stream = new PassThrough()
    await failure(open(stream, { allow: ['file'] }))
    await failure(open('|cat', { input: stream, timeout: -1 }))
    await failure(copy('|cat', stream, { allow: ['file', 'stream'] }))
    expect(stream.destroyed).toBe(false)
  })

  test('lets a server still answer the request that was the body', async () => {
    const { url } = await serve(async (request, response) => {
      await failure(open('unknown://a', { body: request }))
      response.end('answer')
    })
    expect(await open(url, { body: 'a' }).text()).toBe('answer')
  })

  test('leaves the standard streams alone', async () => {
    const code = `const signal = AbortSignal.abort()
      await copy(process.stdin, process.stdout, { signal }).catch(() => {})
      await open(process.stderr, 'w', { signal }).catch(() => {})
      console.log(await open(process.stdin).text(), process.stdout.errored, process.stderr.errored)`
    expect(await runScript(code, { input: 'in' })).toEqual(success('in null null\n'))
  })
})
