import { setTimeout as sleep } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { open } from '../../src/index.js'
import { failure, numbered, until } from '../helpers/index.js'
import { certificate, freePort, reply, serve } from '../helpers/servers.js'

async function serveStore() {
  const store = { kept: [], received: 0, cut: 0 }
  const server = await serve((request, response) => {
    const chunks = []
    request
      .on('data', (chunk) => ((store.received += chunk.length), chunks.push(chunk)))
      .on('error', () => store.cut++)
    request.on('end', () => {
      store.kept.push(`${request.method} ${Buffer.concat(chunks)}`)
      response.writeHead(201, { location: '/new' }).end()
    })
  })
  return Object.assign(store, server)
}

async function flood(out) {
  for (let count = 0; count < 2000; count++) await out.print('x'.repeat(100_000))
}

test('it streams as a PUT, and then has a status and headers', async () => {
  const store = await serveStore()
  const out = await open(store.url, 'w')
  await out.puts('first')
  await until(() => store.received === 6)
  expect(out.status).toBeUndefined()
  out.puts(numbered(100_000))
  await out.close()
  expect([out.status, out.headers.get('location'), out.baseUri.href]).toEqual([201, '/new', `${store.url}/`])
  expect(store.kept[0] === `PUT first\n${numbered(100_000).join('\n')}\n`).toBe(true)
})

test('it takes a method, a length, or nothing', async () => {
  const store = await serveStore()
  await open(store.url, 'w', { method: 'POST', headers: { 'content-length': '3' } }, (out) =>
    out.print('abc'),
  )
  await open(store.url, 'w', () => {})
  expect(store.kept).toEqual(['POST abc', 'PUT '])
})

test.each(['ab', 'abcd'])('%s under a Content-Length of 3 is an error, and is not kept', async (body) => {
  const store = await serveStore()
  const byteByByte = async (out) => {
    for (const letter of body) await out.print(letter).then(() => out.flush())
  }
  await expect(open(store.url, 'w', { headers: { 'content-length': '3' } }, byteByByte)).rejects.toThrow(
    /content-length/i,
  )
  await until(() => [...store.sockets].every((socket) => socket.destroyed))
  expect(store.kept).toEqual([])
})

test.each([{}, { 'content-length': '4' }])(
  'if the block throws, the server keeps nothing (%j)',
  async (headers) => {
    const store = await serveStore()
    const block = async (out) => {
      out.print('half')
      await until(() => store.received > 0)
      throw new Error('no')
    }
    expect((await failure(open(store.url, 'w', { headers }, block))).message).toBe('no')
    await until(() => store.cut === 1)
    expect(store.kept).toEqual([])
  },
)

test('await using does not commit', async () => {
  const store = await serveStore()
  const forgetful = async () => {
    await using out = await open(store.url, 'w')
    out.print('x')
    await until(() => store.received > 0)
  }
  await expect(forgetful()).rejects.toMatchObject({ code: 'ERR_NOT_COMMITTED' })
  await until(() => store.cut === 1)
})

test.each([undefined, certificate()])('an early refusal is that HttpError (%#)', async (tls) => {
  const refuse = (request, response) =>
    response.writeHead(413, { 'content-length': 3 }).write('big', () => request.socket.destroy())
  const { url } = await serve(refuse, tls)
  for (let round = 0; round < 10; round++) {
    await expect(open(url, 'w', { tls: { ca: tls?.cert } }, flood)).rejects.toMatchObject({ status: 413 })
  }
})

test('check can accept an early refusal', async () => {
  const { url } = await reply('no', {}, 401)
  expect((await open(url, 'w', { check: false }, (out) => flood(out).then(() => out))).status).toBe(401)
})

test('a success that comes before the whole upload is an error', async () => {
  await expect(open((await reply('')).url, 'w', flood)).rejects.toMatchObject({ code: 'ERR_BAD_RESPONSE' })
})

test.each([1e6, 5e6])(
  'if the head comes early, close() waits until the server has read on (%i bytes)',
  async (size) => {
    let received = 0
    const { url } = await serve(async (request, response) => {
      response.writeHead(200).write('start')
      for await (const chunk of request) response.write(await sleep(2, String((received += chunk.length))))
      response.end()
    })
    await open(url, 'w', (out) => void out.write(Buffer.alloc(size)))
    expect(received).toBe(size)
  },
)

test.each([307, 503])('it is not sent again after %i', async (status) => {
  const { url, requests } = await reply('', { location: '/b' }, status)
  await expect(open(url, 'w', (out) => out.print('x'))).rejects.toMatchObject({ status })
  expect(requests).toHaveLength(1)
})

test('a refused connection rejects the open, and a server that stops reading times out', async () => {
  await expect(open(`http://127.0.0.1:${await freePort()}`, 'w')).rejects.toMatchObject({
    code: 'ERR_CONNECTION',
  })
  await expect(open((await serve(() => {})).url, 'w', { idleTimeout: 200 }, flood)).rejects.toMatchObject({
    code: 'ERR_TIMEOUT',
  })
  await expect(
    open((await serve((request) => request.socket.destroy())).url, 'w', flood),
  ).rejects.toMatchObject({ code: 'ERR_CONNECTION' })
})
