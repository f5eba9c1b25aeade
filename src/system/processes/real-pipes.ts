// Creates real pipes for a command on Linux.
//
// Node connects a child through sockets, not pipes. On Linux, a socket cannot be opened as /dev/stdin. Also, closing
// a socket with unread data gives the writer an error instead of a silent SIGPIPE.
//
// Node cannot call pipe(), but a shell can, and we can open the shell's pipes through /proc. This helper shell never
// sees the command, and it is told to exit before the command starts.
import { spawn } from 'node:child_process'
import { closeSync, constants, openSync } from 'node:fs'
import { codeOf } from '../../errors.js'
import { ignore } from '../promises.js'
import { isPermissionDenied } from '../runtime.js'
import { pipeReader, pipeWriter } from '../streams/pipe-ends.js'
import { defaultStdio, type SpawnPlan, type StdioConfig } from './platform.js'

const { O_RDONLY, O_WRONLY, O_NONBLOCK } = constants

const STDIO_FDS = { stdin: 0, stdout: 1, stderr: 2 }
// The helper shell keeps the pipe for stdin at this descriptor, and those for stdout and stderr at the next two.
const FIRST_HELPER_FD = 4

type StreamName = keyof typeof STDIO_FDS
type Pipes = Pick<SpawnPlan, 'stdio' | 'parentStreams' | 'childFds'>

/** Creates a pipe for each stream that is set to `'pipe'`. Resolves to `undefined` if the system cannot provide them. */
export async function createPipes(config: StdioConfig): Promise<Pipes | undefined> {
  const streams = (['stdin', 'stdout', 'stderr'] as const).filter((name) => config[name] === 'pipe')
  // The shell prints a line when the pipes exist, and then waits until its input is closed.
  const script = [...streams.flatMap(pipeCommands), 'echo; read -r _'].join('\n')
  const helper = spawn('/bin/sh', ['-c', script], { stdio: ['pipe', 'pipe', 'ignore'], env: {}, cwd: '/' })
  const ended = new Promise<Error | void>((resolve) => {
    helper.on('error', resolve)
    helper.on('exit', () => resolve())
  })
  try {
    const ready = new Promise<'ready'>((resolve) => {
      helper.stdout?.on('error', ignore).once('data', () => resolve('ready'))
    })
    const outcome = await Promise.race([ready, ended])
    if (outcome === 'ready') return openPipes(`/proc/${helper.pid}/fd`, streams, config)
    if (outcome) throw outcome
  } catch (error) {
    const isUnavailable =
      codeOf(error) === 'ENOENT' || codeOf(error) === 'EACCES' || isPermissionDenied(error)
    if (!isUnavailable) throw error
  } finally {
    helper.stdin?.on('error', ignore).destroy()
    helper.stdout?.destroy()
  }
  return undefined
}

function helperFd(name: StreamName): number {
  return FIRST_HELPER_FD + STDIO_FDS[name]
}

/**
 * Returns the shell commands that create one empty pipe. A here-document is a pipe in dash, ash and bash 5.1. In
 * older versions of bash, process substitution is used instead.
 */
function pipeCommands(name: StreamName): string[] {
  const fd = helperFd(name)
  return [
    `exec ${fd}<<END\n\nEND`,
    `read -r _ <&${fd}`,
    `[ -p /proc/self/fd/${fd} ] || { [ "$BASH" ] && set +o posix && eval 'exec ${fd}< <(:)'; } || exit`,
  ]
}

function openPipes(fdDirectory: string, streams: StreamName[], config: StdioConfig): Pipes {
  const pipes: Pipes = { stdio: defaultStdio(config), parentStreams: {}, childFds: [] }
  for (const { name, parentFd, childFd } of openBothEnds(fdDirectory, streams)) {
    pipes.childFds.push(childFd)
    pipes.stdio[STDIO_FDS[name]] = childFd
    if (name === 'stdin') pipes.parentStreams.stdin = pipeWriter(parentFd)
    else pipes.parentStreams[name] = pipeReader(parentFd)
    if (name === 'stdout' && config.stderr === 'merge') pipes.stdio[STDIO_FDS.stderr] = childFd
  }
  return pipes
}

/** Opens both ends of each pipe. If any of them fails to open, none is left open. */
function openBothEnds(fdDirectory: string, streams: StreamName[]) {
  const opened: number[] = []
  const open = (name: StreamName, flags: number) => {
    const fd = openSync(`${fdDirectory}/${helperFd(name)}`, flags)
    opened.push(fd)
    return fd
  }
  try {
    // Each open call has its own flags, so the child's ends block while ours do not.
    return streams.map((name) => ({
      name,
      parentFd: open(name, (name === 'stdin' ? O_WRONLY : O_RDONLY) | O_NONBLOCK),
      childFd: open(name, name === 'stdin' ? O_RDONLY : O_WRONLY),
    }))
  } catch (error) {
    for (const fd of opened) closeSync(fd)
    throw error
  }
}
