import { readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { open } from '../../src/index.js'
import { failure, read } from '../helpers/index.js'
import { behavesAsAFile, resumesUploads, MiB } from './common.js'
import { prepareSsh, Servers } from './servers.js'
import { accountDirectory, startProftpd } from './sftp-servers.js'

const USERS = ['ann', 'ann@example.com', 'CORP\\ann', 'Ann Smith', 'machine$', 'zoë']
const servers = new Servers()
let options

beforeAll(async () => {
  options = { ssh: { args: ['-F', (await prepareSsh(servers)).config] } }
})
afterAll(() => servers.stop())

let serverCount = 0
async function start(settings) {
  const home = accountDirectory(join(servers.directory, `home-${serverCount++}`))
  const port = await startProftpd(servers, home.at(), USERS, settings)
  const url = (name, otherPort = port, user = 'ann') =>
    `sftp://${encodeURIComponent(user)}@box:${otherPort}/~/${name}`
  const write = (name, extra = {}, mode = 'w') => open(url(name), mode, { ...options, ...extra }).print('new')
  const sftpPuts = (name) => {
    const batch = servers.write('batch', `put ${servers.write('upload', 'theirs')} ${name}`)
    return servers.run('sftp', ...options.ssh.args, '-P', port, '-b', batch, 'ann@box').then(
      () => true,
      () => false,
    )
  }
  return { ...home, port, url, write, sftpPuts }
}

describe('ProFTPD', () => {
  let server
  beforeAll(async () => {
    server = await start('AllowOverwrite on\nAllowStoreRestart on')
  })
  const store = () => ({
    port: server.port,
    dropInterval: MiB,
    at: (key, port) => ({ spec: server.url(key, port), options }),
    get: (key) => readFileSync(server.at(key)),
    put: server.put,
    leftovers: server.leftovers,
  })
  behavesAsAFile(store)
  resumesUploads(store)

  test.each(USERS)('the user %s can log in', async (user) => {
    server.put('hello', 'hi')
    expect(await open(server.url('hello', server.port, user), options).text()).toBe('hi')
  })

  test('mode a appends, and mode w refuses a read-only file', async () => {
    server.put('log', 'old')
    await server.write('log', {}, 'a')
    server.put('locked', 'old', 0o444)
    expect((await failure(server.write('locked'))).code).toBe('EACCES')
    expect([read(server.at('log')), read(server.at('locked'))]).toEqual(['oldnew', 'old'])
  })
})

const deny = (commands) => `AllowOverwrite on\n<Limit ${commands}>\nDenyAll\n</Limit>`

test.each([
  'AllowOverwrite on\nHiddenStores on',
  'AllowOverwrite on\nSFTPOptions IgnoreSFTPSetPerms IgnoreSFTPUploadPerms',
  deny('STAT LSTAT'),
  deny('READ'),
  deny('DELE'),
])('with %j, an upload works', async (settings) => {
  const server = await start(settings)
  const path = server.put('a', 'old')
  await server.write('a')
  await server.write('b')
  expect([read(path), read(server.at('b'))]).toEqual(['new', 'new'])
  expect([statSync(path).mode & 0o777, server.leftovers()]).toEqual([0o644, []])
})

test.each([
  deny('RNFR RNTO'),
  deny('RNFR RNTO DELE'),
  deny('DIRS'),
  deny('SITE_CHMOD'),
  'AllowOverwrite on\nPathDenyFilter \\.tmp$',
])('with %j, the error suggests atomic: false, and that works', async (settings) => {
  const server = await start(settings)
  const path = server.put('a', 'old')
  expect((await failure(server.write('a'))).message).toContain('{ atomic: false }')
  expect([read(path), server.leftovers()]).toEqual(['old', []])
  await server.write('a', { atomic: false })
  expect(read(path)).toBe('new')
})

test('if the server forbids overwriting, atomic: false is refused, as sftp is', async () => {
  const server = await start('AllowOverwrite off')
  expect([await server.sftpPuts('a'), await server.sftpPuts('a')]).toEqual([true, false])
  expect((await failure(server.write('a', { atomic: false }))).code).toBe('EACCES')
  expect(read(server.at('a'))).toBe('theirs')
})

test('a private file is not made readable by a server that ignores permissions', async () => {
  const server = await start('AllowOverwrite on\nSFTPOptions IgnoreSFTPSetPerms IgnoreSFTPUploadPerms')
  const path = server.put('a', 'old', 0o600)
  expect((await failure(server.write('a'))).message).toMatch(/from 600 to 644.*atomic: false/)
  await server.write('a', { atomic: false })
  expect([read(path), statSync(path).mode & 0o777, server.leftovers()]).toEqual(['new', 0o600, []])
})
