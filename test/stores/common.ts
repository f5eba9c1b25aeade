// What holds for every store and every SFTP server.
import { createHash, randomBytes } from 'node:crypto'
import { readFileSync } from 'node:fs'
import net from 'node:net'
import { promisify } from 'node:util'
import { gunzipSync, gzipSync } from 'node:zlib'
import { execFileSync } from 'node:child_process'
import { expect, test } from 'vitest'
import { copy, open } from '../../src/index.js'
import { failure, numbered, runScript, scratch, startScript, success, until } from '../helpers/index.js'
import { listen } from '../helpers/servers.js'

export const MiB = 2 ** 20
export const sum = (bytes) => createHash('sha1').update(bytes).digest('hex')
export const send = (out, bytes) => promisify(out.write).call(out, bytes)
export const large = randomBytes(23 * MiB + 7)

/** Passes connections on to a port. It cuts one each time that `every` bytes have gone that way, 20 times in all. */
export async function cuttingRelay(port, way, every) {
  const relay = { cuts: 0, port: 0 }
  let passed = 0
  const server = net.createServer((near) => {
    const far = net.connect(port, '127.0.0.1')
    near.pipe(far).pipe(near)
    for (const side of [near, far]) {
      side.on('error', () => {}).on('close', () => (near.destroy(), far.destroy()))
    }
    ;(way === 'up' ? near : far).on('data', (chunk) => {
      if (near.destroyed || (passed += chunk.length) < every || relay.cuts === 20) return
      passed = 0
      relay.cuts++
      near.destroy()
    })
  })
  relay.port = await listen(server)
  return relay
}

/**
 * `store()` gives `at(key, port)`, the spec and the options for a key, `port`, and another program's `get(key)` and
 * `put(key, bytes)`. `leftovers()` lists unfinished uploads, where the store can take them back.
 */
export function behavesAsAFile(store) {
  const reading = (key, more = {}) => open(store().at(key).spec, { ...store().at(key).options, ...more })
  const writing = (key, mode, block, more = {}) =>
    open(store().at(key).spec, mode, { ...store().at(key).options, ...more }, block)

  test.each([0, 1, 128 * 1024, 128 * 1024 + 1, 8 * MiB, 8 * MiB + 1, large.length])(
    '%i bytes go both ways between us and another program',
    async (size) => {
      const bytes = large.subarray(0, size)
      await writing('ours', 'w', (out) => send(out, bytes))
      await store().put('theirs', bytes)
      expect([sum(await store().get('ours')), sum(await reading('theirs').bytes())]).toEqual([
        sum(bytes),
        sum(bytes),
      ])
    },
  )

  test('text, charsets and compression are those of a file', async () => {
    await writing('a.txt.gz', 'w', (out) => out.puts('é', 'ü'), { encoding: 'latin1', compression: 'auto' })
    expect(gunzipSync(await store().get('a.txt.gz')).toString('latin1')).toBe('é\nü\n')
    await store().put('b.gz', gzipSync('x\r\ny\n'))
    expect(await reading('b.gz').readLines()).toEqual(['x', 'y'])
  })

  test('seek, start and end give the right bytes', async () => {
    await store().put('large', large)
    const reader = await reading('large')
    expect([reader.kind, reader.size, reader.lastModified]).toEqual(['url', large.length, expect.any(Date)])
    for (const offset of [20 * MiB, 5, large.length - 3, large.length, 9 * MiB]) {
      await reader.seek(offset)
      expect((await reader.bytes(1000)) ?? Buffer.alloc(0)).toEqual(large.subarray(offset, offset + 1000))
    }
    await reader.close()
    expect(await reading('large', { start: MiB, end: MiB + 9 }).bytes()).toEqual(
      large.subarray(MiB, MiB + 10),
    )
    expect(await reading('large', { start: -7 }).bytes()).toEqual(large.subarray(-7))
    expect(await reading('large', { start: large.length }).bytes()).toHaveLength(0)
  })

  test('shards give each line once', async () => {
    const lines = numbered(100_000)
    await store().put('lines', Buffer.from(lines.join('\n')))
    const shards = [0, 1, 2, 3, 4].map((index) =>
      reading('lines', { shard: { index, count: 5 } }).readLines(),
    )
    expect((await Promise.all(shards)).flat().join()).toBe(lines.join())
  })

  test('a member of a zip is read', async () => {
    const at = scratch()
    execFileSync('zip', ['-qj0', at('a.zip'), at('filler', large), at('wanted', 'here\n')])
    await store().put('a.zip', readFileSync(at('a.zip')))
    expect(await reading('a.zip', { member: 'wanted' }).text()).toBe('here\n')
  })

  test('a missing object is an error that names it', async () => {
    const error = await failure(reading('missing').text())
    expect([error.status ?? error.code, error.message]).toEqual([
      expect.toBeOneOf([404, 'ENOENT']),
      expect.stringContaining('/missing'),
    ])
  })

  test.each([5, large.length])('wx with %i bytes replaces nothing, whenever that came', async (size) => {
    const [key, bytes] = [`once-${size}`, large.subarray(0, size)]
    const late = writing(key, 'wx', async (out) => {
      await send(out, bytes)
      await store().put(key, Buffer.from('first'))
    })
    expect((await failure(late)).code).toBe('EEXIST')
    expect((await failure(writing(key, 'wx', () => {}))).code).toBe('EEXIST')
    expect([String(await store().get(key)), await store().leftovers()]).toEqual(['first', []])
    await writing(`${key}-new`, 'wx', (out) => send(out, bytes))
    expect(sum(await store().get(`${key}-new`))).toBe(sum(bytes))
  })

  test('a throw or a signal leaves the old object and no upload', async () => {
    await store().put('kept', Buffer.from('old'))
    const stop = new AbortController()
    const throwing = writing('kept', 'w', (out) =>
      send(out, large).then(() => Promise.reject(new Error('no'))),
    )
    expect((await failure(throwing)).message).toBe('no')
    const aborting = writing('kept', 'w', (out) => send(out, large).then(() => stop.abort()), {
      signal: stop.signal,
    })
    expect((await failure(aborting)).name).toBe('AbortError')
    expect([String(await store().get('kept')), await store().leftovers()]).toEqual(['old', []])
  })

  test.each([
    ['Ctrl-C', `console.log('ready'); setInterval(() => {}, 1000)`, { signal: 'SIGINT' }],
    ['process.exit()', 'process.exit(3)', { status: 3 }],
    [
      'an uncaught error',
      `throw new Error('on purpose')`,
      { stderr: expect.stringContaining('Error: on purpose') },
    ],
  ])('%s leaves the old object and no upload', async (_, ending, outcome) => {
    await store().put('kept', Buffer.from('old'))
    const { spec, options } = store().at('kept')
    const code = `const out = await open('${spec}', 'w', ${JSON.stringify(options)})
      await out.print('x'.repeat(${large.length})); await out.flush(); ${ending}`
    const { child, output, done } = startScript(code, { detached: true })
    if (outcome.signal) await until(() => output.stdout).then(() => process.kill(-child.pid, 'SIGINT'))
    expect(await done).toMatchObject(outcome)
    expect([String(await store().get('kept')), await store().leftovers()]).toEqual(['old', []])
  })

  test('a script ends by itself, also with a reader left open', async () => {
    await store().put('lines', Buffer.from(numbered(500_000).join('\n')))
    const { spec, options } = store().at('lines')
    const code = `console.log(await (await open('${spec}', ${JSON.stringify(options)})).gets())`
    expect(await runScript(code)).toEqual(success('line 0\n'))
  })

  test('20 cuts of a download end in the right checksum', async () => {
    await store().put('large', large)
    const relay = await cuttingRelay(store().port, 'down', MiB)
    const { spec, options } = store().at('large', relay.port)
    expect([sum(await open(spec, options).bytes()), relay.cuts]).toEqual([sum(large), 20])
  })

  test('copy tells of its progress, to the whole size', async () => {
    const { spec, options } = store().at('copied')
    const seen = []
    await copy(scratch()('large', large), spec, { ...options, onProgress: (progress) => seen.push(progress) })
    expect([sum(await store().get('copied')), seen.at(-1)]).toMatchObject([
      sum(large),
      { transferred: large.length, total: large.length },
    ])
  })
}

export function resumesUploads(store) {
  test('20 cuts of an upload end in the right checksum', async () => {
    const bytes = Buffer.concat(Array.from({ length: store().cutsEvery > MiB ? 10 : 1 }, () => large))
    const relay = await cuttingRelay(store().port, 'up', store().cutsEvery)
    const { spec, options } = store().at('cut', relay.port)
    await open(spec, 'w', { ...options, ...store().cutOptions }, (out) => send(out, bytes))
    expect([sum(await store().get('cut')), relay.cuts]).toEqual([sum(bytes), 20])
  })
}
