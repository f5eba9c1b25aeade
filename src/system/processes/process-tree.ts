// A command stays in our process group so that it can use the terminal. This means that it cannot be killed as a
// group, and its processes have to be found by walking the process tree.
import { now } from '../timers.js'
import type { Termination } from './platform.js'
import { sendSignal, type ProcessEntry, type ProcessTable } from './process-table.js'

const KILL_TIMEOUT_MS = 2000
// In an exit handler, our own child stays a zombie. If the table counts it as running, a long wait is pointless.
const ZOMBIE_KILL_TIMEOUT_MS = 200
const MAX_POLL_DELAY_MS = 50

/** Sends SIGTERM to processes and their descendants, then SIGKILL after 2 seconds, and waits until they have exited. */
export function* terminateTrees(roots: number[], table: ProcessTable, exiting: boolean): Termination {
  const timeout = exiting && table.includesZombies ? ZOMBIE_KILL_TIMEOUT_MS : KILL_TIMEOUT_MS
  const denied = new Set<number>()
  for (const signal of ['SIGTERM', 'SIGKILL'] as const) {
    const tree = suspendTrees(roots, table)
    const running = table.running(tree) ?? []
    for (const { pid } of running) {
      if (sendSignal(pid, 0) === 'denied') denied.add(pid)
    }
    for (const pid of tree) sendSignal(pid, signal)
    for (const pid of tree) sendSignal(pid, 'SIGCONT')
    const signaled = running.filter(({ pid }) => !denied.has(pid))
    roots = yield* waitForExit(signaled, table, timeout)
    if (roots.length === 0) break
  }
  if (denied.size === 0) return []
  return pidsOf(table.running([...denied]) ?? [])
}

/**
 * Sends SIGSTOP to processes and their descendants, and returns all their pids. A suspended process cannot fork a
 * child that we would miss, and it cannot see end-of-file when an earlier stage of its pipeline is killed first.
 */
function suspendTrees(roots: number[], table: ProcessTable): number[] {
  const tree: number[] = []
  let found = roots
  while (found.length > 0) {
    for (const pid of found) sendSignal(pid, 'SIGSTOP')
    tree.push(...found)
    found = (table.childrenOf(tree) ?? []).filter((pid) => !tree.includes(pid))
  }
  return tree
}

/** Polls until the processes have exited or the timeout has passed. Returns the pids that are still running. */
function* waitForExit(entries: ProcessEntry[], table: ProcessTable, timeout: number): Termination {
  const deadline = now() + timeout
  let delay = 1
  while (entries.length > 0 && now() < deadline) {
    yield delay
    entries = stillRunning(entries, table)
    delay = Math.min(delay * 2, MAX_POLL_DELAY_MS)
  }
  return pidsOf(entries)
}

function stillRunning(entries: ProcessEntry[], table: ProcessTable): ProcessEntry[] {
  const current = table.running(pidsOf(entries)) ?? entries
  return entries.filter(({ pid, startTime }) =>
    current.some((entry) => entry.pid === pid && entry.startTime === startTime),
  )
}

function pidsOf(entries: ProcessEntry[]): number[] {
  return entries.map(({ pid }) => pid)
}
