// A command shares our process group, so that it keeps the terminal. Its processes are found by descent.
import { now } from '../timers.js'
import type { Termination } from './host.js'
import { send, type Entry, type ProcessTable } from './process-table.js'

const KILL_AFTER = 2000
// While we exit, our own child stays a zombie, and would be waited for in vain.
const KILL_UNSEEN_AFTER = 200

/** Sends SIGTERM to processes and all below them, SIGKILL 2 s later, and waits until they are gone. */
export function* terminateTrees(roots: number[], table: ProcessTable, exiting: boolean): Termination {
  const patience = exiting && table.countsZombies ? KILL_UNSEEN_AFTER : KILL_AFTER
  const refused = new Set<number>()
  for (const signal of ['SIGTERM', 'SIGKILL'] as const) {
    const tree = freeze(roots, table)
    let living = table.living(tree) ?? []
    for (const { pid } of living) if (send(pid, 0) === 'refused') refused.add(pid)
    for (const pid of tree) send(pid, signal)
    for (const pid of tree) send(pid, 'SIGCONT')
    living = living.filter(({ pid }) => !refused.has(pid))
    const deadline = now() + patience
    for (let pause = 1; living.length > 0 && now() < deadline; pause = Math.min(pause * 2, 50)) {
      yield pause
      living = stillLiving(living, table)
    }
    roots = living.map(({ pid }) => pid)
    if (roots.length === 0) break
  }
  return refused.size > 0 ? (table.living([...refused]) ?? []).map(({ pid }) => pid) : []
}

/** Once frozen, none can fork out of sight, or see the end of input from a stage that died before it. */
function freeze(roots: number[], table: ProcessTable): number[] {
  const tree: number[] = []
  for (let found = roots; found.length > 0;) {
    for (const pid of found) send(pid, 'SIGSTOP')
    tree.push(...found)
    found = (table.childrenOf(tree) ?? []).filter((pid) => !tree.includes(pid))
  }
  return tree
}

function stillLiving(entries: Entry[], table: ProcessTable): Entry[] {
  const current = table.living(entries.map(({ pid }) => pid)) ?? entries
  return entries.filter(({ pid, started }) =>
    current.some((entry) => entry.pid === pid && entry.started === started),
  )
}
