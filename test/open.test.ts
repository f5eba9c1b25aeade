import { getEventListeners } from 'node:events'
import { existsSync, readFileSync } from 'node:fs'
import { Duplex, Readable, Writable } from 'node:stream'
import { pathToFileURL } from 'node:url'
import { inspect } from 'node:util'
import { describe, expect, test } from 'vitest'
import * as anyopen from '../src/index.js'
import { clipboard, command, createOpen, file, open, OpenError } from '../src/index.js'
import { VERSION } from '../src/version.js'
import { collect, failure, never, read, root, runScript, scratch, success } from './helpers/index.js'

test('the package exports exactly the public names', () => {
  expect(Object.keys(anyopen).sort().join(' ')).toBe(
    'CommandError DecodeError HttpError OpenError clipboard command copy createOpen file open page redirectStdout run sh',
  )
})

test('the version in the User-Agent matches package.json', () => {
  expect(VERSION).toBe(JSON.parse(readFileSync(`${root}/package.json`, 'utf8')).version)
})

describe('arguments', () => {
  const first = (reader) => reader.gets()

  test.each([
    [[first]],
    [['r', first]],
    [[{}, first]],
    [['rb', {}, first]],
    [[undefined, undefined, first]],
    [[undefined, {}, first]],
  ])('the mode and the options are both optional: %j', async (rest) => {
    expect(await open(scratch()('words', 'aardvark\nabacus\n'), ...rest)).toBe('aardvark')
  })

  test.each([
    [['w', { atomc: true }], "'atomc'"],
    [['w', { atomic: 'yes' }], "'atomic'"],
    [['w', { encoding: 'klingon' }], "'encoding'"],
    [['w', { tls: { cafile: 'x' } }], "'tls.cafile'"],
    [['w', { start: 5, end: 2 }], "'start'"],
    [['w', { timeout: NaN }], "'timeout'"],
    [['w', { allow: 'file' }], "'allow'"],
    [['w', new Map()], 'options'],
    [['w', null], 'options'],
    [['rw'], 'mode'],
    [['w', () => {}, {}], 'order'],
  ])('%j is rejected before anything is opened', async (rest, expectedWord) => {
    const path = scratch()('new')
    const error = await failure(open(path, ...rest))
    expect(error).toBeInstanceOf(TypeError)
    expect(error.message).toContain(expectedWord)
    expect(existsSync(path)).toBe(false)
  })

  test('an option for another kind of source is ignored', async () => {
    const options = { timeout: 5000, headers: { a: 'b' }, atomic: true, check: [200, 404], retries: 0 }
    expect(await open(scratch()('a', 'x'), options).text()).toBe('x')
    expect(await open('|printf x', { ...options, start: 1 }).text()).toBe('x')
  })

  test.each([
    ['|cat', 'a'],
    ['data:,x', 'w'],
    ['|cat', 'w+'],
    ['-', 'wx'],
    ['http://127.0.0.1:1/', 'a'],
  ])('%s does not support the mode %s', async (spec, mode) => {
    await expect(open(spec, mode)).rejects.toMatchObject({
      code: 'ERR_UNSUPPORTED_MODE',
      message: expect.stringContaining(`'${mode}'`),
    })
  })
})

describe('blocks', () => {
  test('the handle is closed before open() resolves', async () => {
    const handle = await open(scratch()('a', 'x\ny\n'), (reader) => reader)
    expect(handle.closed).toBe(true)
    await expect(handle.gets()).rejects.toMatchObject({
      code: 'ERR_CLOSED',
      message: expect.stringContaining('closed'),
    })
  })

  test.each([new Error('mine'), 'a string', undefined])(
    'open() rejects with what the block throws: %s',
    async (thrown) => {
      const throwing = () => Promise.reject(thrown)
      expect(await failure(open('|exit 3', 'w', throwing))).toBe(thrown)
    },
  )

  test('a block may close or abort its own handle', async () => {
    const path = scratch()('a')
    expect(await open(path, 'w', (out) => out.close().then(() => 1))).toBe(1)
    expect(await open(path, 'w', (out) => out.abort().then(() => 2))).toBe(2)
    expect(await open(path, (reader) => reader.close().then(() => 3))).toBe(3)
  })

  test('await using flushes a writer and closes a reader', async () => {
    const path = scratch()('a')
    let closedReader
    {
      await using out = await open(path, 'w')
      out.puts('queued')
    }
    {
      await using reader = await open(path)
      closedReader = reader
    }
    expect([read(path), closedReader.closed]).toEqual(['queued\n', true])
  })
})

describe('the shortcut methods on the promise of a reader', () => {
  test('open, read and close', async () => {
    const path = scratch()('a', '[1,\n2]')
    const seen = []
    await open(path).eachLine((line) => seen.push(line))
    expect(seen).toEqual(['[1,', '2]'])
    expect(await open(path).readLines()).toEqual(seen)
    expect(await open(path).json()).toEqual([1, 2])
    expect(await open(path).bytes()).toEqual(Buffer.from('[1,\n2]'))
  })

  test('close the reader after a break out of lines()', async () => {
    const opening = open('|yes')
    for await (const line of opening.lines()) if (line === 'y') break
    expect((await opening).closed).toBe(true)
  })

  test('report a failed open from lines(), even if iteration starts later', async () => {
    const lines = open(scratch()('missing')).lines()
    await open('|true').text()
    expect((await collect(lines)).error.code).toBe('ENOENT')
  })
})

test('handles are real streams with a kind and a short inspect form', async () => {
  const path = scratch()('a', '')
  const handles = [
    await open(pathToFileURL(path)),
    await open(path, 'a'),
    await open('|cat', 'r+'),
    await open('data:,x'),
  ]
  expect(
    [Readable, Writable, Duplex, Readable].map((type, index) => handles[index] instanceof type),
  ).not.toContain(false)
  expect(handles.map((handle) => handle.kind)).toEqual(['file', 'file', 'command', 'url'])
  expect(inspect(handles[0])).toBe(`Reader <file "${path}", open>`)
  await Promise.all(handles.map((handle) => handle.close()))
  expect(inspect(handles[2])).toBe('ReadWriter <command "|cat", closed>')
})

describe('signal', () => {
  test('nothing is opened if it is already aborted', async () => {
    const path = scratch()('a')
    await expect(open(path, 'w', { signal: AbortSignal.abort() })).rejects.toMatchObject({
      name: 'AbortError',
    })
    expect(existsSync(path)).toBe(false)
  })

  test('a pending read rejects with its reason, and its listener is removed', async () => {
    const controller = new AbortController()
    const reader = await open('|sleep 30', { signal: controller.signal })
    const reading = failure(reader.gets())
    controller.abort(new Error('enough'))
    expect((await reading).message).toBe('enough')
    expect(reader.signalCode).toBe('SIGTERM')
    await open('|true', { signal: controller.signal }).catch(() => {})
    expect(getEventListeners(controller.signal, 'abort')).toEqual([])
  })

  test('close() reports the abort if no read did', async () => {
    const controller = new AbortController()
    const aborting = open('data:,x', { signal: controller.signal }, () => controller.abort())
    await expect(aborting).rejects.toMatchObject({ name: 'AbortError' })
  })
})

describe('a file name that looks like a command', () => {
  test('is never run', async () => {
    const at = scratch()
    at('|touch marker', 'content')
    const code = `const name = '|touch marker'
      const tries = [open(name), open(name, 'w'), open(name, { allow: ['file'] }), copy(name, 'out')]
      for (const { reason } of await Promise.allSettled(tries)) console.log(reason.code)
      console.log(await open(file(name)).text())`
    expect(await runScript(code, { cwd: at() })).toEqual(
      success('ERR_AMBIGUOUS_SPEC\nERR_AMBIGUOUS_SPEC\nERR_NOT_ALLOWED\nERR_AMBIGUOUS_SPEC\ncontent\n'),
    )
    expect(existsSync(at('marker'))).toBe(false)
  })

  test('a plain object cannot imitate a spec', async () => {
    await expect(open(JSON.parse(JSON.stringify(command('true'))))).rejects.toThrow(TypeError)
  })
})

describe('allow', () => {
  test.each(['|true', '-', 'data:,x', 'HTTP://127.0.0.1:1/', clipboard, command('true')])(
    'rejects %j',
    async (spec) => {
      const error = await failure(open(spec, { allow: ['file', 'https'] }))
      expect([error instanceof OpenError, error.code]).toEqual([true, 'ERR_NOT_ALLOWED'])
    },
  )

  test('a call can restrict the default list, but cannot add to it', async () => {
    const path = scratch()('a', 'x')
    const strict = createOpen({ allow: ['file', 'data'] })
    expect(await strict(file(path)).text()).toBe('x')
    for (const [spec, allow] of [
      [path, ['data']],
      ['|true', ['command']],
      ['|true', undefined],
    ]) {
      await expect(strict(spec, { allow })).rejects.toMatchObject({ code: 'ERR_NOT_ALLOWED' })
    }
  })
})

describe('createOpen', () => {
  function memoryTransport(extra = {}) {
    const calls = []
    const transport = {
      modes: ['r', 'w', 'r+'],
      connect(url, { mode }) {
        const chunks = [new TextEncoder().encode(`${url.host}\n`)]
        calls.push(mode)
        return {
          facts: { contentType: 'Text/Plain; charset=utf-8' },
          read: () => chunks.shift() ?? null,
          write: (chunk) => void calls.push(String(chunk)),
          close: () => void calls.push('close'),
          abort: () => void calls.push('abort'),
          ...extra,
        }
      },
    }
    return { calls, open: createOpen({ transports: { mem: transport } }) }
  }

  test('a custom transport gets lines, ranges and metadata, and the default open() does not see it', async () => {
    const { open: openMemory, calls } = memoryTransport()
    const seen = await openMemory('MEM://u:p@bucket', { start: 1 }, async (reader) => [
      reader.baseUri.href,
      reader.contentType,
      await reader.readLines(),
    ])
    expect(seen).toEqual(['mem://bucket', 'text/plain', ['ucket']])
    expect(calls).toEqual(['r', 'close'])
    await expect(open('mem://bucket')).rejects.toMatchObject({ code: 'ERR_UNSUPPORTED_SCHEME' })
  })

  test('a block that throws aborts the channel, and does not close it', async () => {
    const { open: openMemory, calls } = memoryTransport()
    await failure(
      openMemory('mem://a', 'w', async (out) => {
        await out.puts('x')
        await out.flush()
        throw new Error('no')
      }),
    )
    expect(calls).toEqual(['w', 'x\n', 'abort'])
  })

  test('a read that never returns does not block close()', async () => {
    const reader = await memoryTransport({ read: () => never }).open('mem://a')
    const reading = failure(reader.gets())
    await reader.close()
    expect((await reading).code).toBe('ERR_CLOSED')
  })

  test('the error names a transport that breaks its contract', async () => {
    await expect(
      memoryTransport({ read: () => 'text' })
        .open('mem://a')
        .text(),
    ).rejects.toThrow(/transport .* bytes or null/)
    await expect(memoryTransport({ read: undefined }).open('mem://a')).rejects.toThrow(
      /'mem' must return a channel with read/,
    )
    expect(() => createOpen({ transports: { mem: {} } })).toThrow(/connect/)
    expect(() => createOpen({ nope: 1 })).toThrow(/'nope'/)
  })

  test('r+ can write after reading to the end, and closes the channel last', async () => {
    const { calls, open: openMemory } = memoryTransport({ end: () => void calls.push('end') })
    await openMemory('mem://a', 'r+', async (handle) => handle.print(await handle.text()))
    expect(calls).toEqual(['r+', 'a\n', 'end', 'close'])
  })

  test('a signal stops an endless channel whose reads are synchronous', async () => {
    const endless = memoryTransport({ read: () => Buffer.from('y\n') }).open('mem://a', {
      signal: AbortSignal.timeout(50),
    })
    await expect(endless.eachLine(() => {})).rejects.toMatchObject({ name: 'TimeoutError' })
  })

  test("a call's env is merged with the default env", async () => {
    const withEnv = createOpen({ env: { A: '1', B: '2' } })
    expect(await withEnv('|echo $A$B', { env: { B: '3' } }).text()).toBe('13\n')
  })
})
