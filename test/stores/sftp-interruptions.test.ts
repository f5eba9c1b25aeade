// What is left on the server when a transfer is interrupted at a bad moment.
import { execFileSync } from 'node:child_process'
import { existsSync, renameSync, rmSync, utimesSync } from 'node:fs'
import { setTimeout } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { open } from '../../src/index.js'
import { failure, read, startScript } from '../helpers/index.js'
import { serveSftp, STATUS } from './sftp-servers.js'

test.each([
  ['close', []],
  ['rename', ['posix-rename']],
])('an abort during the request %s never moves the old file aside', async (step, hidden) => {
  const server = await serveSftp({ hidden })
  const path = server.put('a', 'old')
  const controller = new AbortController()
  const out = await open(server.url('a'), 'w', { signal: controller.signal })
  let wasMissing = false
  server.intercept = (name) => {
    if (name === step) controller.abort()
    wasMissing ||= !existsSync(path)
  }
  await out.print('new')
  await failure(out.close())
  // These requests share the session, so they outlast any that the upload still sends.
  for (let count = 0; count < 5; count++) expect(await open(server.url('a')).text()).toBe('old')
  expect([wasMissing, server.leftovers()]).toEqual([false, []])
})

test('if the server takes the temporary file away, the error says so and the old file stays in place', async () => {
  const server = await serveSftp()
  const path = server.put('a', 'old')
  let wasMissing = false
  server.intercept = (name) => {
    if (name === 'close') for (const file of server.leftovers()) rmSync(server.at(file))
    wasMissing ||= !existsSync(path)
  }
  const { message } = await failure(open(server.url('a'), 'w').print('new'))
  expect([read(path), wasMissing]).toEqual(['old', false])
  expect(message).toMatch(/no longer on the server.*atomic: false/)
})

test('an old file of the same size is not mistaken for the result of a lost rename', async () => {
  const server = await serveSftp()
  const path = server.put('a', 'old')
  utimesSync(path, 1000, 1000)
  const out = await open(server.url('a'), 'w')
  server.intercept = (name) => {
    const [temporary] = server.leftovers()
    if (name !== 'posix-rename' || !temporary) return undefined
    rmSync(server.at(temporary))
    return 'drop'
  }
  await out.print('new')
  expect([(await failure(out.close())).code, read(path)]).toEqual(['ERR_SFTP', 'old'])
})

test.each([
  ['is refused', STATUS.failure, 'ERR_SFTP'],
  ['loses the connection', 'drop', 'ERR_CONNECTION'],
])('if every rename after the first %s, the error says where the old file is', async (_, answer, code) => {
  const server = await serveSftp({ hidden: ['posix-rename'] })
  const path = server.put('a', 'old')
  server.intercept = (name) => (name === 'rename' && !existsSync(path) ? answer : undefined)
  const error = await failure(open(server.url('a'), 'w').print('new'))
  const backup = server.leftovers().find((name) => name.endsWith('.old'))
  expect([error.code, read(server.at(backup))]).toEqual([code, 'old'])
  expect(error.message).toContain(backup)
})

test('a download does not resume on another file with the same size and time', async () => {
  const server = await serveSftp()
  for (const name of ['a', 'b']) utimesSync(server.put(name, name.repeat(200_000)), 1000, 1000)
  const reader = await open(server.url('a'))
  await reader.bytes(10)
  server.intercept = (name) => {
    if (name !== 'read' || !existsSync(server.at('b'))) return undefined
    renameSync(server.at('b'), server.at('a'))
    return 'drop'
  }
  expect((await failure(reader.text())).code).toBe('ERR_CHANGED')
})

test('Ctrl-C between two renames puts the old file back', async () => {
  const server = await serveSftp({ hidden: ['posix-rename'] })
  const path = server.put('a', 'old')
  const { child, done } = startScript(`await open('${server.url('a')}', 'w').print('new')`)
  server.intercept = (name) => {
    if (name !== 'rename' || existsSync(path) || child.killed) return undefined
    child.kill('SIGINT')
    return 'ignore'
  }
  expect((await done).signal).toBe('SIGINT')
  expect([existsSync(path) && read(path), server.leftovers()]).toEqual(['old', []])
})

test('the idle timeout starts again on a new connection', async () => {
  const server = await serveSftp()
  const out = await open(server.url('a'), 'w', { idleTimeout: 1500 })
  const answers = ['drop', 'ignore']
  server.intercept = (name) => (name === 'write' ? answers.shift() : undefined)
  await out.print('new')
  const closing = out.close().catch((error) => error)
  // The second connection stays silent until the first one would have timed out. Then it drops too.
  await setTimeout(1700)
  answers.push('drop')
  await failure(open(server.url('b'), 'w', { atomic: false }, (other) => other.print('x')))
  expect([await closing, read(server.at('a'))]).toEqual([undefined, 'new'])
})

test.each(['w', 'r'])('after an aborted open of a FIFO in mode %s, other files still open', async (mode) => {
  const server = await serveSftp()
  server.put('a', 'old')
  execFileSync('mkfifo', ['-m', '666', server.at('fifo')])
  const controller = new AbortController()
  server.intercept = (name) => void (name === 'open' && controller.abort())
  await failure(open(server.url('fifo'), mode, { signal: controller.signal }))
  expect(await open(server.url('a'), { idleTimeout: 2000 }).text()).toBe('old')
})

test('an aborted open that is never answered does not keep the script alive', async () => {
  const server = await serveSftp()
  execFileSync('mkfifo', ['-m', '666', server.at('fifo')])
  const { child, done } = startScript(`
    const controller = new AbortController()
    process.once('SIGUSR2', () => controller.abort())
    await open('${server.url('fifo')}', 'w', { signal: controller.signal, idleTimeout: 0 }).catch(() => {})`)
  server.intercept = (name) => void (name === 'open' && child.kill('SIGUSR2'))
  expect((await done).status).toBe(0)
}, 15_000)

test('a reader that is closed early leaves its connection to the next file', async () => {
  const server = await serveSftp()
  server.put('a', 'line\n'.repeat(200_000))
  for (let count = 0; count < 3; count++) await open(server.url('a'), (reader) => reader.bytes(100_000))
  expect(server.requests.filter((name) => name === 'limits')).toHaveLength(1)
})

test.each(['open', 'fstat'])('a download continues if the connection drops at its first %s', async (step) => {
  const server = await serveSftp()
  server.put('a', 'old')
  const answers = ['drop']
  server.intercept = (name) => (name === step ? answers.shift() : undefined)
  expect(await open(server.url('a')).text()).toBe('old')
})

test.each([
  ['r', 'open'],
  ['w', 'lstat'],
  ['w', 'fsetstat'],
])('an open in mode %s gives up if the connection drops at every %s', async (mode, step) => {
  const server = await serveSftp()
  const path = server.put('a', 'old')
  server.intercept = (name) => (name === step ? 'drop' : undefined)
  expect((await failure(open(server.url('a'), mode, { retries: 1 }))).code).toBe('ERR_CONNECTION')
  expect(server.requests.filter((name) => name === step)).toHaveLength(2)
  expect([read(path), server.leftovers()]).toEqual(['old', []])
})
