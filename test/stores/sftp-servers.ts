// SFTP servers that refuse requests: OpenSSH's sftp-server behind a proxy, and ProFTPD.
import { spawn } from 'node:child_process'
import { chmodSync, chownSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs'
import net from 'node:net'
import { userInfo } from 'node:os'
import { join } from 'node:path'
import { onTestFinished, vi } from 'vitest'
import { encodePacket, PacketSplitter } from '../../src/transports/sftp/packets.js'
import { scratch, startProcess } from '../helpers/index.js'
import { freePort, listen } from '../helpers/servers.js'
import { unpackFromDebian } from '../helpers/tools.js'

export const SFTP_SERVER = '/usr/lib/openssh/sftp-server'
export const STATUS = { ok: 0, eof: 1, missing: 2, denied: 3, failure: 4, unsupported: 8 }
export const isRoot = process.getuid() === 0

// Root may write any file, so the servers run as nobody.
const ACCOUNT = isRoot ? { uid: 65534, gid: 65534 } : { uid: process.getuid(), gid: process.getgid() }
const REQUEST_NAMES =
  `- init - open close read write lstat fstat setstat fsetstat opendir readdir remove mkdir rmdir
  realpath stat rename readlink`.split(/\s+/)
const STATUS_PACKET = 101

/** Creates a directory that belongs to the servers' account. `put` creates a file that does too. */
export function accountDirectory(path) {
  mkdirSync(path)
  chownSync(path, ACCOUNT.uid, ACCOUNT.gid)
  const at = (name = '') => join(path, name)
  function put(name, content, mode = 0o644) {
    writeFileSync(at(name), content)
    chownSync(at(name), ACCOUNT.uid, ACCOUNT.gid)
    chmodSync(at(name), mode)
    return at(name)
  }
  return { at, put, leftovers: () => readdirSync(path).filter((name) => name.startsWith('.')) }
}

/** Returns an array that collects the message of each warning until the test ends. */
export function captureWarnings() {
  const messages = []
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation((message) => void messages.push(message))
  onTestFinished(() => spy.mockRestore())
  return messages
}

/**
 * Replaces ssh with a connection to OpenSSH's sftp-server, through a proxy.
 * - `refused` lists the requests that the server itself refuses, and `hidden` the extensions that it seems to lack.
 * - `server.requests` has the name of each request so far.
 * - `server.intercept(name)` may return a status to answer with instead of the server, 'ignore' to never answer, or
 *   'drop' to disconnect.
 * - `server.rewrite(name, response)` may change a response in place, or return 'drop'.
 */
export async function serveSftp({ refused = [], hidden = [], readOnly = false } = {}) {
  const local = scratch()
  chmodSync(local(), 0o755)
  const server = {
    ...accountDirectory(local('home')),
    local,
    requests: [],
    intercept: () => undefined,
    rewrite: () => undefined,
    url: (name) => `sftp://127.0.0.1/~/${name}`,
    /** Resolves to whether OpenSSH's own client succeeds with this command. */
    async sftp(command) {
      const args = ['-S', local('ssh'), '-b', local('batch', command), '127.0.0.1']
      return (await startProcess('sftp', args, { cwd: local() }).done).status === 0
    },
  }
  const args = ['-u', '022', ...(refused.length > 0 ? ['-P', refused.join()] : [])]
  if (readOnly) args.push('-R')
  const proxy = net.createServer({ noDelay: true }, (socket) => {
    const child = spawn(SFTP_SERVER, args, {
      ...ACCOUNT,
      cwd: server.at(),
      stdio: ['pipe', 'pipe', 'ignore'],
    })
    relay(socket, child, server, hidden)
  })
  const ssh = `#!${process.execPath}
    const socket = require('node:net').connect({ host: '127.0.0.1', port: ${await listen(proxy)}, noDelay: true })
    process.stdin.pipe(socket).on('error', () => {}).on('close', () => process.exit(255)).pipe(process.stdout)`
  chmodSync(local('ssh', ssh), 0o755)
  vi.stubEnv('PATH', `${local()}:${process.env.PATH}`)
  onTestFinished(() => vi.unstubAllEnvs())
  return server
}

function relay(socket, child, server, hidden) {
  const namesById = new Map()
  socket.on('close', () => child.kill())
  child.stdin.on('error', () => {})
  onPacket(socket, (bytes) => {
    const [packet] = new PacketSplitter().split(bytes)
    const id = packet.readUint32()
    const name = REQUEST_NAMES[packet.type] ?? String(packet.readBytes()).replace(/@.*/, '')
    if (name === 'init') return child.stdin.write(bytes)
    namesById.set(id, name)
    server.requests.push(name)
    const status = server.intercept(name)
    if (status === undefined) child.stdin.write(bytes)
    else if (status === 'drop') socket.destroy()
    else if (status !== 'ignore') {
      socket.write(Buffer.concat(encodePacket(STATUS_PACKET, id, status, 'Injected', '')))
    }
  })
  onPacket(child.stdout, (bytes) => {
    if (namesById.size === 0) {
      for (const name of hidden) bytes.write('-', bytes.indexOf(`${name}@`))
    } else if (server.rewrite(namesById.get(bytes.readUInt32BE(5)), bytes) === 'drop') {
      return socket.destroy()
    }
    socket.write(bytes)
  })
}

/** Calls `listener` with each whole packet, including its length. */
function onPacket(stream, listener) {
  let buffered = Buffer.alloc(0)
  stream.on('data', (chunk) => {
    buffered = Buffer.concat([buffered, chunk])
    while (!stream.destroyed && buffered.length >= 4 && buffered.length >= 4 + buffered.readUInt32BE()) {
      const packet = buffered.subarray(0, 4 + buffered.readUInt32BE())
      buffered = buffered.subarray(packet.length)
      listener(packet)
    }
  })
}

/** Starts ProFTPD with its SFTP module, for the keys from `prepareSsh`. Every user is confined to `home`. */
export async function startProftpd(servers, home, users, settings) {
  // It cannot be installed beside vsftpd.
  const root = unpackFromDebian('proftpd', ['proftpd-core', 'proftpd-mod-crypto'])
  const port = await freePort()
  const { stdout: publicKey } = await servers.run('ssh-keygen', '-e', '-f', 'user.pub')
  const accounts = users.map((user) => `${user}:x:${ACCOUNT.uid}:${ACCOUNT.gid}::${home}:/bin/sh\n`)
  const passwd = servers.write(`passwd-${port}`, accounts.join(''))
  chmodSync(passwd, 0o600)
  // The account must be able to reach its home and its public key.
  chmodSync(servers.directory, 0o755)
  const config = `ModulePath ${root}/usr/lib/proftpd
    LoadModule mod_sftp.c
    DefaultAddress 127.0.0.1
    SocketBindTight on
    Port ${port}
    UseIPv6 off
    UseReverseDNS off
    User ${userInfo().username}
    PidFile ${servers.directory}/pid-${port}
    ScoreboardFile off
    ControlsEngine off
    DelayEngine off
    WtmpLog off
    TransferLog none
    AuthOrder mod_auth_file.c
    AuthUserFile ${passwd}
    RequireValidShell off
    Umask 022
    ${isRoot ? 'DefaultRoot ~' : ''}
    SFTPEngine on
    SFTPHostKey ${servers.directory}/host
    SFTPAuthMethods publickey
    SFTPAuthorizedUserKeys file:${servers.write('authorized', publicKey)}
    ${settings}\n`
  await servers.start(port, `${root}/usr/sbin/proftpd`, '-n', '-c', servers.write(`proftpd-${port}`, config))
  return port
}
