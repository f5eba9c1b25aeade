// A command shares our process group, so that it keeps the terminal. Its processes are found by descent.
import { execFileSync } from 'node:child_process'
import { readdirSync, readFileSync } from 'node:fs'
import { sleep, sleepSync } from '../../system/promises.js'

interface Entry {
  pid: number
  parent: number
  /** Tells a process from a later one with the same pid. */
  started: string
}

const KILL_AFTER = 2000

/** Sends SIGTERM to a process and all below it, SIGKILL 2 s later, and waits until they are gone. */
export async function terminateTree(root: number): Promise<void> {
  for (const pause of termination(root)) await sleep(pause)
}

/** For an exit handler. It waits too, so that a pager or an editor can put the terminal right. */
export function terminateTreeSync(root: number): void {
  for (const pause of termination(root)) sleepSync(pause)
}

/** Yields the pauses to make. */
function* termination(root: number): Generator<number> {
  if (process.platform === 'win32') return void run('taskkill', ['/pid', String(root), '/t', '/f'])
  let tree = [root]
  for (const signal of ['SIGTERM', 'SIGKILL'] as const) {
    let living = signalTree(tree, signal)
    const deadline = performance.now() + KILL_AFTER
    for (let pause = 1; living.length > 0 && performance.now() < deadline; pause = Math.min(pause * 2, 50)) {
      yield pause
      const now = listProcesses(living.map(({ pid }) => pid))
      living = living.filter(({ pid, started }) =>
        now.some((entry) => entry.pid === pid && entry.started === started),
      )
    }
    tree = living.map(({ pid }) => pid)
    if (tree.length === 0) return
  }
}

/** All are frozen first: none can then fork out of sight, or see the end of input from a stage that died before it. */
function signalTree(roots: number[], signal: NodeJS.Signals): Entry[] {
  const tree = new Set<number>()
  let table: Entry[] = []
  for (let found = roots; found.length > 0;) {
    for (const pid of found) send(pid, 'SIGSTOP')
    table = listProcesses()
    found.forEach((pid) => tree.add(pid))
    found = table.filter(({ pid, parent }) => tree.has(parent) && !tree.has(pid)).map(({ pid }) => pid)
  }
  for (const pid of tree) send(pid, signal)
  for (const pid of tree) send(pid, 'SIGCONT')
  return table.filter(({ pid }) => tree.has(pid))
}

function send(pid: number, signal: NodeJS.Signals): void {
  try {
    process.kill(pid, signal)
  } catch {
    // It has ended, or belongs to another user.
  }
}

/** The living processes, or those among `pids`. A zombie has ended. */
function listProcesses(pids?: number[]): Entry[] {
  if (process.platform !== 'linux') {
    const rows = run('ps', ['-A', '-o', 'pid=,ppid=,stat=,lstart=']).matchAll(
      /^ *(\d+) +(\d+) +[^Z ]\S* +(.*)$/gm,
    )
    return Array.from(rows, ([, pid, parent, started = '']) => ({
      pid: Number(pid),
      parent: Number(parent),
      started,
    }))
  }
  return (
    pids ??
    attempt(() => readdirSync('/proc'), [])
      .map(Number)
      .filter(Boolean)
  ).flatMap((pid) => {
    const stat = attempt(() => readFileSync(`/proc/${pid}/stat`, 'latin1'), '')
    const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ')
    return stat === '' || fields[0] === 'Z'
      ? []
      : { pid, parent: Number(fields[1]), started: fields[19] ?? '' }
  })
}

function run(program: string, args: string[]): string {
  return attempt(
    () => execFileSync(program, args, { encoding: 'utf8', stdio: ['ignore', 'pipe', 'ignore'] }),
    '',
  )
}

function attempt<Value>(action: () => Value, fallback: Value): Value {
  try {
    return action()
  } catch {
    return fallback
  }
}
