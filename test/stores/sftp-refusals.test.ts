import { execFileSync } from 'node:child_process'
import {
  chmodSync,
  existsSync,
  lstatSync,
  readdirSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs'
import { describe, expect, test } from 'vitest'
import { copy, open } from '../../src/index.js'
import { failure, read } from '../helpers/index.js'
import { captureWarnings, serveSftp, SFTP_SERVER, STATUS } from './sftp-servers.js'

const REQUESTS = String(execFileSync(SFTP_SERVER, ['-Q', 'requests']))
  .trim()
  .split('\n')
// Version 3 of the protocol defines the codes up to 8. Later versions add more.
const ERROR_STATUSES = [1, 2, 3, 4, 5, 6, 7, 8, 11, 14, 9999]
// This takes two write requests.
const NEW = 'new\n'.repeat(80_000)

const write = (url, options = {}, mode = 'w') => open(url, mode, options, (out) => out.print(NEW))
const errorOf = (promise) =>
  promise.then(
    () => undefined,
    (error) => error,
  )
const permissionsOf = (path) => statSync(path).mode & 0o777
function stateOf(path) {
  if (!existsSync(path)) return 'missing'
  return read(path) === NEW ? 'new' : read(path).slice(0, 20)
}

describe('a server that refuses requests', () => {
  test.each([...REQUESTS, 'stat,lstat', 'stat,fstat', 'setstat,fsetstat', 'realpath,readlink,remove'])(
    'without %s, transfers work wherever they do with sftp',
    async (refused) => {
      const server = await serveSftp({ refused: [refused] })
      server.put('source', NEW)
      server.put('existing', 'old')
      server.local('upload', NEW)
      const sftpGets = await server.sftp('get source')
      const sftpPuts = await server.sftp('put upload theirs')
      const [text, ...errors] = await Promise.all([
        open(server.url('source'))
          .text()
          .catch(() => undefined),
        errorOf(write(server.url('created'))),
        errorOf(write(server.url('existing'))),
      ])

      // sftp also needs some requests that we can do without.
      const names = refused.split(',')
      const gets = sftpGets || !names.some((name) => ['open', 'read'].includes(name))
      const puts = sftpPuts || !names.some((name) => ['open', 'write', 'close'].includes(name))
      expect(text === NEW).toBe(gets)
      expect(errors.map((error) => error?.code)).toEqual(puts ? [undefined, undefined] : ['EACCES', 'EACCES'])
      expect([stateOf(server.at('created')), stateOf(server.at('existing'))]).toEqual(
        puts ? ['new', 'new'] : ['missing', 'old'],
      )
      expect([permissionsOf(server.at('existing')), server.leftovers()]).toEqual([0o644, []])
    },
  )

  test.each([
    ['rename,posix-rename', 0o644],
    ['rename,posix-rename,remove', 0o644],
    ['stat,lstat,fstat', 0o600],
    ['setstat,fsetstat', 0o664],
    [REQUESTS.filter((name) => !['open', 'write', 'close'].includes(name)).join(), 0o640],
  ])('without %s, the error suggests atomic: false, and that works', async (refused, mode) => {
    const server = await serveSftp({ refused: [refused] })
    const path = server.put('a', 'old', mode)
    expect((await failure(write(server.url('a')))).message).toContain('{ atomic: false }')
    expect([read(path), server.leftovers()]).toEqual(['old', []])
    await copy(server.local('upload', NEW), server.url('a'), { atomic: false })
    expect([stateOf(path), permissionsOf(path), server.leftovers()]).toEqual(['new', mode, []])
  })

  test.each(['lstat', 'stat', 'readlink', 'realpath', 'lstat,readlink', 'lstat,realpath'])(
    'without %s, a symbolic link stays a link',
    async (refused) => {
      const server = await serveSftp({ refused: [refused] })
      symlinkSync(server.put('real', 'old'), server.at('link'))
      await write(server.url('link'))
      expect([stateOf(server.at('real')), lstatSync(server.at('link')).isSymbolicLink()]).toEqual([
        'new',
        true,
      ])
    },
  )

  test.each(['stat', 'stat,lstat', 'fstat'])(
    'without %s, mkdir, a, wx and lastLines work',
    async (refused) => {
      const server = await serveSftp({ refused: [refused] })
      const url = server.url('x/y/a')
      await open(url, 'wx', { mkdir: true }).puts('one')
      await open(url, 'a', { mkdir: true }).puts('two')
      expect((await failure(open(url, 'wx').puts('three'))).code).toBe('EEXIST')
      expect(await open(url).lastLines(5)).toEqual(['one', 'two'])
      expect(readdirSync(server.at('x/y'))).toEqual(['a'])
    },
  )

  test('without a size, the end of a file is found by reading all of it', async () => {
    const server = await serveSftp({ refused: ['stat,fstat'] })
    server.put('a', 'one\ntwo\n')
    expect(await open(server.url('a')).lastLines(1)).toEqual(['two'])
    expect(await open(server.url('a'), { start: -4 }).text()).toBe('two\n')
  })

  test('a server that can never sync accepts uploads, but a single failed sync is an error', async () => {
    const server = await serveSftp()
    const path = server.put('a', 'old')
    const statuses = [STATUS.failure]
    server.intercept = (name) => (name === 'fsync' ? statuses.shift() : undefined)
    expect((await failure(write(server.url('a')))).message).toMatch(/could not save the file.*disk space/)
    expect(read(path)).toBe('old')
    server.intercept = (name) => (name === 'fsync' ? STATUS.failure : undefined)
    await write(server.url('a'))
    expect([stateOf(path), server.leftovers()]).toEqual(['new', []])
  })
})

describe.each([
  { title: 'a new file', before: 'missing' },
  { title: 'mode wx', before: 'missing', mode: 'wx' },
  { title: 'an existing file', before: 'old' },
  { title: 'a symbolic link', before: 'old', name: 'link' },
  { title: 'a server without posix-rename', before: 'old', hidden: ['posix-rename'] },
])('an upload with $title', ({ before, mode = 'w', name = 'a', hidden = [] }) => {
  /** Returns the requests of an undisturbed upload, and a function that uploads and checks the outcome. */
  async function prepare() {
    const server = await serveSftp({ hidden })
    // A refused remove causes a warning.
    captureWarnings()
    symlinkSync('a', server.at('link'))
    async function upload(label) {
      for (const file of ['a', ...server.leftovers()]) rmSync(server.at(file), { force: true })
      if (before === 'old') server.put('a', 'old', 0o640)
      server.requests.length = 0
      const error = await errorOf(write(server.url(name), {}, mode))
      expect(stateOf(server.at('a')), `${label}: ${error}`).toBe(error ? before : 'new')
      if (error) expect(error.code, `${label}: ${error}`).toMatch(/^(ENOENT|EACCES|ERR_[A-Z_]+)$/)
      if (before === 'old') expect(permissionsOf(server.at('a')), label).toBe(0o640)
      expect(lstatSync(server.at('link')).isSymbolicLink(), label).toBe(true)
      return error
    }
    await upload('the login')
    expect(await upload('undisturbed')).toBeUndefined()
    return { server, upload, steps: [...server.requests] }
  }

  test.each(['once', 'from then on'])(
    'gives the new file, or an error and the old file, whichever request fails %s',
    async (duration) => {
      const { server, upload, steps } = await prepare()
      for (const [index, step] of steps.entries()) {
        for (const status of ERROR_STATUSES) {
          // "No such file" is a valid answer to this request, and a client has to believe it.
          if (status === STATUS.missing && step === 'lstat') continue
          const fails = (request) =>
            duration === 'once'
              ? server.requests.length === index + 1
              : server.requests.length > index && request === step
          server.intercept = (request) => (fails(request) ? status : undefined)
          const label = `status ${status} for request ${index} (${step})`
          // If every rename fails between the two renames, the old file cannot be put back.
          const strandsBackup =
            duration !== 'once' && hidden.length > 0 && index === steps.lastIndexOf('rename')
          if (strandsBackup) continue
          const error = await upload(label)
          if (step === 'write' || step === 'close') expect(error, label).toBeDefined()
          if (step !== 'remove' || duration === 'once') expect(server.leftovers(), label).toEqual([])
        }
      }
    },
  )

  test.each(['intercept', 'rewrite'])(
    'gives the new file, or an error and the old file, wherever the connection drops (%s)',
    async (hook) => {
      const { server, upload, steps } = await prepare()
      for (const [index, step] of steps.entries()) {
        let count = 0
        server[hook] = (request) => (request !== 'limits' && count++ === index ? 'drop' : undefined)
        const label = `request ${index} (${step})`
        expect(await upload(label), label).toBeUndefined()
        expect(server.leftovers(), label).toEqual([])
      }
    },
  )
})

test.each([
  ['w', { atomic: false }],
  ['a', {}],
])('in mode %s with %j, any status but OK for a write or the close is an error', async (mode, options) => {
  const server = await serveSftp()
  for (const step of ['open', 'write', 'close']) {
    for (const status of ERROR_STATUSES) {
      server.intercept = (name) => (name === step ? status : undefined)
      expect(await errorOf(write(server.url('a'), options, mode)), `${step} ${status}`).toBeDefined()
    }
  }
})

test('any status in the middle of a download is an error', async () => {
  const server = await serveSftp()
  server.put('a', NEW)
  for (const status of [STATUS.ok, ...ERROR_STATUSES]) {
    let reads = 0
    server.intercept = (name) => (name === 'read' && reads++ === 1 ? status : undefined)
    expect(await errorOf(open(server.url('a')).text()), `status ${status}`).toBeDefined()
  }
})

test('an upload that cannot resume removes its temporary file', async () => {
  const server = await serveSftp()
  const path = server.put('a', 'old')
  server.intercept = (name) => {
    if (name === 'write') return 'drop'
    return name === 'open' && server.requests.includes('write') ? STATUS.failure : undefined
  }
  expect((await failure(write(server.url('a')))).message).toMatch(/was interrupted/)
  expect([read(path), server.leftovers()]).toEqual(['old', []])
})

test('a small transfer sends only these requests', async () => {
  const server = await serveSftp()
  const requestsOf = async (transfer) => (await transfer, server.requests.splice(0).join(' '))
  const put = (options = {}) => open(server.url('a'), 'w', options).puts('tea')
  expect(await requestsOf(put())).toBe('limits lstat posix-rename open write fsync close posix-rename')
  expect(await requestsOf(put())).toBe(
    'lstat posix-rename open fsetstat fstat write fsync close posix-rename',
  )
  expect(await requestsOf(put({ atomic: false }))).toBe('stat open write close')
  expect(await requestsOf(open(server.url('a')).text())).toMatch(/^open fstat read read fstat( close)?$/)
})

test('a read-only server is reported without advice that would fail too', async () => {
  const server = await serveSftp({ readOnly: true })
  server.put('existing', 'old')
  for (const name of ['existing', 'missing']) {
    const { code, message } = await failure(write(server.url(name)))
    expect([code, message]).toEqual(['EACCES', expect.not.stringContaining('atomic')])
  }
})

test.each(['open', 'read', 'write', 'close'])('a refused %s is named in the error', async (request) => {
  const server = await serveSftp({ refused: [request] })
  server.put('a', 'old')
  const error = await failure(request === 'read' ? open(server.url('a')).text() : write(server.url('a')))
  expect([error.code, error.syscall]).toEqual(['EACCES', request])
  expect(error.message).toContain(`permission denied, ${request} 'sftp:`)
})

test('a backup that cannot be removed is named in a warning', async () => {
  const server = await serveSftp({ refused: ['posix-rename,remove'] })
  const warnings = captureWarnings()
  const path = server.put('a', 'old')
  await write(server.url('a'))
  const [backup] = server.leftovers()
  expect([stateOf(path), read(server.at(backup))]).toEqual(['new', 'old'])
  expect(warnings).toEqual([expect.stringContaining(backup)])
})

describe('an append on a server that denies the file for the append check', () => {
  async function prepare(onRequest) {
    const server = await serveSftp({ hidden: ['fsync'] })
    const path = server.put('a', 'old')
    chmodSync(server.at(), 0o555)
    server.intercept = (name) => void onRequest(name, path, server.requests)
    const error = await errorOf(open(server.url('a'), 'a').write(Buffer.from('new')))
    chmodSync(server.at(), 0o755)
    return { error, content: read(path) }
  }

  test('works if the server appends', async () => {
    expect(await prepare(() => {})).toEqual({ error: undefined, content: 'oldnew' })
  })

  test('throws if the server empties the file when it is opened', async () => {
    const { error, content } = await prepare((name, path, requests) => {
      if (name === 'open' && requests.includes('remove')) writeFileSync(path, '')
    })
    expect([error?.code, content]).toEqual(['ERR_SFTP', ''])
  })

  test('throws if the server keeps only the new data when the file is closed', async () => {
    const { error } = await prepare((name, path, requests) => {
      if (name === 'close' && requests.includes('write')) writeFileSync(path, 'new')
    })
    expect(error?.message).toMatch(/old content/)
  })
})
