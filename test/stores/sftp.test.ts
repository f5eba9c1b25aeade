import {
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs'
import net from 'node:net'
import { join } from 'node:path'
import { inspect } from 'node:util'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { open } from '../../src/index.js'
import { collect, failure, read, runScript, scratch, success } from '../helpers/index.js'
import { freePort, listen } from '../helpers/servers.js'
import { behavesAsAFile, cuttingRelay, large, MiB, resumesUploads, send, sum } from './common.js'
import { prepareSsh, Servers, startOpenSsh, startRclone } from './servers.js'

const PASSWORD = `p@ss 'w"ord $(x)`
const servers = new Servers()
const ports = {}
let config, files

beforeAll(async () => {
  ;({ config, files } = await prepareSsh(servers))
  ports.OpenSSH = await startOpenSsh(servers)
  ports.rclone = await startRclone(servers, PASSWORD)
})
afterAll(() => servers.stop())

const using = (...args) => ({ ssh: { args: [...args, '-F', config] } })

describe.each(['OpenSSH', 'rclone'])('%s', (name) => {
  const url = (key, port = ports[name]) => `sftp://box:${port}/~/${name}/${key}`
  const local = (key = '') => join(files, name, key)
  beforeAll(() => mkdirSync(local()))

  const store = () => ({
    port: ports[name],
    cutsEvery: MiB,
    at: (key, port) => ({ spec: url(key, port), options: using() }),
    get: (key) => readFileSync(local(key)),
    put: (key, bytes) => writeFileSync(local(key), bytes),
    leftovers: () => readdirSync(local()).filter((file) => file.startsWith('.')),
  })
  behavesAsAFile(store)

  if (name === 'OpenSSH') {
    resumesUploads(store)

    test('a is added to a file, or makes it', async () => {
      for (const line of ['one', 'two']) await open(url('log'), 'a', using()).puts(line)
      expect(read(local('log'))).toBe('one\ntwo\n')
    })
  } else {
    test('it writes only from the start, so an append or a cut is an error that leaves the file', async () => {
      writeFileSync(local('log'), 'old')
      const { port } = await cuttingRelay(ports[name], 'up', 8 * MiB)
      expect((await failure(open(url('log', port), 'w', using()).write(large))).code).toBe('ERR_SFTP')
      expect((await failure(open(url('log'), 'a', using()).puts('more'))).code).toBe('ERR_UNSUPPORTED_MODE')
      expect(read(local('log'))).toBe('old')
    })
  }

  test('a missing folder names mkdir, which makes it', async () => {
    expect((await failure(open(url('x/y/é%20%3F'), 'w', using()))).message).toMatch(/mkdir: true/)
    await open(url('x/y/é%20%3F'), 'w', { ...using(), mkdir: true }, (out) => out.print('deep'))
    expect(read(local('x/y/é ?'))).toBe('deep')
    expect((await failure(open(url('x/y'), using()).text())).code).toBe('EISDIR')
  })

  test('files that follow one another share a login', async () => {
    let logins = 0
    const relay = net.createServer(
      (near) => (logins++, near.pipe(net.connect(ports[name], '127.0.0.1').on('error', () => {})).pipe(near)),
    )
    const port = await listen(relay)
    for (let index = 0; index < 20; index++) {
      await open(url('small', port), 'w', using(), (out) => out.print(index))
      expect(await open(url('small', port), using()).text()).toBe(String(index))
    }
    expect(logins).toBe(1)
  })
})

const box = (key, port = ports.OpenSSH) => `sftp://box:${port}${files}/${key}`

test('a script with no time limit lives until its last file is read', async () => {
  writeFileSync(join(files, 'dot'), '.')
  const code = `for (let i = 0; i < 20; i++) process.stdout.write(await open('${box('dot')}', ${JSON.stringify({ ...using(), idleTimeout: 0 })}).text())`
  expect(await runScript(code)).toEqual(success('.'.repeat(20)))
})

test('a replaced file keeps its permissions, and a link stays one', async () => {
  writeFileSync(join(files, 'real'), 'old', { mode: 0o640 })
  symlinkSync('real', join(files, 'link'))
  await open(box('link'), 'w', using(), (out) => out.print('new'))
  const real = join(files, 'real')
  expect([read(real), statSync(real).mode & 0o777, lstatSync(join(files, 'link')).isSymbolicLink()]).toEqual([
    'new',
    0o640,
    true,
  ])
})

test('a file that is rewritten during a read is an error', async () => {
  writeFileSync(join(files, 'moving'), large)
  const reader = await open(box('moving'), using())
  await reader.bytes(10)
  writeFileSync(join(files, 'moving'), Buffer.alloc(large.length + 1))
  expect((await collect(reader)).error?.code).toBe('ERR_CHANGED')
})

test('an append that is cut is an error, and what arrived is in order', async () => {
  const { port } = await cuttingRelay(ports.OpenSSH, 'up', MiB)
  expect((await failure(open(box('cut', port), 'a', using(), (out) => send(out, large)))).code).toBe(
    'ERR_CONNECTION',
  )
  const arrived = readFileSync(join(files, 'cut'))
  expect(sum(arrived)).toBe(sum(large.subarray(0, arrived.length)))
})

test('a host key that is unknown or has changed is refused', async () => {
  const at = scratch()
  const known = (content) =>
    failure(open(box('real'), using(`-oUserKnownHostsFile=${at(`hosts${content.length}`, content)}`)))
  expect((await known('')).message).toMatch(/key is not known/)
  expect((await known(`box ${read(join(servers.folder, 'user.pub'))}`)).message).toMatch(/key has changed/)
})

test('a password comes from auth or the URL, and is in no error', async () => {
  writeFileSync(join(files, 'secret'), 'in')
  const options = using('-oPubkeyAuthentication=no')
  const url = (login) => `sftp://${login}box:${ports.rclone}/secret`
  expect(await open(url(''), { ...options, auth: { username: 'ann', password: PASSWORD } }).text()).toBe('in')
  expect(await open(url(`ann:${encodeURIComponent(PASSWORD)}@`), options).text()).toBe('in')
  const error = await failure(open(url('ann:hunter2@'), options))
  expect([error.code, error.message]).toEqual(['ERR_SFTP', expect.stringContaining('Permission denied')])
  expect(inspect(error, { depth: 9, showHidden: true })).not.toContain('hunter2')
})

test('a password does not answer the question about an unknown host', async () => {
  const options = using(`-oUserKnownHostsFile=${scratch()('hosts', '')}`)
  expect((await failure(open(`sftp://ann:yes@box:${ports.rclone}/secret`, options))).message).toMatch(
    /key is not known/,
  )
})

test('a closed port and a silent server are told apart', async () => {
  expect((await failure(open(box('a', await freePort()), using()))).message).toMatch(/Connection refused/)
  const silent = await listen(net.createServer())
  expect((await failure(open(box('a', silent), { ...using(), connectTimeout: 200 }))).code).toBe(
    'ERR_TIMEOUT',
  )
})
