import type { ChildProcess } from 'node:child_process'
import { statSync } from 'node:fs'
import type { Readable, Writable } from 'node:stream'
import { fileURLToPath } from 'node:url'
import { execa, type Options } from 'execa'
import type { OpenOptions } from '../../spec/options.js'
import { findProgram } from '../../system/programs.js'
import { ignore } from '../../system/promises.js'
import { Puller } from '../../system/streams.js'
import type { Invocation } from './invocation.js'
import { behindPipes, canMakePipes, takePipes } from './real-pipes.js'

type Wire = 'pipe' | 'inherit' | 'ignore'

export interface Wiring {
  stdin: Wire
  stdout: Wire
  stderr: Wire | 'merge'
  /** In a session of its own, out of reach of the terminal's signals. */
  detached?: boolean
}

export interface Launched {
  child: ChildProcess & { pid: number }
  exited: Promise<void>
  stdin: Writable | undefined
  stdout: Puller | undefined
  stderr: Puller | undefined
}

type Streams = [stdin?: Writable | null, stdout?: Readable | null, stderr?: Readable | null]

/** Starts a program. Throws an error whose message says why it could not. */
export async function launch(
  invocation: Invocation,
  wiring: Wiring,
  options: OpenOptions,
): Promise<Launched> {
  const cwd = options.cwd instanceof URL ? fileURLToPath(options.cwd) : options.cwd
  const env = { ...process.env, ...options.env }
  assertCanStart(invocation, cwd, env)
  const settings = { cwd: cwd ?? '.', env, detached: wiring.detached ?? false }

  if (canMakePipes()) {
    const stdio = [wiring.stdin, wiring.stdout, wiring.stderr].map((wire) =>
      wire === 'inherit' ? wire : 'ignore',
    )
    const { child, exited } = await spawn(behindPipes(invocation, wiring, env), {
      ...settings,
      stdio: [...stdio, 'pipe'] as never,
    })
    const pipes = await takePipes(child, wiring)
    if (pipes) return connected(child, exited, pipes)
    await exited
  }

  const merges = wiring.stderr === 'merge'
  const inShell = merges && process.platform !== 'win32'
  const stderr = wiring.stderr === 'merge' ? wiring.stdout : wiring.stderr
  const plain = inShell
    ? { program: '/bin/sh', args: ['-c', 'exec "$@" 2>&1', 'sh', invocation.program, ...invocation.args] }
    : invocation
  const stdio = [wiring.stdin, wiring.stdout, inShell ? 'ignore' : stderr] as const
  const { child, exited, all } = await spawn(plain, { ...settings, stdio, all: merges && !inShell })
  const { stdin } = child
  // Node would close it when the first process exits, and the others would take their input for complete.
  child.stdin = null
  return connected(child, exited, all ? [stdin, all] : [stdin, child.stdout, child.stderr])
}

function assertCanStart({ program }: Invocation, cwd: string | undefined, env: NodeJS.ProcessEnv): void {
  if (cwd !== undefined && !statSync(cwd, { throwIfNoEntry: false })?.isDirectory()) {
    throw new Error(`its cwd, ${cwd}, is not a directory`)
  }
  if (process.platform !== 'win32' && !findProgram(program, env, cwd)) {
    throw Object.assign(new Error(`${program} was not found, or is not executable`), { code: 'ENOENT' })
  }
}

async function spawn({ program, args, shell }: Invocation, options: Options) {
  const settings = {
    ...options,
    shell: shell ?? false,
    extendEnv: false,
    buffer: false,
    reject: false,
    cleanup: false,
  }
  const subprocess = execa(program, args, settings)
  if (subprocess.pid === undefined) throw (await subprocess).cause
  // execa's own promise also waits for the pipes, which a daemon may hold open.
  const exited = new Promise<void>((resolve) => subprocess.once('exit', () => resolve()))
  return {
    child: subprocess as unknown as Launched['child'],
    exited,
    all: subprocess.all,
  }
}

function connected(
  child: Launched['child'],
  exited: Promise<void>,
  [stdin, stdout, stderr]: Streams,
): Launched {
  const pull = (stream: Readable | null | undefined) => (stream ? new Puller(stream) : undefined)
  return { child, exited, stdin: stdin?.on('error', ignore), stdout: pull(stdout), stderr: pull(stderr) }
}
