import { invalidArgument, OpenError } from '../../errors.js'
import { credentialsIn } from '../../network/credentials.js'
import type { OpenOptions } from '../../spec/options/options.js'
import type { UrlTarget } from '../../spec/values.js'
import { runExitTask } from '../../system/lifetime/exit-task.js'
import { makeAskpass } from '../../system/processes/askpass.js'
import { askTool } from '../../system/processes/programs.js'
import { ignore } from '../../system/promises.js'
import { INIT, packet, REMOVE } from './packets.js'

/** How to start the `ssh` for a URL. */
export interface SshCall {
  args: string[]
  password: string | undefined
}

// The user's config may be meant for logging in. These are what OpenSSH's own sftp turns off.
const PLAIN = [
  'ForwardX11=no',
  'ForwardAgent=no',
  'PermitLocalCommand=no',
  'ClearAllForwardings=yes',
  'RemoteCommand=none',
  'RequestTTY=no',
]

export function sshCall({ url, name }: UrlTarget, { auth, ssh }: OpenOptions): SshCall {
  const { username, password } = auth ?? credentialsIn(url) ?? {}
  const host = url.hostname.replace(/^\[|\]$/g, '')
  // ssh would take the one for an option, and can put the others into a ProxyCommand's shell.
  if (!/^[\w:][\w.:-]*$/.test(host) || /^-|[\s\0'`"$;&<>|(){}]/.test(username ?? '')) {
    throw invalidArgument(
      `Cannot open ${name}: its host or user is missing, starts with -, or has a character that a shell would act on.`,
    )
  }
  if (/[\0\r\n]/.test(password ?? '')) {
    throw invalidArgument(`Cannot open ${name}: a password cannot hold CR, LF or NUL.`)
  }
  const settings = [...PLAIN, ...(password ? ['BatchMode=no', 'NumberOfPasswordPrompts=1'] : [])].map(
    (setting) => `-o${setting}`,
  )
  const place = [...(username ? ['-l', username] : []), ...(url.port ? ['-p', url.port] : [])]
  return {
    args: [...place, ...(ssh?.args ?? []), ...settings, '-s', '--', host, 'sftp'],
    password: password || undefined,
  }
}

/** The variables for that ssh, and the function that cleans up once it has logged in. */
export function sshEnvironment({ args, password }: SshCall): [NodeJS.ProcessEnv, () => void] {
  if (password === undefined) return [process.env, ignore]
  // A jump host asks too, and must not be told the password.
  const config = askTool('ssh', ['-G', ...args]) ?? ''
  const setting = (name: string) => new RegExp(`^${name} (.*)`, 'm').exec(config)?.[1]
  const asker = setting('proxy(?:jump|command)') ? `@${setting('hostkeyalias') ?? setting('hostname')}` : ''
  const { variables, remove } = makeAskpass(password, asker)
  return [{ ...process.env, ...variables }, remove]
}

const ADVICE: [RegExp, string][] = [
  [/IDENTIFICATION HAS CHANGED/, "The host's key has changed. Find out why, and only then mend known_hosts."],
  [
    /Host key verification failed/,
    "The host's key is not known. Connect once with ssh to check and accept it.",
  ],
  [
    /Permission denied|Too many authentication/,
    "Check the user, and the key or password. { ssh: { args: ['-i', path] } } names a key.",
  ],
  [/subsystem request failed/, 'The server does not offer SFTP.'],
]

/** For an ssh that has ended, from what it said. */
export function sshFailure(name: string, complaint: string): OpenError {
  const said = complaint.trim().split(/\r?\n/).at(-1)?.replace(/\.$/, '') || 'ssh ended without a word'
  const advice = ADVICE.find(([pattern]) => pattern.test(complaint))?.[1]
  const code = advice ? 'ERR_SFTP' : 'ERR_CONNECTION'
  return new OpenError(
    code,
    `The connection for ${name} failed: ${said}. ${advice ?? 'Check the address, the server and the network.'}`,
  )
}

// Self-contained, as it runs in a worker. Two replies say that the server has seen both packets.
const LAST_PACKETS = `
  const ssh = require('node:child_process').spawn('ssh', data.args, { env: data.env, stdio: ['pipe', 'pipe', 'ignore'] })
  let answer = Buffer.alloc(0)
  ssh.on('exit', done).stdin.write(data.packets)
  ssh.stdout.on('data', (chunk) => {
    answer = Buffer.concat([answer, chunk])
    if (answer.length > 4 && answer.length > 4 + answer.readUInt32BE()) ssh.stdin.end()
  })`

/** For an exit handler. It logs in anew, as Ctrl-C has reached the session's ssh too. */
export function removeSync(call: SshCall, path: string): void {
  const [env, cleanUp] = sshEnvironment(call)
  const args = call.password === undefined ? ['-oBatchMode=yes', ...call.args] : call.args
  runExitTask(LAST_PACKETS, {
    args,
    env: { ...env },
    packets: Buffer.concat([...packet(INIT, 3), ...packet(REMOVE, 1, path)]),
  })
  cleanUp()
}
