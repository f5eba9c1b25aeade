import { execFileSync } from 'node:child_process'
import {
  chmodSync,
  chownSync,
  existsSync,
  lstatSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
} from 'node:fs'
import { readFile } from 'node:fs/promises'
import { describe, expect, test } from 'vitest'
import { copy, open } from '../../src/index.js'
import { failure, read } from '../helpers/index.js'
import { accountDirectory, captureWarnings, isRoot, serveSftp } from './sftp-servers.js'

// Without these extensions, the server is not recognized as OpenSSH.
const OPENSSH_ONLY = ['lsetstat', 'expand-path']

describe.each([{}, { atomic: false }])('mode w with %j', (options) => {
  const write = (url, mode = 'w') => open(url, mode, options).print('new')

  test.for([[], OPENSSH_ONLY])(
    'refuses a read-only file, as sftp does (server lacks: %j)',
    async (hidden) => {
      const server = await serveSftp({ hidden })
      const path = server.put('a', 'old', 0o444)
      expect(await server.sftp('put batch a')).toBe(false)
      const error = await failure(write(server.url('a')))
      expect(error.code).toBe('EACCES')
      // Only OpenSSH can be asked. On another server, an atomic write has to go by the permissions.
      if (hidden.length === 0) expect(error.message).not.toContain('atomic')
      expect([read(path), server.leftovers()]).toEqual(['old', []])
    },
  )

  test.runIf(isRoot).for([[], OPENSSH_ONLY])(
    "refuses another user's file (server lacks: %j)",
    async (hidden) => {
      const server = await serveSftp({ hidden })
      chownSync(server.put('a', 'old'), 0, 0)
      expect((await failure(write(server.url('a')))).code).toBe('EACCES')
      expect([read(server.at('a')), server.leftovers()]).toEqual(['old', []])
    },
  )

  test('writes into a FIFO or a device, and does not replace it', async () => {
    const server = await serveSftp()
    execFileSync('mkfifo', ['-m', '666', server.at('fifo')])
    const [received] = await Promise.all([readFile(server.at('fifo'), 'utf8'), write(server.url('fifo'))])
    expect([received, statSync(server.at('fifo')).isFIFO()]).toEqual(['new', true])
    await write('sftp://127.0.0.1/dev/null')
    expect((await failure(write('sftp://127.0.0.1/dev/full'))).code).toBe('ERR_SFTP')
  })

  test('creates the target of a dangling link, but mode wx does not', async () => {
    const server = await serveSftp()
    accountDirectory(server.at('sub'))
    symlinkSync('sub/second', server.at('link'))
    symlinkSync('../real', server.at('sub/second'))
    expect((await failure(write(server.url('link'), 'wx'))).code).toBe('EEXIST')
    await write(server.url('link'))
    expect([read(server.at('real')), lstatSync(server.at('link')).isSymbolicLink()]).toEqual(['new', true])
  })

  test.each([0o600, 0o644, 0o666, 0o755])('keeps the permissions %d', async (mode) => {
    const server = await serveSftp()
    const path = server.put('a', 'old', mode)
    await open(server.url('a'), 'w', { ...options, permissions: 0o400 }).print('new')
    expect([read(path), statSync(path).mode & 0o7777]).toEqual(['new', mode])
  })

  test('names the real reason why a path cannot be written', async () => {
    const server = await serveSftp()
    accountDirectory(server.at('directory'))
    server.put('file', '')
    const messageFor = async (name) => (await failure(write(server.url(name)))).message
    expect(await messageFor('directory')).toMatch(/^EISDIR/)
    expect(await messageFor('missing/a')).toMatch(/mkdir: true/)
    expect(await messageFor('file/a')).toMatch(/parent is not a directory/)
    expect(await messageFor('n'.repeat(300))).toMatch(/name may be too long/)
    expect(server.leftovers()).toEqual([])
  })

  test('a file that is copied onto itself keeps its content, however it is named', async () => {
    const server = await serveSftp()
    const path = server.put('a', 'old')
    symlinkSync('a', server.at('link'))
    for (const url of [server.url('a'), server.url('link'), `sftp://127.0.0.1:22${path}`]) {
      await copy(server.url('a'), url, options)
      expect(read(path)).toBe('old')
    }
  })
})

test('without renames, a copy with atomic: false is refused only if it is onto itself', async () => {
  const server = await serveSftp({ refused: ['rename,posix-rename'] })
  const paths = [server.put('a', 'source'), server.put('b', 'old')]
  const copyTo = (name) => copy(server.url('a'), server.url(name), { atomic: false })
  expect((await failure(copyTo('./a'))).message).toMatch(/seems to be the file that is being read/)
  await copyTo('b')
  expect(paths.map((path) => read(path))).toEqual(['source', 'source'])
})

test('if a writable file is reported as read-only, the error suggests atomic: false, and that works', async () => {
  const server = await serveSftp({ hidden: OPENSSH_ONLY })
  const path = server.put('a', 'old')
  // The mode follows the length, the type, the ID, the flags, the size and the owner.
  server.rewrite = (name, response) => name === 'lstat' && response.writeUInt32BE(0o100444, 29)
  expect(await server.sftp('put batch a')).toBe(true)
  const error = await failure(open(server.url('a'), 'w'))
  expect([error.code, error.message]).toEqual(['EACCES', expect.stringMatching(/444.*atomic: false/)])
  await open(server.url('a'), 'w', { atomic: false }).print('new')
  expect([read(path), server.leftovers()]).toEqual(['new', []])
})

test('atomic: true refuses a file that is not regular', async () => {
  await serveSftp()
  const error = await failure(open('sftp://127.0.0.1/dev/null', 'w', { atomic: true }))
  expect(error.code).toBe('ERR_UNSUPPORTED_MODE')
})

test('in a read-only directory, the advice depends on whether the file exists', async () => {
  const server = await serveSftp()
  const path = server.put('a', 'old')
  chmodSync(server.at(), 0o555)
  const errors = [await failure(open(server.url('a'), 'w')), await failure(open(server.url('b'), 'w'))]
  await open(server.url('a'), 'w', { atomic: false }).print('new')
  chmodSync(server.at(), 0o755)
  expect(errors.map(({ message }) => message)).toEqual([
    expect.stringMatching(/^EACCES.*atomic: false } to write it in place/),
    expect.stringMatching(/^EACCES.*Check the directory's permissions/),
  ])
  expect(read(path)).toBe('new')
})

test.each([
  ['caf%E9', Buffer.from('café', 'latin1')],
  ['caf%C3%A9', Buffer.from('café')],
  ['a\\b *\t ', Buffer.from('a\\b *\t ')],
  ['%FF'.repeat(255), Buffer.alloc(255, 0xff)],
  ['語'.repeat(85), Buffer.from('語'.repeat(85))],
])('the name %j reaches the server byte for byte', async (name, bytes) => {
  const server = await serveSftp()
  for (const text of ['old', 'new']) await open(server.url(name), 'w').print(text)
  expect(readdirSync(server.at(), 'buffer')).toEqual([bytes])
  expect(await open(server.url(name)).text()).toBe('new')
})

test('a link to a name that is not UTF-8 is followed', async () => {
  const server = await serveSftp()
  symlinkSync(Buffer.of(0xe9), server.at('link'))
  for (const text of ['old', 'new']) await open(server.url('link'), 'w').print(text)
  expect([read(server.at('link')), readdirSync(server.at()).length]).toEqual(['new', 2])
})

test('/~/.. is the parent of the home directory', async () => {
  const server = await serveSftp()
  server.local('beside', 'here')
  expect(await open(server.url('../beside')).text()).toBe('here')
})

describe('a file with a false size', () => {
  test.each(['/proc/version', '/proc/filesystems', '/sys/devices/system/cpu/possible'])(
    '%s is read whole, and from its end',
    async (path) => {
      await serveSftp()
      const url = `sftp://127.0.0.1${path}`
      expect(await open(url).text()).toBe(read(path))
      expect(await open(url, { start: -2 }).bytes()).toEqual(readFileSync(path).subarray(-2))
      expect(await open(url).lastLines(1)).toEqual(read(path).split('\n').slice(-2, -1))
    },
  )

  test.runIf(existsSync('/proc/kallsyms') && read('/proc/kallsyms').length > 500_000)(
    'is read in order, so that the kernel generates it only once',
    async () => {
      const server = await serveSftp()
      let mostPending = 0
      let pending = 0
      server.intercept = (name) => {
        if (name === 'read') mostPending = Math.max(mostPending, ++pending)
      }
      server.rewrite = (name) => name === 'read' && pending--
      const text = await open('sftp://127.0.0.1/proc/kallsyms', { end: 499_999 }).text()
      expect([text.length, mostPending]).toEqual([500_000, 1])
    },
  )

  async function serveWithSize(size) {
    const server = await serveSftp()
    server.put('a', 'one\ntwo\n')
    // The size follows the length, the type, the ID and the flags.
    server.rewrite = (name, response) => name === 'fstat' && response.writeBigUInt64BE(BigInt(size), 13)
    return server.url('a')
  }

  test.each([0, 3])('is read whole if the server reports %i bytes', async (size) => {
    expect(await open(await serveWithSize(size)).text()).toBe('one\ntwo\n')
  })

  test('is never read from a false end', async () => {
    const url = await serveWithSize(3)
    expect((await failure(open(url, { start: -2 }).text())).message).toMatch(/longer than the size of 3/)
    expect(await open(url).lastLines(1)).toEqual(['two'])
  })

  test('is an error if it is shorter, because that cannot be told from a failed read', async () => {
    const error = await failure(open(await serveWithSize(100)).text())
    expect([error.code, error.message]).toEqual(['ERR_TRUNCATED', expect.stringContaining('size is wrong')])
  })
})

describe.runIf(isRoot)("a replaced file's group", () => {
  const OTHER_GROUP = 33
  const accessOf = (path) => [statSync(path).gid, statSync(path).mode & 0o7777]

  test.each(['symlink', 'fsetstat', 'stat,fstat'])(
    'is kept if the account is in it (without %s)',
    async (refused) => {
      const server = await serveSftp({ refused: [refused] })
      const path = server.put('a', 'old', 0o640)
      const before = accessOf(path)
      // New files now get the group of the directory.
      chownSync(server.at(), -1, OTHER_GROUP)
      chmodSync(server.at(), 0o2755)
      await open(server.url('a'), 'w').print('new')
      expect([read(path), accessOf(path)]).toEqual(['new', before])
    },
  )

  test.each([
    ['640', '600'],
    ['604', '600'],
    ['2775', '755'],
    ['644', '644'],
  ])('gives nobody more access if it cannot be kept: %s becomes %s', async (before, after) => {
    const server = await serveSftp()
    const warnings = captureWarnings()
    const path = server.put('a', 'old')
    const { gid } = statSync(path)
    chownSync(path, -1, OTHER_GROUP)
    chmodSync(path, before)
    await open(server.url('a'), 'w').print('new')
    expect([read(path), accessOf(path)]).toEqual(['new', [gid, parseInt(after, 8)]])
    expect(warnings).toEqual(before === after ? [] : [expect.stringMatching(/group.*atomic: false/)])
  })

  test('is an error if neither it nor the permissions can be set, and atomic: false keeps it', async () => {
    const server = await serveSftp({ refused: ['setstat,fsetstat'] })
    const path = server.put('a', 'old', 0o640)
    chownSync(path, -1, OTHER_GROUP)
    expect((await failure(open(server.url('a'), 'w').print('new'))).message).toMatch(/group.*atomic: false/)
    expect([read(path), server.leftovers()]).toEqual(['old', []])
    await open(server.url('a'), 'w', { atomic: false }).print('new')
    expect([read(path), accessOf(path)]).toEqual(['new', [OTHER_GROUP, 0o640]])
  })
})

test('mode a appends in place even with atomic: true, and warns about that once', async () => {
  const server = await serveSftp()
  const warnings = captureWarnings()
  await open(server.url('a'), 'a').print('1')
  expect(warnings).toEqual([])
  for (const text of ['2', '3']) await open(server.url('a'), 'a', { atomic: true }).print(text)
  expect([read(server.at('a')), warnings]).toEqual(['123', [expect.stringContaining("'atomic'")]])
})

test('a link to a file in /sys is read like that file', async () => {
  const server = await serveSftp()
  const path = '/sys/devices/system/cpu/possible'
  symlinkSync(path, server.at('link'))
  expect(await open(server.url('link')).text()).toBe(read(path))
  expect(await open(server.url('link'), { start: -2 }).text()).toBe(read(path).slice(-2))
})
