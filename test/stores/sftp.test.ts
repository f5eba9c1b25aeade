import {
  chmodSync,
  existsSync,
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
import { collect, failure, read, runScript, scratch, startProcess, success, until } from '../helpers/index.js'
import { freePort, listen } from '../helpers/servers.js'
import { behavesAsAFile, unreliableRelay, large, MiB, resumesUploads, send, sha1 } from './common.js'
import { sshCommand } from '../../src/transports/sftp/ssh.js'
import { prepareSsh, Servers, startOpenSsh, startRclone } from './servers.js'

const PASSWORD = `p@ss 'w"ord $(x)`
const servers = new Servers()
const ports = {}
let config, files

beforeAll(async () => {
  const ssh = await prepareSsh(servers)
  config = ssh.config
  files = ssh.files
  ports.OpenSSH = await startOpenSsh(servers)
  ports.rclone = await startRclone(servers, PASSWORD)
})
afterAll(() => servers.stop())

const sshOptions = (...args) => ({ ssh: { args: [...args, '-F', config] } })

describe.each(['OpenSSH', 'rclone'])('%s', (name) => {
  const url = (key, port = ports[name]) => `sftp://box:${port}/~/${name}/${key}`
  const local = (key = '') => join(files, name, key)
  beforeAll(() => mkdirSync(local()))

  const store = () => ({
    port: ports[name],
    dropInterval: MiB,
    at: (key, port) => ({ spec: url(key, port), options: sshOptions() }),
    get: (key) => readFileSync(local(key)),
    put: (key, bytes) => writeFileSync(local(key), bytes),
    leftovers: () => readdirSync(local()).filter((file) => file.startsWith('.')),
  })
  behavesAsAFile(store)

  if (name === 'OpenSSH') {
    resumesUploads(store)

    test('mode a appends to a file, or creates it', async () => {
      for (const line of ['one', 'two']) await open(url('log'), 'a', sshOptions()).puts(line)
      expect(read(local('log'))).toBe('one\ntwo\n')
    })
  } else {
    test('the server writes only from offset 0, so appending or a dropped connection throws and keeps the old file', async () => {
      writeFileSync(local('log'), 'old')
      const { port } = await unreliableRelay(ports[name], 'up', 8 * MiB)
      expect((await failure(open(url('log', port), 'w', sshOptions()).write(large))).code).toBe('ERR_SFTP')
      expect((await failure(open(url('log'), 'a', sshOptions()).puts('more'))).code).toBe(
        'ERR_UNSUPPORTED_MODE',
      )
      expect([read(local('log')), store().leftovers()]).toEqual(['old', []])
    })
  }

  test('a missing directory throws an error that suggests mkdir, and mkdir creates it', async () => {
    expect((await failure(open(url('x/y/é%20%3F'), 'w', sshOptions()))).message).toMatch(/mkdir: true/)
    await open(url('x/y/é%20%3F'), 'w', { ...sshOptions(), mkdir: true }, (out) => out.print('deep'))
    expect(read(local('x/y/é ?'))).toBe('deep')
    expect((await failure(open(url('x/y'), sshOptions()).text())).code).toBe('EISDIR')
  })

  test('files that are opened one after another share one login', async () => {
    let logins = 0
    const relay = net.createServer((client) => {
      logins++
      const upstream = net.connect(ports[name], '127.0.0.1').on('error', () => {})
      client.pipe(upstream).pipe(client)
    })
    const port = await listen(relay)
    for (let index = 0; index < 20; index++) {
      await open(url('small', port), 'w', sshOptions(), (out) => out.print(index))
      expect(await open(url('small', port), sshOptions()).text()).toBe(String(index))
    }
    expect(logins).toBe(1)
  })
})

const openSshUrl = (key, port = ports.OpenSSH) => `sftp://box:${port}${files}/${key}`

test('a script without an idle timeout stays alive until its last file is read', async () => {
  writeFileSync(join(files, 'dot'), '.')
  const code = `for (let i = 0; i < 20; i++) process.stdout.write(await open('${openSshUrl('dot')}', ${JSON.stringify({ ...sshOptions(), idleTimeout: 0 })}).text())`
  expect(await runScript(code)).toEqual(success('.'.repeat(20)))
})

test('a replaced file keeps its permissions, and a symbolic link is preserved', async () => {
  writeFileSync(join(files, 'real'), 'old', { mode: 0o640 })
  symlinkSync('real', join(files, 'link'))
  await open(openSshUrl('link'), 'w', sshOptions(), (out) => out.print('new'))
  const real = join(files, 'real')
  expect([read(real), statSync(real).mode & 0o777, lstatSync(join(files, 'link')).isSymbolicLink()]).toEqual([
    'new',
    0o640,
    true,
  ])
})

test('rewriting a file during a read throws ERR_CHANGED', async () => {
  writeFileSync(join(files, 'moving'), large)
  const reader = await open(openSshUrl('moving'), sshOptions())
  await reader.bytes(10)
  writeFileSync(join(files, 'moving'), Buffer.alloc(large.length + 1))
  expect((await collect(reader)).error?.code).toBe('ERR_CHANGED')
})

test('a dropped connection during an append throws, and the data that arrived is in order', async () => {
  const { port } = await unreliableRelay(ports.OpenSSH, 'up', MiB)
  expect(
    (await failure(open(openSshUrl('interrupted', port), 'a', sshOptions(), (out) => send(out, large)))).code,
  ).toBe('ERR_CONNECTION')
  const arrived = readFileSync(join(files, 'interrupted'))
  expect(sha1(arrived)).toBe(sha1(large.subarray(0, arrived.length)))
})

test('a host key that is unknown or has changed is rejected', async () => {
  const at = scratch()
  const errorWithKnownHosts = (content) =>
    failure(
      open(openSshUrl('real'), sshOptions(`-oUserKnownHostsFile=${at(`hosts${content.length}`, content)}`)),
    )
  expect((await errorWithKnownHosts('')).message).toMatch(/key is not known/)
  expect((await errorWithKnownHosts(`box ${read(join(servers.directory, 'user.pub'))}`)).message).toMatch(
    /key has changed/,
  )
})

test('a password can come from the auth option or the URL, and never appears in an error', async () => {
  writeFileSync(join(files, 'secret'), 'in')
  const options = sshOptions('-oPubkeyAuthentication=no')
  const url = (login) => `sftp://${login}box:${ports.rclone}/secret`
  expect(await open(url(''), { ...options, auth: { username: 'ann', password: PASSWORD } }).text()).toBe('in')
  expect(await open(url(`ann:${encodeURIComponent(PASSWORD)}@`), options).text()).toBe('in')
  const error = await failure(open(url('ann:hunter2@'), options))
  expect([error.code, error.message]).toEqual(['ERR_SFTP', expect.stringContaining('Permission denied')])
  expect(inspect(error, { depth: 9, showHidden: true })).not.toContain('hunter2')
})

test('a password is never used to answer the prompt about an unknown host key', async () => {
  const options = sshOptions(`-oUserKnownHostsFile=${scratch()('hosts', '')}`)
  expect((await failure(open(`sftp://ann:yes@box:${ports.rclone}/secret`, options))).message).toMatch(
    /key is not known/,
  )
})

test('a closed port and an unresponsive server cause different errors', async () => {
  expect((await failure(open(openSshUrl('a', await freePort()), sshOptions()))).message).toMatch(
    /Connection refused/,
  )
  const silent = await listen(net.createServer())
  expect((await failure(open(openSshUrl('a', silent), { ...sshOptions(), connectTimeout: 200 }))).code).toBe(
    'ERR_TIMEOUT',
  )
})

test('a key that others can read, and a mistake in ssh.args, are named as the cause', async () => {
  const key = scratch()('key', read(join(servers.directory, 'user')))
  chmodSync(key, 0o644)
  const keyConfig = servers.write(
    'key_config',
    read(config).replace(/IdentityFile .*/, `IdentityFile ${key}`),
  )
  const messageFor = async (options) => (await failure(open(openSshUrl('a'), options))).message
  expect(await messageFor({ ssh: { args: ['-F', keyConfig] } })).toMatch(/chmod 600/)
  expect(await messageFor(sshOptions('-oNoSuchSetting=1'))).toMatch(/nosuchsetting.*ssh\.args/i)
})

test('a user name that is not safe as an argument works from the ssh configuration', async () => {
  const error = await failure(open(`sftp://o'brien@box:${ports.rclone}/a`, sshOptions()))
  expect(error.message).toMatch(/Set it as User/)
  writeFileSync(join(files, 'greeting'), 'hi')
  const userConfig = servers.write('user_config', `User "o'brien"\n${read(config)}`)
  const options = { ssh: { args: ['-F', userConfig] } }
  expect(await open(`sftp://box:${ports.rclone}/greeting`, options).text()).toBe('hi')
})

describe('with connection sharing and forwarding in the ssh configuration', () => {
  function configure() {
    const at = scratch()
    const settings = `ControlMaster auto\nControlPath ${at('socket')}\nForwardAgent yes\nForwardX11 yes
      PermitLocalCommand yes\nLocalForward ${at('forward')} ${at('nowhere')}\n`
    return { at, args: ['-F', at('config', settings + read(config))] }
  }

  test('ssh gets the same settings as it does from sftp', async () => {
    const { at, args } = configure()
    chmodSync(at('print-settings', `#!/bin/sh\nssh -G "$@" > ${at('theirs')}`), 0o755)
    await failure(servers.run('sftp', '-S', at('print-settings'), ...args, 'box'))
    const target = { url: new URL('sftp://box/a'), name: 'a' }
    const { stdout } = await servers.run('ssh', '-G', ...sshCommand(target, { ssh: { args } }).args)
    // Older versions of sftp can still become the master.
    const theirs = read(at('theirs')).replace('controlmaster auto', 'controlmaster false')
    expect(stdout.replace('requesttty false', 'requesttty auto').split('\n')).toEqual(theirs.split('\n'))
  })

  test('ssh never becomes the master, but uses one that exists', async () => {
    const { at, args } = configure()
    writeFileSync(join(files, 'shared'), 'hi')
    expect(await open(openSshUrl('shared'), { ssh: { args } }).text()).toBe('hi')
    expect(existsSync(at('socket'))).toBe(false)

    startProcess('ssh', ['-N', '-oClearAllForwardings=yes', '-p', String(ports.OpenSSH), ...args, 'box'])
    await until(() => existsSync(at('socket')))
    // Without the master, this could not log in.
    const withoutKey = { ssh: { args: [...args, '-oPubkeyAuthentication=no'] } }
    expect(await open(openSshUrl('shared'), withoutKey).text()).toBe('hi')
  })
})
