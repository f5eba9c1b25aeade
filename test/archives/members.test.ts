import { getEventListeners } from 'node:events'
import { existsSync, readdirSync } from 'node:fs'
import { PassThrough } from 'node:stream'
import { text } from 'node:stream/consumers'
import { gzipSync } from 'node:zlib'
import { describe, expect, test, vi } from 'vitest'
import { copy, createOpen, open, sh } from '../../src/index.js'
import {
  collect,
  failure,
  feed,
  isAlive,
  never,
  numbered,
  onLinux,
  read,
  runScript,
  scratch,
  splitInto,
  success,
} from '../helpers/index.js'
import { serveRanges } from '../helpers/servers.js'
import { contentsOf, entry, header, MTIME, seekable, tarOf, zipOf } from './build.js'

const LARGE = numbered(50_000).join('\n')
const FILES = [
  ['a.txt', 'one\ntwo\n'],
  ['d/large', LARGE],
  ['empty', ''],
  ['z', 'last'],
]
const tarOfFiles = (files) => tarOf(files.map(([name, content]) => entry(name, content)))
const FORMATS = { tar: tarOfFiles, 'tar.gz': (files) => gzipSync(tarOfFiles(files)), zip: zipOf }
const TAR = tarOfFiles(FILES)

/** A source that cannot seek, and that counts how often it is released. */
function tracked(chunks, options = {}) {
  const rest = [...chunks]
  const state = { releases: 0 }
  const release = () => void state.releases++
  const channel = { read: async () => (await rest.shift()) ?? null, close: release, abort: release }
  const openTracked = createOpen({ transports: { tracked: { modes: ['r'], connect: () => channel } } })
  return Object.assign(state, { source: openTracked('tracked://archive', options) })
}

describe.each(Object.entries(FORMATS))('members() of a %s', (_, build) => {
  const bytes = build(FILES)

  test('reads every file from a file, a command, HTTP and a stream', async () => {
    const path = scratch()('archive', bytes)
    const { url } = await serveRanges(() => ({ body: bytes }))
    for (const spec of [path, sh`cat ${path}`, url]) expect(await contentsOf(open(spec))).toEqual(FILES)
    expect(await contentsOf(feed(splitInto(bytes, [1, 700, 9000])))).toEqual(FILES)
    for (const mode of ['r', 'r+']) expect(await open(path, mode, contentsOf)).toEqual(FILES)
    expect(await contentsOf(open(path, 'r+'))).toEqual(FILES)
    expect(await contentsOf(open(path, { compression: 'auto' }))).toEqual(FILES)
  })

  test('gives the name and size of each file, and skips what is not read', async () => {
    const seen = []
    for await (const member of seekable(bytes).members()) {
      expect(member.lastModified.getFullYear()).toBe(2020)
      seen.push([member.name, member.size, member.name === 'a.txt' ? undefined : await member.gets()])
    }
    expect(seen).toEqual([
      ['a.txt', 8, undefined],
      ['d/large', LARGE.length, 'line 0'],
      ['empty', 0, null],
      ['z', 4, 'last'],
    ])
  })

  test('decompresses and decodes the text of each file, and leaves its bytes exact', async () => {
    const gzipped = gzipSync('é\n')
    const archive = build([
      ['a.gz', gzipped],
      ['b', Buffer.from('\ufeffé\n', 'utf16le')],
      ['c.zip', zipOf([['inner', 'é\n']])],
    ])
    const texts = []
    for await (const member of seekable(archive).members()) texts.push(await member.text())
    expect(texts).toEqual(['é\n', 'é\n', 'é\n'])
    expect((await contentsOf(seekable(archive), 'hex'))[0][1]).toBe(gzipped.toString('hex'))
  })

  test('gives members that are streams, sources for copy(), and archives themselves', async () => {
    const at = scratch()
    const archive = build([
      ['stream', LARGE],
      ['copy', LARGE],
      ['through', 'x'],
      ['nested', bytes],
    ])
    const members = seekable(archive).members()
    const next = async () => (await members.next()).value
    expect((await text(await next())) === LARGE).toBe(true)
    await copy(await next(), at('copy'))
    expect(read(at('copy')) === LARGE).toBe(true)
    expect(await text((await next()).through(new PassThrough()))).toBe('x')
    expect(await contentsOf(await next())).toEqual(FILES)
    expect(await next()).toBeUndefined()
  })

  test('rejects a read of an earlier member, whether it was untouched, partly read or finished', async () => {
    const members = []
    for await (const member of seekable(bytes).members()) {
      if (members.push(member) === 2) await member.gets()
      if (member.name === 'empty') await member.text()
    }
    for (const member of members) {
      const stale = { code: 'ERR_CLOSED', message: expect.stringContaining('members() has moved on') }
      expect(await failure(member.text())).toMatchObject(stale)
    }
    expect(members.map(({ name }) => name)).toEqual(FILES.map(([name]) => name))
  })

  test('rejects a read that was not awaited, and still reads the next member correctly', async () => {
    let pending
    for await (const member of feed(splitInto(bytes, [1000])).members()) {
      if (member.name === 'd/large') pending = failure(text(member))
      if (member.name === 'z') expect(await member.text()).toBe('last')
    }
    expect(await pending).toMatchObject({ code: 'ERR_CLOSED' })
  })

  test('continues after a member is closed or has failed', async () => {
    const archive = build([
      ['closed', LARGE],
      ['bad.gz', gzipSync(LARGE).subarray(0, 99)],
      ['z', 'last'],
    ])
    const results = []
    for await (const member of seekable(archive).members()) {
      if (member.name === 'closed') await member.gets().then(() => member.close())
      results.push(await member.text().catch((error) => error.code))
    }
    expect(results).toEqual(['ERR_CLOSED', 'ERR_TRUNCATED', 'last'])
  })

  test('releases the source once at the end, after break, and after an error', async () => {
    const ended = tracked([bytes])
    await collect(ended.source.members())
    const left = tracked([bytes])
    for await (const member of (await left.source).members()) if (await member.gets()) break
    const failed = tracked([bytes.subarray(0, 2000)])
    expect((await collect(failed.source.members())).error).toMatchObject({ code: 'ERR_TRUNCATED' })
    expect([ended.releases, left.releases, failed.releases]).toEqual([1, 1, 1])
  })

  test.each([0, 100, 3000])('stops on the signal if the source stalls after %i bytes', async (length) => {
    const controller = new AbortController()
    const reason = new Error('stop')
    const stall = { then: () => setImmediate(() => controller.abort(reason)) }
    const state = tracked([bytes.subarray(0, length), stall], { signal: controller.signal })
    expect(await failure(contentsOf(state.source))).toBe(reason)
    expect([state.releases, getEventListeners(controller.signal, 'abort')]).toEqual([1, []])
  })

  test.runIf(onLinux)('leaves no descriptor open', async () => {
    const path = scratch()('archive', bytes)
    const countDescriptors = () => readdirSync('/proc/self/fd').length
    await contentsOf(open(sh`cat ${path}`))
    const before = countDescriptors()
    for (const spec of [path, sh`cat ${path}`]) {
      await contentsOf(open(spec))
      for await (const member of open(spec).members()) if ((await member.gets()) === 'line 0') break
    }
    await expect.poll(countDescriptors).toBeLessThanOrEqual(before)
  })
})

test('members() gives only files, with their times', async () => {
  const others = ['2', '3', '5', '6'].map((type) => header(`type ${type}`, { type }))
  const { items } = await collect(seekable(tarOf(others, entry('./f'))).members())
  expect(items.map(({ name, lastModified }) => [name, lastModified])).toEqual([['./f', MTIME]])
})

test('a name that looks like a command or a URL is only a name', async () => {
  const at = scratch()
  const files = ['|touch ran', '-', 'http://127.0.0.1:1/a'].map((name) => [name, 'data'])
  const code = `for await (const member of open('a.tar').members()) console.log(await open(member).text())`
  at('a.tar', tarOfFiles(files))
  expect(await runScript(code, { cwd: at() })).toEqual(success('data\n'.repeat(3)))
  expect(existsSync(at('ran'))).toBe(false)
})

test('members() starts at the position of the reader, or at the option start', async () => {
  for (const build of Object.values(FORMATS)) {
    const bytes = Buffer.concat([Buffer.from('head'), build(FILES)])
    expect(await contentsOf(seekable(bytes, { start: 4 }))).toEqual(FILES)
    for (const reader of [await seekable(bytes), await feed([bytes])]) {
      await reader.bytes(4)
      expect(await contentsOf(reader)).toEqual(FILES)
    }
  }
})

test('with the option member, members() reads an archive inside an archive', async () => {
  const outer = zipOf([
    ['other', ''],
    ['inner.tgz', gzipSync(TAR)],
  ])
  expect(await contentsOf(seekable(outer, { member: 'inner.tgz' }))).toEqual(FILES)
})

test('listing a remote zip fetches only its ends, and reading one member adds only that', async () => {
  const body = zipOf(numbered(8).map((name) => [name, Buffer.alloc(500_000, name)]))
  const { url, requests } = await serveRanges(() => ({ body }))
  const takeBytesSent = () => requests.splice(0).reduce((total, { sent }) => total + sent, 0)
  expect((await collect(open(url).members())).items).toHaveLength(8)
  expect(takeBytesSent()).toBeLessThan(200_000)
  for await (const member of open(url).members()) if (member.name === 'line 3') await member.bytes()
  expect(takeBytesSent()).toBeLessThan(750_000)
})

test('a member is available before the rest of a tar has arrived', async () => {
  const members = feed([entry('a', 'first'), never]).members()
  expect(await (await members.next()).value.text()).toBe('first')
  await members.return()
})

test('members() reports a command that fails after a complete archive, and break stops a command', async () => {
  const path = scratch()('archive', TAR)
  const { items, error } = await collect(open(sh`cat ${path}; exit 3`).members())
  expect([items.length, error.exitCode]).toEqual([FILES.length, 3])
  const reader = await open(sh`cat ${path} /dev/zero`)
  for await (const member of reader.members()) if (member) break
  expect(isAlive(reader.pid)).toBe(false)
})

test('members() rejects a source that is not an archive, and names the line of the caller', async () => {
  for (const source of [seekable('text'), feed(['text']), feed([]), seekable(gzipSync(LARGE))]) {
    const { error } = await collect(source.members())
    expect(error).toMatchObject({ code: 'ERR_ARCHIVE', stack: expect.stringContaining('members.test.ts') })
  }
  const missing = await collect(open(scratch()('missing')).members())
  expect(missing.error).toMatchObject({ code: 'ENOENT' })
})

test('the archive cannot be read in another way during members()', async () => {
  const reader = await seekable(TAR)
  await reader.members().next()
  await expect(reader.bytes(1)).rejects.toThrow('members() is reading it')
})

test('onProgress ends at the size of a zip, although some of it is read twice', async () => {
  const zip = zipOf([['a', 'x'.repeat(50_000)]])
  const onProgress = vi.fn()
  await contentsOf(seekable(zip, { onProgress }))
  expect(onProgress).toHaveBeenLastCalledWith({ transferred: zip.length, total: zip.length })
})
