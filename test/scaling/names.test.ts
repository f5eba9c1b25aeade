// Each input is so large that quadratic work would far exceed the test timeout.
import { buffer } from 'node:stream/consumers'
import tarStream from 'tar-stream'
import { expect, test } from 'vitest'
import { open } from '../../src/index.js'
import { failure } from '../helpers/index.js'
import { reply } from '../helpers/servers.js'

/** Each entry is a header and, for a file, its content. */
async function tarOf(entries) {
  const pack = tarStream.pack()
  for (const [header, content] of entries) pack.entry(header, content)
  pack.finalize()
  return new Blob([await buffer(pack)])
}

const link = (name, linkname) => [{ name, linkname, type: 'link' }]

test('follows a long chain of hard links in a tar', async () => {
  const links = Array.from({ length: 2000 }, (_, index) => link(`${index + 1}`, `./${index}`))
  const tar = await tarOf([[{ name: '0' }, 'old'], [{ name: '0' }, 'text'], ...links, [{ name: '0' }, 'new']])
  expect(await open(tar, { member: '2000' }).text()).toBe('text')
})

test('throws for a cycle of hard links', async () => {
  const tar = await tarOf([link('a', 'b'), link('b', 'a')])
  const error = await failure(open(tar, { member: 'b' }).text())
  expect(error).toMatchObject({ code: 'ERR_NO_MEMBER', message: expect.stringContaining('hard link to "a"') })
})

test('reads a tar member whose name is full of combining marks', async () => {
  const name = `a${'\u0301'.repeat(300_000)}${'\u0316'.repeat(300_000)}`
  expect(await open(await tarOf([[{ name }, 'text']])).text()).toBe('text')
})

test('checks an object key that is full of question marks', async () => {
  const { url } = await reply('')
  const s3 = { endpoint: url, anonymous: true }
  const error = await failure(open(`s3://bucket/${'?'.repeat(500_000)}`, { s3, retries: 0 }))
  expect(error.message).toContain('s3://bucket/???')
})
