import { once } from 'node:events'
import { existsSync, readFileSync } from 'node:fs'
import { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { gunzipSync } from 'node:zlib'
import { beforeEach, describe, expect, test } from 'vitest'
import { createOpen, open } from '../../src/index.js'
import { failure, numbered, read, runScript, scratch, success, until } from '../helpers/index.js'

/** The content of a file that `block` has written. */
async function written(block, options = {}) {
  const path = scratch()('out')
  await open(path, 'w', options, block)
  return read(path)
}

/** A writer whose writes stay pending until the test resolves them. */
async function openBlockedWriter() {
  const writes = []
  const write = (chunk) => new Promise((resolve) => writes.push({ chunk, resolve }))
  const out = await createOpen({ transports: { gate: { modes: ['w'], connect: () => ({ write }) } } })(
    'gate://x',
    'w',
  )
  return { out, writes }
}

test('puts adds a newline to each line, and print does not', async () => {
  const block = (out) => {
    out.puts('a', ['b\n', 3])
    out.puts()
    out.puts([])
    out.puts('')
    out.print('c', 4)
  }
  expect(await written(block)).toBe('a\nb\n3\n\n\nc4')
})

test('100,000 puts() and write() calls that are not awaited are all written in order', async () => {
  const lines = numbered(100_000)
  const block = (out) =>
    lines.forEach((line, index) => (index % 1000 ? out.puts(line) : out.write(Buffer.from(`${line}\n`))))
  expect((await written(block)) === `${lines.join('\n')}\n`).toBe(true)
})

test('end() closes the writer, and writes its chunk after the buffered text', async () => {
  const block = (out) => {
    out.print('a')
    return once(out.end('62', 'hex'), 'close')
  }
  expect(await written(block)).toBe('ab')
})

test('a writer works as the destination of pipeline()', async () => {
  expect(await written((out) => pipeline(Readable.from(['a', Buffer.from('b')]), out))).toBe('ab')
})

test('small writes are combined and sent on the next turn of the event loop', async () => {
  const { out, writes } = await openBlockedWriter()
  await out.print('a')
  await out.print('b')
  await new Promise(setImmediate)
  expect(writes.map(({ chunk }) => String(chunk))).toEqual(['ab'])
  await out.abort()
})

test('awaiting puts() applies backpressure', async () => {
  const { out, writes } = await openBlockedWriter()
  let accepted = 0
  const producing = (async () => {
    for (; accepted < 5000; accepted++) await out.puts('x'.repeat(999))
  })()
  await until(() => out.writableNeedDrain)
  for (let turn = 0; turn < 100; turn++) await new Promise(setImmediate)
  expect(accepted).toBeLessThan(500)
  await until(() => {
    for (const { resolve } of writes) resolve()
    return accepted === 5000
  })
  await producing
  await out.abort()
})

test('the text is in the file after flush()', async () => {
  const path = scratch()('out')
  await open(path, 'w', async (out) => {
    out.puts('now')
    await out.flush()
    expect(read(path)).toBe('now\n')
  })
})

test.each(['abort', 'destroy'])('%s() on a file keeps what was written', async (method) => {
  const path = scratch()('out')
  const out = await open(path, 'w')
  const lines = numbered(100_000)
  for (const line of lines) out.puts(line)
  out[method]()
  await out.close()
  expect([read(path) === `${lines.join('\n')}\n`, out.signal.aborted]).toEqual([true, true])
})

test('close() rejects after destroy(error)', async () => {
  const out = await open(scratch()('out'), 'w')
  const error = new Error('the source failed')
  expect(await failure(out.destroy(error).close())).toBe(error)
})

test('writing after close, or reading, throws an error that explains the cause', async () => {
  const out = await open(scratch()('out'), 'w', (opened) => opened)
  await expect(out.puts('late')).rejects.toMatchObject({ code: 'ERR_CLOSED' })
  expect(() => out.gets()).toThrow(/on a writer/)
})

test('a value that cannot be printed fails the writer, after the earlier text is written', async () => {
  const path = scratch()('out')
  const block = (out) => {
    out.puts('a')
    out.puts(undefined)
    out.puts('b')
  }
  await expect(open(path, 'w', block)).rejects.toThrow(/got undefined/)
  expect(read(path)).toBe('a\n')
})

test('onProgress counts the bytes written', async () => {
  const reports = []
  await written((out) => out.print('héllo'), { onProgress: (progress) => reports.push(progress) })
  expect(reports).toEqual([{ transferred: 6, total: undefined }])
})

describe('a full disk', () => {
  beforeEach(({ skip }) => skip(!existsSync('/dev/full'), 'needs /dev/full'))

  const noSpace = { code: 'ENOSPC', path: '/dev/full' }

  test.each([{}, { compression: 'gzip' }])('is reported by the block (%j)', async (options) => {
    await expect(open('/dev/full', 'w', options, (out) => void out.puts('x'))).rejects.toMatchObject(noSpace)
  })

  test('is reported by the next write and by every close()', async () => {
    const out = await open('/dev/full', 'w')
    out.puts('x')
    await until(() => out.closed)
    await expect(out.puts('y')).rejects.toMatchObject(noSpace)
    expect(await new Promise((resolve) => out.write('z', resolve))).toMatchObject(noSpace)
    await expect(out.close()).rejects.toMatchObject(noSpace)
    await expect(out.close()).rejects.toMatchObject(noSpace)
  })

  test('is reported by an abort() that could not flush', async () => {
    const out = await open('/dev/full', 'w')
    out.puts('x')
    await expect(out.abort()).rejects.toMatchObject(noSpace)
  })
})

describe('a writer that the script never closes', () => {
  test('is closed when the script ends', async () => {
    const at = scratch()
    const code = `(await open('out.gz', 'w', { compression: 'auto' })).puts('kept'); (await open('|sort', 'w')).puts('b', 'a')`
    expect(await runScript(code, { cwd: at() })).toEqual(success('a\nb\n'))
    expect(String(gunzipSync(readFileSync(at('out.gz'))))).toBe('kept\n')
  })

  test('reports an error if its data has to be discarded', async () => {
    const at = scratch()
    const result = await runScript(`(await open('out', 'w', { atomic: true })).puts('lost')`, { cwd: at() })
    expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining('ERR_NOT_COMMITTED') })
    expect(existsSync(at('out'))).toBe(false)
  })
})

test('close() rejects if abort() interrupts it', async () => {
  const path = scratch()('out', 'old')
  const out = await open(path, 'w', { atomic: true })
  out.print('new')
  const closing = failure(out.close())
  await out.abort()
  expect([(await closing).code, read(path)]).toEqual(['ERR_CLOSED', 'old'])
})
