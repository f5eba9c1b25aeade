// Node gives a child sockets, not pipes. On Linux a socket cannot be opened as /dev/stdin, and closing one
// with unread data gives the writer an error in place of a quiet SIGPIPE. Node cannot call pipe(), but a
// shell can: it makes the pipes, we open their other ends through /proc, and it then execs the command.
// So there is no relay process, and the pid and the status are the command's own.
import type { ChildProcess } from 'node:child_process'
import { constants, existsSync, openSync, readlinkSync } from 'node:fs'
import { Socket, type SocketConstructorOpts } from 'node:net'
import { codeOf } from '../../errors.js'
import { ignore } from '../../system/promises.js'
import { ReadBuffers } from '../../system/read-buffers.js'
import type { Invocation } from './invocation.js'
import type { Wiring } from './launch.js'

// The pipe for descriptor 0, 1 or 2 is also held at 4, 5 or 6, where the shell's own redirections never move it.
const HELD_AT = 4

let usable: boolean | undefined

export function canMakePipes(): boolean {
  try {
    // A /proc of another pid namespace would show another process under the child's pid.
    return (usable ??=
      process.platform === 'linux' &&
      existsSync('/bin/sh') &&
      readlinkSync('/proc/self') === String(process.pid))
  } catch {
    return (usable = false)
  }
}

/** The shell that makes the pipes. It says so on descriptor 3, and waits there for the word to go on. */
export function behindPipes(
  { program, args }: Invocation,
  wiring: Wiring,
  env: NodeJS.ProcessEnv,
): Invocation {
  const script = [
    ...wiresOf(wiring).flatMap((wire, number) => (wire === 'pipe' ? newPipe(number) : [])),
    `echo >&3; read -r __line <&3 && exec "$@" 3>&- 4<&- 5<&- 6<&-${wiring.stderr === 'merge' ? ' 2>&1' : ''}`,
  ].join('\n')
  // dash drops variables such as "my.setting", whose names it could not use itself, and resets IFS.
  const odd = Object.entries(env).filter(
    ([name, value]) => value !== undefined && (!/^[a-z_]\w*$/i.test(name) || name === 'IFS'),
  )
  const restore =
    odd.length > 0 && !program.includes('=')
      ? ['/usr/bin/env', '--', ...odd.map((pair) => pair.join('='))]
      : []
  return { program: '/bin/sh', args: ['-c', script, 'sh', ...restore, program, ...args] }
}

/** Our ends of the pipes. `undefined` if they cannot be had, and the shell then exits with nothing run. */
export async function takePipes(
  child: ChildProcess,
  wiring: Wiring,
): Promise<[Socket?, Socket?, Socket?] | undefined> {
  const control = (child.stdio[3] as Socket).on('error', ignore)
  const ready = await new Promise((resolve) =>
    control.once('data', () => resolve(true)).once('close', () => resolve(false)),
  )
  const pipes: [Socket?, Socket?, Socket?] = []
  try {
    if (!ready) return undefined
    for (const [number, wire] of wiresOf(wiring).entries()) {
      if (wire === 'pipe') pipes[number] = openEnd(`/proc/${child.pid}/fd/${HELD_AT + number}`, number === 0)
    }
    control.write('\n')
    return pipes
  } catch (error) {
    for (const pipe of pipes) pipe?.destroy()
    if (codeOf(error) === 'EMFILE') throw error
    return undefined
  } finally {
    control.destroy()
  }
}

function wiresOf({ stdin, stdout, stderr }: Wiring): string[] {
  return [stdin, stdout, stderr]
}

/** A here-document is a pipe in dash, ash and bash 5.1. An older bash has process substitution. */
function newPipe(number: number): string[] {
  const held = HELD_AT + number
  const path = `/proc/self/fd/${held}`
  return [
    `exec ${held}<<END\n\nEND`,
    `read -r __line <&${held}`,
    `[ -p ${path} ] || { [ "$BASH" ] && set +o posix && eval 'exec ${held}< <(:)'; } || exit`,
    `exec ${number}${number === 0 ? '<' : '>'}${path}`,
  ]
}

function openEnd(path: string, writable: boolean): Socket {
  const fd = openSync(path, (writable ? constants.O_WRONLY : constants.O_RDONLY) | constants.O_NONBLOCK)
  if (writable) return new Socket({ fd, writable, readable: false })
  const onread: ReadBuffers = new ReadBuffers(() => socket)
  const socket = new Socket({ fd, writable, readable: true, onread } as SocketConstructorOpts)
  return Object.assign(socket, { recycle: (chunk: Buffer) => onread.recycle(chunk) })
}
