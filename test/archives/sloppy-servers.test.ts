import { gzipSync } from 'node:zlib'
import { describe, expect, test } from 'vitest'
import { open } from '../../src/index.js'
import { failure, until } from '../helpers/index.js'
import { serve, serveRanges } from '../helpers/servers.js'
import { contentsOf, entry, hardLink, tarOf, zipOf } from './build.js'
import { noise } from './zip/build.js'

const large = (index) => entry(`large ${index}`, noise(400_000, index))

describe('from a server that ignores ranges', () => {
  const serveWhole = (body, etagOf) =>
    serve((_, response, count) => {
      response.writeHead(200, { 'content-length': body.length, etag: `"${etagOf(count)}"` }).end(body)
    })

  test('a tar takes one download, and the last copy of a member wins', async () => {
    const tar = tarOf(entry('a', 'old'), large(0), large(1), entry('a', 'new'), large(2))
    const { url, requests } = await serveWhole(tar, (count) => count)
    expect([await open(url, { member: 'a' }, (member) => member.gets()), requests.length]).toEqual(['new', 1])
    const texts = []
    for await (const member of open(url).members()) if (member.name === 'a') texts.push(await member.text())
    expect([texts, requests.length]).toEqual([['old', 'new'], 2])
  })

  test.each([
    ['tar', (bytes) => bytes],
    ['tar.gz', gzipSync],
  ])('the number of downloads does not grow with the hard links of a %s', async (_, pack) => {
    const links = Array.from({ length: 20 }, (_, index) => hardLink(`link ${index}`, 'a'))
    const { url, requests } = await serveWhole(pack(tarOf(large(0), entry('a', 'text'), links)), () => 1)
    const contents = await contentsOf(open(url))
    expect(contents.slice(1).map(([, content]) => content)).toEqual(Array(21).fill('text'))
    expect(requests.length).toBeLessThanOrEqual(6)
  })

  test('the signal ends a second download that has stalled', async () => {
    const tar = tarOf(entry('a', 'text'), large(0), hardLink('b', 'a'))
    const controller = new AbortController()
    const { url, requests } = await serve((_, response, count) => {
      response.writeHead(200, { 'content-length': tar.length, etag: '"1"' })
      if (count === 0) response.end(tar)
      else response.write(tar.subarray(0, 100), () => setImmediate(() => controller.abort()))
    })
    const error = await failure(open(url, { member: 'b', signal: controller.signal }).text())
    expect(error).toMatchObject({ name: 'AbortError' })
    await until(() => requests[1].socket.destroyed)
  })
})

test.each([
  [
    'a.zip',
    zipOf([
      ['large', noise(400_000)],
      ['a', 'text'],
    ]),
  ],
  ['a.tar', tarOf(large(0), entry('a', 'text'))],
  ['a.tar.gz', gzipSync(tarOf(large(0), entry('a', 'text')))],
])('%s can be stored with Content-Encoding: gzip on a server with ranges', async (name, archive) => {
  const body = gzipSync(archive)
  const server = await serveRanges(() => ({ body, headers: { etag: '"1"', 'content-encoding': 'gzip' } }))
  const url = new URL(name, server.url)
  expect(await open(url, { member: 'a' }).text()).toBe('text')
  expect((await contentsOf(open(url))).at(-1)).toEqual(['a', 'text'])
})
