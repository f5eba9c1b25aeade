// Builds the arguments and environment for the `ssh` program, and explains its failures.
import { invalidArgument, OpenError } from '../../errors.js'
import { credentialsIn } from '../../network/credentials.js'
import type { OpenOptions } from '../../spec/options/options.js'
import type { UrlTarget } from '../../spec/values.js'
import { runExitTask } from '../../system/lifetime/exit-task.js'
import { createAskpass } from '../../system/processes/askpass.js'
import { runToolSync } from '../../system/processes/programs.js'
import { ignore } from '../../system/promises.js'
import { encodePacket, INIT, PROTOCOL_VERSION, REMOVE } from './packets.js'

/** How to start `ssh` for a URL. */
export interface SshCommand {
  args: string[]
  password: string | undefined
}

// The user's ssh config may be meant for interactive logins. OpenSSH's own sftp turns off the same features.
const BASE_SETTINGS = [
  'ForwardX11=no',
  'ForwardAgent=no',
  'PermitLocalCommand=no',
  'ClearAllForwardings=yes',
  'RemoteCommand=none',
  'RequestTTY=no',
]
const PASSWORD_SETTINGS = ['BatchMode=no', 'NumberOfPasswordPrompts=1']

// ssh would parse a leading "-" as an option, and it can pass the host and user to the shell of a ProxyCommand.
const SAFE_HOST = /^[\w:][\w.:-]*$/
const UNSAFE_USERNAME = /^-|[\s\0'`"$;&<>|(){}]/

export function sshCommand({ url, name }: UrlTarget, { auth, ssh }: OpenOptions): SshCommand {
  const { username, password } = auth ?? credentialsIn(url) ?? {}
  const host = url.hostname.replace(/^\[|\]$/g, '')
  if (!SAFE_HOST.test(host) || UNSAFE_USERNAME.test(username ?? '')) {
    throw invalidArgument(
      `Cannot open ${name}: the host is missing, or the host or user name starts with "-" or contains a shell metacharacter.`,
    )
  }
  if (/[\0\r\n]/.test(password ?? '')) {
    throw invalidArgument(`Cannot open ${name}: a password cannot contain CR, LF or NUL.`)
  }
  const settings = password ? [...BASE_SETTINGS, ...PASSWORD_SETTINGS] : BASE_SETTINGS
  const args: string[] = []
  if (username) args.push('-l', username)
  if (url.port) args.push('-p', url.port)
  args.push(...(ssh?.args ?? []))
  args.push(...settings.map((setting) => `-o${setting}`))
  args.push('-s', '--', host, 'sftp')
  return { args, password: password || undefined }
}

/** Returns the environment for ssh. Call `cleanUp` once the login has finished. */
export function sshEnvironment({ args, password }: SshCommand): {
  env: NodeJS.ProcessEnv
  cleanUp: () => void
} {
  if (password === undefined) return { env: process.env, cleanUp: ignore }
  const config = runToolSync('ssh', ['-G', ...args]) ?? ''
  const setting = (name: string) => new RegExp(`^${name} (.*)`, 'm').exec(config)?.[1]
  // A jump host can prompt for a password too. It must not get this one, so the prompt must name the target host.
  const usesProxy = setting('proxy(?:jump|command)')
  const hostInPrompt = usesProxy ? `@${setting('hostkeyalias') ?? setting('hostname')}` : ''
  const { variables, remove } = createAskpass(password, hostInPrompt)
  return { env: { ...process.env, ...variables }, cleanUp: remove }
}

const ADVICE: [RegExp, string][] = [
  [/IDENTIFICATION HAS CHANGED/, 'The host key has changed. Find out why before you update known_hosts.'],
  [
    /Host key verification failed/,
    'The host key is not known. Connect once with ssh to verify and accept it.',
  ],
  [
    /Permission denied|Too many authentication/,
    "Check the user name, and the key or password. To choose a key, pass { ssh: { args: ['-i', path] } }.",
  ],
  [/subsystem request failed/, 'The server does not support SFTP.'],
]

/** Builds the error for an ssh process that has exited, from its stderr. */
export function sshExitError(name: string, stderr: string): OpenError {
  const lastLine = stderr.trim().split(/\r?\n/).at(-1)?.replace(/\.$/, '')
  const problem = lastLine || 'ssh exited without an error message'
  const advice = ADVICE.find(([pattern]) => pattern.test(stderr))?.[1]
  const code = advice ? 'ERR_SFTP' : 'ERR_CONNECTION'
  return new OpenError(
    code,
    `The connection for ${name} failed: ${problem}. ${advice ?? 'Check the address, the server and the network.'}`,
  )
}

// This runs in a worker, so it must be self-contained. It sends two packets, and closes stdin when a second response
// starts to arrive, because the server has then handled both.
const SEND_PACKETS_SCRIPT = `
  const { spawn } = require('node:child_process')
  const ssh = spawn('ssh', data.args, { env: data.env, stdio: ['pipe', 'pipe', 'ignore'] })
  let received = Buffer.alloc(0)
  ssh.on('exit', done)
  ssh.stdin.write(data.packets)
  ssh.stdout.on('data', (chunk) => {
    received = Buffer.concat([received, chunk])
    const hasSecondResponse = received.length > 4 && received.length > 4 + received.readUInt32BE()
    if (hasSecondResponse) ssh.stdin.end()
  })`

/** Removes a remote file from an exit handler. It logs in again, because Ctrl-C also stops the session's ssh. */
export function removeSync(command: SshCommand, path: string): void {
  const { env, cleanUp } = sshEnvironment(command)
  const args = command.password === undefined ? ['-oBatchMode=yes', ...command.args] : command.args
  const requestId = 1
  const packets = Buffer.concat([
    ...encodePacket(INIT, PROTOCOL_VERSION),
    ...encodePacket(REMOVE, requestId, path),
  ])
  runExitTask(SEND_PACKETS_SCRIPT, { args, env: { ...env }, packets })
  cleanUp()
}
