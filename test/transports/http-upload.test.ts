import { setTimeout as sleep } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { open } from '../../src/index.js'
import { failure, numbered, until } from '../helpers/index.js'
import { certificate, freePort, reply, serve } from '../helpers/servers.js'

/** Starts a server that records complete uploads, and counts the bytes received and the aborted uploads. */
async function serveStore() {
  const store = { uploads: [], received: 0, aborted: 0 }
  const server = await serve((request, response) => {
    const chunks = []
    request.on('data', (chunk) => {
      store.received += chunk.length
      chunks.push(chunk)
    })
    request.on('error', () => store.aborted++)
    request.on('end', () => {
      store.uploads.push(`${request.method} ${Buffer.concat(chunks)}`)
      response.writeHead(201, { location: '/new' }).end()
    })
  })
  return Object.assign(store, server)
}

async function writeLargeBody(out) {
  for (let count = 0; count < 2000; count++) await out.print('x'.repeat(100_000))
}

test('an upload streams as a PUT, and has a status and headers after close()', async () => {
  const store = await serveStore()
  const out = await open(store.url, 'w')
  await out.puts('first')
  await until(() => store.received === 6)
  expect(out.status).toBeUndefined()
  out.puts(numbered(100_000))
  await out.close()
  expect([out.status, out.headers.get('location'), out.baseUri.href]).toEqual([201, '/new', `${store.url}/`])
  expect(store.uploads[0] === `PUT first\n${numbered(100_000).join('\n')}\n`).toBe(true)
})

test('an upload can have a custom method, a Content-Length, or an empty body', async () => {
  const store = await serveStore()
  await open(store.url, 'w', { method: 'POST', headers: { 'content-length': '3' } }, (out) =>
    out.print('abc'),
  )
  await open(store.url, 'w', () => {})
  expect(store.uploads).toEqual(['POST abc', 'PUT '])
})

test.each(['ab', 'abcd'])('writing %s with a Content-Length of 3 fails and stores nothing', async (body) => {
  const store = await serveStore()
  const byteByByte = async (out) => {
    for (const letter of body) {
      await out.print(letter)
      await out.flush()
    }
  }
  await expect(open(store.url, 'w', { headers: { 'content-length': '3' } }, byteByByte)).rejects.toThrow(
    /content-length/i,
  )
  await until(() => [...store.sockets].every((socket) => socket.destroyed))
  expect(store.uploads).toEqual([])
})

test.each([{}, { 'content-length': '4' }])(
  'if the block throws, the server stores nothing (%j)',
  async (headers) => {
    const store = await serveStore()
    const block = async (out) => {
      out.print('half')
      await until(() => store.received > 0)
      throw new Error('no')
    }
    expect((await failure(open(store.url, 'w', { headers }, block))).message).toBe('no')
    await until(() => store.aborted === 1)
    expect(store.uploads).toEqual([])
  },
)

test('await using does not complete an upload that was never closed', async () => {
  const store = await serveStore()
  const writeWithoutClosing = async () => {
    await using out = await open(store.url, 'w')
    out.print('x')
    await until(() => store.received > 0)
  }
  await expect(writeWithoutClosing()).rejects.toMatchObject({ code: 'ERR_NOT_COMMITTED' })
  await until(() => store.aborted === 1)
})

test.each([undefined, certificate()])(
  'an error response during the upload is thrown as an HttpError (%#)',
  async (tls) => {
    const rejectUpload = (request, response) =>
      response.writeHead(413, { 'content-length': 3 }).write('big', () => request.socket.destroy())
    const { url } = await serve(rejectUpload, tls)
    for (let round = 0; round < 10; round++) {
      await expect(open(url, 'w', { tls: { ca: tls?.cert } }, writeLargeBody)).rejects.toMatchObject({
        status: 413,
      })
    }
  },
)

test('the check option can accept an error response during the upload', async () => {
  const { url } = await reply('no', {}, 401)
  expect((await open(url, 'w', { check: false }, (out) => writeLargeBody(out).then(() => out))).status).toBe(
    401,
  )
})

test('a success response that ends before the upload does is an error', async () => {
  await expect(open((await reply('')).url, 'w', writeLargeBody)).rejects.toMatchObject({
    code: 'ERR_BAD_RESPONSE',
  })
})

test.each([1e6, 5e6])(
  'if the response headers arrive early, close() waits until the server has read everything (%i bytes)',
  async (size) => {
    let received = 0
    const { url } = await serve(async (request, response) => {
      response.writeHead(200).write('start')
      for await (const chunk of request) {
        received += chunk.length
        await sleep(2)
        response.write(String(received))
      }
      response.end()
    })
    await open(url, 'w', (out) => {
      out.write(Buffer.alloc(size))
    })
    expect(received).toBe(size)
  },
)

test.each([307, 503])('an upload is not repeated after a %i response', async (status) => {
  const { url, requests } = await reply('', { location: '/b' }, status)
  await expect(open(url, 'w', (out) => out.print('x'))).rejects.toMatchObject({ status })
  expect(requests).toHaveLength(1)
})

test('an upload fails if the server refuses the connection, stops reading, or disconnects', async () => {
  await expect(open(`http://127.0.0.1:${await freePort()}`, 'w')).rejects.toMatchObject({
    code: 'ERR_CONNECTION',
  })
  await expect(
    open((await serve(() => {})).url, 'w', { idleTimeout: 200 }, writeLargeBody),
  ).rejects.toMatchObject({
    code: 'ERR_TIMEOUT',
  })
  await expect(
    open((await serve((request) => request.socket.destroy())).url, 'w', writeLargeBody),
  ).rejects.toMatchObject({ code: 'ERR_CONNECTION' })
})
