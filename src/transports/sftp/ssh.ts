// Builds the arguments and environment for the `ssh` program, and explains its failures.
import { isUtf8 } from 'node:buffer'
import { invalidArgument, OpenError } from '../../errors.js'
import { credentialsIn } from '../../network/credentials.js'
import { percentDecode } from '../../network/percent.js'
import type { OpenOptions } from '../../spec/options/options.js'
import type { UrlTarget } from '../../spec/values.js'
import { runExitTask } from '../../system/lifetime/exit-task.js'
import { createAskpass } from '../../system/processes/askpass.js'
import { findProgram, runToolSync } from '../../system/processes/programs.js'
import { ignore } from '../../system/promises.js'
import { encodePacket, INIT, PROTOCOL_VERSION } from './packets.js'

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
// A space is safe before a word, a backslash before any character, and a dollar sign at the end.
const UNSAFE_USERNAME = /^-|[\p{Cc}'`";&<>|(){}]|\s(?![\p{L}\p{N}])|\\$|\$(?!$)/u

export function sshCommand({ url, name }: UrlTarget, { auth, ssh }: OpenOptions): SshCommand {
  const { username, password } = auth ?? credentialsIn(url) ?? {}
  const host = url.hostname.replace(/^\[|\]$/g, '')
  if (!SAFE_HOST.test(host)) {
    throw invalidArgument(
      `Cannot open ${name}: the host is missing, starts with "-", or has a character that a host name cannot have.`,
    )
  }
  if (UNSAFE_USERNAME.test(username ?? '')) {
    throw invalidArgument(
      `Cannot open ${name}: the user name is not safe as an argument of ssh, because it starts with "-" or contains a shell metacharacter. Set it as User in your ssh configuration instead.`,
    )
  }
  if (!auth && !isUtf8(percentDecode(`${url.username}:${url.password}`))) {
    throw invalidArgument(`Cannot open ${name}: the user name and the password must be valid UTF-8.`)
  }
  if (/[\0\r\n]/.test(password ?? '')) {
    throw invalidArgument(`Cannot open ${name}: a password cannot contain CR, LF or NUL.`)
  }
  const settings = password ? [...BASE_SETTINGS, ...PASSWORD_SETTINGS] : BASE_SETTINGS
  const args: string[] = []
  if (username) args.push('-l', username)
  if (url.port) args.push('-p', url.port)
  // Other connections would end with ours if it were their master. An existing master is still used. This comes before
  // the caller's arguments, because ssh keeps the first value of a setting.
  args.push('-oControlMaster=no')
  args.push(...(ssh?.args ?? []))
  args.push(...settings.map((setting) => `-o${setting}`))
  args.push('-s', '--', host, 'sftp')
  return { args, password: password || undefined }
}

/** Returns the path of ssh. Given only the name, Windows would run an ssh.exe in the working directory. */
export function findSsh(): string | undefined {
  // Node cannot start a batch file without a shell.
  return findProgram('ssh', { ...process.env, PATHEXT: '.com;.exe' })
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

// The first match counts. A banner from the server is in the same output, so the patterns are narrow.
const LOGIN_ADVICE: [RegExp, string][] = [
  [/IDENTIFICATION HAS CHANGED/, 'The host key has changed. Find out why before you update known_hosts.'],
  [/REVOKED HOST KEY/, 'The host key has been revoked.'],
  [
    /Host key verification failed/,
    'The host key is not known. Connect once with ssh to verify and accept it.',
  ],
  [/subsystem request failed/, 'The server does not support SFTP.'],
  [
    /UNPROTECTED PRIVATE KEY FILE[^]*Permission denied \(/,
    'ssh ignored a private key because other users can read it. Run chmod 600 on the key.',
  ],
  [
    /Too many authentication failures/,
    "The server allows only a few attempts. To offer one key only, pass { ssh: { args: ['-oIdentitiesOnly=yes', '-i', path] } }.",
  ],
  [
    /Permission denied \(/,
    "Check the user name, and the key or password. To choose a key, pass { ssh: { args: ['-i', path] } }.",
  ],
]

const CONNECTION_ADVICE: [RegExp, string][] = [
  [
    /Unable to negotiate/,
    'ssh and the server have no algorithm in common. Enable one that the server offers in your ssh configuration.',
  ],
  [
    /username contains invalid characters/,
    'This version of ssh does not accept the user name as an argument. Set it as User in your ssh configuration instead.',
  ],
  [
    /bad configuration option|^command-line|^usage: ssh|Bad owner or permissions|open user config file/im,
    'Check your ssh configuration and the option ssh.args.',
  ],
]

// With a lower exit code, ssh passes on that of the program on the server.
const SSH_FAILURE_EXIT_CODE = 255

interface SshExit {
  stderr: string
  exitCode: number | null
  /** Whether the SFTP server had answered. If so, the login is not the problem. */
  wasReady: boolean
}

/** Builds the error for an ssh process that has exited. */
export function sshExitError(name: string, { stderr, exitCode, wasReady }: SshExit): OpenError {
  const lines = stderr.trim().split(/\r?\n/)
  // After a mistake in its arguments, ssh prints its usage, which is not the problem.
  const usageIndex = lines.findIndex((line) => line.startsWith('usage: ssh'))
  const problem = lines.at(usageIndex > 0 ? usageIndex - 1 : -1)?.replace(/\.$/, '')
  const failure = `The connection for ${name} failed: ${problem || 'ssh exited without an error message'}.`
  const find = (table: [RegExp, string][]) =>
    wasReady ? undefined : table.find(([pattern]) => pattern.test(stderr))?.[1]

  if (exitCode !== null && exitCode > 0 && exitCode < SSH_FAILURE_EXIT_CODE) {
    const advice = `The login worked, but the SFTP program on the server exited with code ${exitCode}.`
    return new OpenError('ERR_CONNECTION', `${failure} ${advice}`)
  }
  const loginAdvice = find(LOGIN_ADVICE)
  if (loginAdvice) return new OpenError('ERR_SFTP', `${failure} ${loginAdvice}`)
  const advice = find(CONNECTION_ADVICE) ?? 'Check the address, the server and the network.'
  return new OpenError('ERR_CONNECTION', `${failure} ${advice}`)
}

// This runs in a worker, so it must be self-contained. It closes stdin once the server has answered every packet.
const SEND_PACKETS_SCRIPT = `
  const { spawn } = require('node:child_process')
  const ssh = spawn(data.program, data.args, { env: data.env, stdio: ['pipe', 'pipe', 'ignore'] })
  let received = Buffer.alloc(0)
  let responses = 0
  ssh.on('exit', done)
  for (const packet of data.packets) ssh.stdin.write(packet)
  ssh.stdout.on('data', (chunk) => {
    received = Buffer.concat([received, chunk])
    while (received.length >= 4 && received.length >= 4 + received.readUInt32BE()) {
      received = received.subarray(4 + received.readUInt32BE())
      responses++
    }
    if (responses === data.packets.length) ssh.stdin.end()
  })`

/** Sends requests from an exit handler. It logs in again, because Ctrl-C also stops the session's ssh. */
export function requestSync(command: SshCommand, requests: [type: number, ...paths: string[]][]): void {
  const { env, cleanUp } = sshEnvironment(command)
  const args = command.password === undefined ? ['-oBatchMode=yes', ...command.args] : command.args
  const packets = [
    encodePacket(INIT, PROTOCOL_VERSION),
    ...requests.map(([type, ...paths], id) => encodePacket(type, id, ...paths)),
  ].map((buffers) => Buffer.concat(buffers))
  runExitTask(SEND_PACKETS_SCRIPT, { program: findSsh(), args, env: { ...env }, packets })
  cleanUp()
}
