// Tests that are shared by all object stores and SFTP servers.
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
export const sha1 = (bytes) => createHash('sha1').update(bytes).digest('hex')
export const send = (out, bytes) => promisify(out.write).call(out, bytes)
export const large = randomBytes(23 * MiB + 7)

export const withPort = (endpoint, port) => (port ? endpoint.replace(/:\d+/, `:${port}`) : endpoint)
export const unreliableUpload = {
  dropInterval: 11 * MiB,
  unreliableOptions: { partSize: 5 * MiB, retries: 10 },
}

const MAX_DROPS = 20

/** Describes an S3 server for `behavesAsAFile`. `aws` is the SDK's client for it. */
export function s3Store(endpoint, aws) {
  const Bucket = 'bucket'
  return {
    ...unreliableUpload,
    port: new URL(endpoint).port,
    at: (key, port) => ({
      spec: `s3://bucket/${key}`,
      options: { s3: { endpoint: withPort(endpoint, port) } },
    }),
    get: async (Key) => Buffer.from(await (await aws.getObject({ Bucket, Key })).Body.transformToByteArray()),
    put: (Key, Body, ContentEncoding) => aws.putObject({ Bucket, Key, Body, ContentEncoding }),
    typeOf: async (Key) => (await aws.headObject({ Bucket, Key })).ContentType,
    leftovers: async () => (await aws.listMultipartUploads({ Bucket })).Uploads ?? [],
  }
}

/** Starts a TCP relay to `port` that drops the connection after every `interval` bytes in `direction` ('up' or 'down'). */
export async function unreliableRelay(port, direction, interval) {
  const relay = { drops: 0, port: 0 }
  let bytesSinceDrop = 0
  const server = net.createServer((client) => {
    const upstream = net.connect(port, '127.0.0.1')
    client.pipe(upstream).pipe(client)
    for (const side of [client, upstream]) {
      side.on('error', () => {})
      side.on('close', () => {
        client.destroy()
        upstream.destroy()
      })
    }
    const sender = direction === 'up' ? client : upstream
    sender.on('data', (chunk) => {
      if (client.destroyed) return
      bytesSinceDrop += chunk.length
      if (bytesSinceDrop < interval || relay.drops === MAX_DROPS) return
      bytesSinceDrop = 0
      relay.drops++
      client.destroy()
    })
  })
  relay.port = await listen(server)
  return relay
}

/**
 * `store()` must return:
 * - `at(key, port)`: the spec and options for a key, optionally through another port.
 * - `port`: the server's port.
 * - `get(key)` and `put(key, bytes)`: read and write an object without anyopen.
 * - `leftovers()`: the incomplete uploads, if the store can abort them.
 */
export function behavesAsAFile(store) {
  const openReader = (key, extraOptions = {}) =>
    open(store().at(key).spec, { ...store().at(key).options, ...extraOptions })
  const openWriter = (key, mode, block, extraOptions = {}) =>
    open(store().at(key).spec, mode, { ...store().at(key).options, ...extraOptions }, block)

  test.each([0, 1, 128 * 1024, 128 * 1024 + 1, 8 * MiB, 8 * MiB + 1, large.length])(
    '%i bytes round-trip between anyopen and another client',
    async (size) => {
      const bytes = large.subarray(0, size)
      await openWriter('ours', 'w', (out) => send(out, bytes))
      await store().put('theirs', bytes)
      expect([sha1(await store().get('ours')), sha1(await openReader('theirs').bytes())]).toEqual([
        sha1(bytes),
        sha1(bytes),
      ])
    },
  )

  test('text, charsets and compression work as they do for a local file', async () => {
    await openWriter('a.txt.gz', 'w', (out) => out.puts('é', 'ü'), {
      encoding: 'latin1',
      compression: 'auto',
    })
    expect(gunzipSync(await store().get('a.txt.gz')).toString('latin1')).toBe('é\nü\n')
    await store().put('b.gz', gzipSync('x\r\ny\n'))
    expect(await openReader('b.gz').readLines()).toEqual(['x', 'y'])
  })

  test('seek(), start and end return the right bytes', async () => {
    await store().put('large', large)
    const reader = await openReader('large')
    expect([reader.kind, reader.size, reader.lastModified]).toEqual(['url', large.length, expect.any(Date)])
    for (const offset of [20 * MiB, 5, large.length - 3, large.length, 9 * MiB]) {
      await reader.seek(offset)
      expect((await reader.bytes(1000)) ?? Buffer.alloc(0)).toEqual(large.subarray(offset, offset + 1000))
    }
    await reader.close()
    expect(await openReader('large', { start: MiB, end: MiB + 9 }).bytes()).toEqual(
      large.subarray(MiB, MiB + 10),
    )
    expect(await openReader('large', { start: -7 }).bytes()).toEqual(large.subarray(-7))
    expect(await openReader('large', { start: large.length }).bytes()).toHaveLength(0)
  })

  test('shards together return each line exactly once', async () => {
    const lines = numbered(100_000)
    await store().put('lines', Buffer.from(lines.join('\n')))
    const shards = [0, 1, 2, 3, 4].map((index) =>
      openReader('lines', { shard: { index, count: 5 } }).readLines(),
    )
    expect((await Promise.all(shards)).flat().join()).toBe(lines.join())
  })

  test('reads a member of a zip archive', async () => {
    const at = scratch()
    execFileSync('zip', ['-qj0', at('a.zip'), at('filler', large), at('wanted', 'here\n')])
    await store().put('a.zip', readFileSync(at('a.zip')))
    expect(await openReader('a.zip', { member: 'wanted' }).text()).toBe('here\n')
  })

  test('a missing object throws an error that names it', async () => {
    const error = await failure(openReader('missing').text())
    expect([error.status ?? error.code, error.message]).toEqual([
      expect.toBeOneOf([404, 'ENOENT']),
      expect.stringContaining('/missing'),
    ])
  })

  test.each([5, large.length])(
    'mode wx with %i bytes never replaces an object, even one created during the upload',
    async (size) => {
      const key = `once-${size}`
      const bytes = large.subarray(0, size)
      const racingWrite = openWriter(key, 'wx', async (out) => {
        await send(out, bytes)
        await store().put(key, Buffer.from('first'))
      })
      expect((await failure(racingWrite)).code).toBe('EEXIST')
      expect((await failure(openWriter(key, 'wx', () => {}))).code).toBe('EEXIST')
      expect([String(await store().get(key)), await store().leftovers()]).toEqual(['first', []])
      await openWriter(`${key}-new`, 'wx', (out) => send(out, bytes))
      expect(sha1(await store().get(`${key}-new`))).toBe(sha1(bytes))
    },
  )

  test('an exception or an abort signal keeps the old object and leaves no incomplete upload', async () => {
    await store().put('kept', Buffer.from('old'))
    const controller = new AbortController()
    const throwing = openWriter('kept', 'w', (out) =>
      send(out, large).then(() => Promise.reject(new Error('no'))),
    )
    expect((await failure(throwing)).message).toBe('no')
    const aborting = openWriter('kept', 'w', (out) => send(out, large).then(() => controller.abort()), {
      signal: controller.signal,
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
  ])('%s keeps the old object and leaves no incomplete upload', async (_, lastStatement, outcome) => {
    await store().put('kept', Buffer.from('old'))
    const { spec, options } = store().at('kept')
    const code = `const out = await open('${spec}', 'w', ${JSON.stringify(options)})
      await out.print('x'.repeat(${large.length})); await out.flush(); ${lastStatement}`
    const { child, output, done } = startScript(code, { detached: true })
    if (outcome.signal) await until(() => output.stdout).then(() => process.kill(-child.pid, 'SIGINT'))
    expect(await done).toMatchObject(outcome)
    expect([String(await store().get('kept')), await store().leftovers()]).toEqual(['old', []])
  })

  test('a script exits on its own, even with a reader left open', async () => {
    await store().put('lines', Buffer.from(numbered(500_000).join('\n')))
    const { spec, options } = store().at('lines')
    const code = `console.log(await (await open('${spec}', ${JSON.stringify(options)})).gets())`
    expect(await runScript(code)).toEqual(success('line 0\n'))
  })

  test('a download survives 20 dropped connections', async () => {
    await store().put('large', large)
    const relay = await unreliableRelay(store().port, 'down', MiB)
    const { spec, options } = store().at('large', relay.port)
    expect([sha1(await open(spec, options).bytes()), relay.drops]).toEqual([sha1(large), 20])
  })

  test('copy() reports progress up to the total size', async () => {
    const { spec, options } = store().at('copied')
    const updates = []
    await copy(scratch()('large', large), spec, {
      ...options,
      onProgress: (progress) => updates.push(progress),
    })
    expect([sha1(await store().get('copied')), updates.at(-1)]).toMatchObject([
      sha1(large),
      { transferred: large.length, total: large.length },
    ])
  })
}

export function resumesUploads(store) {
  test('an upload survives 20 dropped connections', async () => {
    const bytes = Buffer.concat(Array.from({ length: store().dropInterval > MiB ? 10 : 1 }, () => large))
    const relay = await unreliableRelay(store().port, 'up', store().dropInterval)
    const { spec, options } = store().at('interrupted', relay.port)
    await open(spec, 'w', { ...options, ...store().unreliableOptions }, (out) => send(out, bytes))
    expect([sha1(await store().get('interrupted')), relay.drops]).toEqual([sha1(bytes), 20])
  })
}
