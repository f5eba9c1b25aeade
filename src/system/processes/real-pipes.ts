// Node gives a child sockets, not pipes. On Linux a socket cannot be opened as /dev/stdin, and closing one with
// unread data gives the writer an error in place of a quiet SIGPIPE. Node cannot call pipe(), but a shell can, and
// we can open its pipes through /proc. That shell sees nothing of the command, and is told to end before the command starts.
import { spawn } from 'node:child_process'
import { closeSync, constants, openSync } from 'node:fs'
import { codeOf } from '../../errors.js'
import { ignore } from '../promises.js'
import { isPermissionDenied } from '../runtime.js'
import { pipeReader, pipeWriter } from '../streams/pipe-ends.js'
import { plainStdio, type Plumbing, type Wiring } from './host.js'

const { O_RDONLY, O_WRONLY, O_NONBLOCK } = constants
const STREAMS = ['stdin', 'stdout', 'stderr'] as const
const HELD_AT = 4

type Pipes = Pick<Plumbing, 'stdio' | 'ours' | 'theirs'>

/** Pipes for the streams that are wired so, or `undefined` if the system has none to give. */
export async function makePipes(wiring: Wiring): Promise<Pipes | undefined> {
  const numbers = [0, 1, 2].filter((number) => wiring[STREAMS[number] as 'stdin'] === 'pipe')
  const script = [...numbers.flatMap(newPipe), 'echo; read -r _'].join('\n')
  const maker = spawn('/bin/sh', ['-c', script], { stdio: ['pipe', 'pipe', 'ignore'], env: {}, cwd: '/' })
  const ended = new Promise<Error | void>((resolve) => maker.on('error', resolve).on('exit', () => resolve()))
  try {
    const ready = new Promise<true>((resolve) =>
      maker.stdout?.on('error', ignore).once('data', () => resolve(true)),
    )
    const outcome = await Promise.race([ready, ended])
    if (outcome === true) return openEnds(`/proc/${maker.pid}/fd`, numbers, wiring)
    if (outcome) throw outcome
  } catch (error) {
    if (codeOf(error) !== 'ENOENT' && codeOf(error) !== 'EACCES' && !isPermissionDenied(error)) throw error
  } finally {
    maker.stdin?.on('error', ignore).destroy()
    maker.stdout?.destroy()
  }
  return undefined
}

/** A here-document is a pipe in dash, ash and bash 5.1. An older bash has process substitution. */
function newPipe(number: number): string[] {
  const held = HELD_AT + number
  return [
    `exec ${held}<<END\n\nEND`,
    `read -r _ <&${held}`,
    `[ -p /proc/self/fd/${held} ] || { [ "$BASH" ] && set +o posix && eval 'exec ${held}< <(:)'; } || exit`,
  ]
}

function openEnds(folder: string, numbers: number[], wiring: Wiring): Pipes {
  const opened: number[] = []
  const open = (number: number, flags: number) => {
    opened.push(openSync(`${folder}/${HELD_AT + number}`, flags))
    return opened.at(-1) as number
  }
  let ends
  try {
    // Each opening has flags of its own, so the command's ends block while ours do not.
    ends = numbers.map((number) => ({
      number,
      ours: open(number, (number === 0 ? O_WRONLY : O_RDONLY) | O_NONBLOCK),
      theirs: open(number, number === 0 ? O_RDONLY : O_WRONLY),
    }))
  } catch (error) {
    for (const fd of opened) closeSync(fd)
    throw error
  }
  const pipes: Pipes = { stdio: plainStdio(wiring), ours: {}, theirs: ends.map(({ theirs }) => theirs) }
  for (const { number, ours, theirs } of ends) {
    pipes.stdio[number] = theirs
    if (number === 0) pipes.ours.stdin = pipeWriter(ours)
    else pipes.ours[STREAMS[number] as 'stdout'] = pipeReader(ours)
    if (number === 1 && wiring.stderr === 'merge') pipes.stdio[2] = theirs
  }
  return pipes
}
