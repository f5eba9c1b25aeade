// Lists processes through /proc, ps or pgrep, whichever works on this system.
import { readdirSync, readFileSync } from 'node:fs'
import { codeOf } from '../../errors.js'
import { runToolSync } from './programs.js'

export interface ProcessEntry {
  pid: number
  /** Distinguishes a process from a later one that reuses its pid. */
  startTime: string
}

/** One way to list processes. A method returns `undefined` if that way is not available. */
export interface ProcessTable {
  childrenOf(pids: number[]): number[] | undefined
  /** Returns the processes among `pids` that have not exited. */
  running(pids: number[]): ProcessEntry[] | undefined
  /** Set if a process that has exited still counts as running until its parent has waited for it. */
  readonly includesZombies?: boolean
}

/** Returns the first table that works, which means that it lists the current process. */
export function findProcessTable(): ProcessTable | undefined {
  const tables = process.platform === 'linux' ? [PROC_TABLE, PS_TABLE, PGREP_TABLE] : [PS_TABLE, PGREP_TABLE]
  return tables.find((table) => table.childrenOf([process.ppid])?.includes(process.pid))
}

/** Whether /proc is readable and uses the same pids as this process. */
export function hasProcFs(): boolean {
  return process.platform === 'linux' && readProcStat('self')?.pid === process.pid
}

type Row = ProcessEntry & { parentPid: number }

function createTable(listRows: (pids?: number[]) => Row[] | undefined): ProcessTable {
  return {
    childrenOf: (pids) => listRows()?.flatMap(({ pid, parentPid }) => (pids.includes(parentPid) ? pid : [])),
    running: (pids) => listRows(pids)?.filter(({ pid }) => pids.includes(pid)),
  }
}

const PROC_TABLE = createTable((pids) => {
  try {
    const candidates = pids ?? readdirSync('/proc').filter(Number)
    return candidates.flatMap((pid) => readProcStat(pid) ?? [])
  } catch {
    return undefined
  }
})

// Positions in /proc/<pid>/stat, counted from the first field after the program's name. See proc(5).
const STATE_FIELD = 0
const PARENT_PID_FIELD = 1
const START_TIME_FIELD = 19

/** Returns `undefined` for a zombie, or if the file cannot be read. */
function readProcStat(pid: number | string): Row | undefined {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, 'latin1')
    const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ')
    if (fields[STATE_FIELD] === 'Z') return undefined
    return {
      pid: parseInt(stat),
      parentPid: Number(fields[PARENT_PID_FIELD]),
      startTime: fields[START_TIME_FIELD] ?? '',
    }
  } catch {
    return undefined
  }
}

const PS_TABLE = createTable(() => {
  const output = runToolSync('ps', ['-A', '-o', 'pid=,ppid=,stat=,lstart='])
  if (!output) return undefined
  // The pattern skips zombies, whose state starts with Z.
  const matches = output.matchAll(/^ *(\d+) +(\d+) +[^Z ]\S* +(.*)$/gm)
  return Array.from(matches, ([, pid, parentPid, startTime = '']) => ({
    pid: Number(pid),
    parentPid: Number(parentPid),
    startTime,
  }))
})

/** The last resort. Signal 0 only shows whether a process exists, or a process group if the pid is negative. */
export const SIGNAL_TABLE: ProcessTable = {
  childrenOf: () => [],
  running: (pids) =>
    pids.filter((pid) => sendSignal(pid, 0) !== 'gone').map((pid) => ({ pid, startTime: '' })),
  includesZombies: true,
}

const PGREP_NO_MATCH_EXIT_CODE = 1

// On macOS, ps is setuid, so a sandbox does not let it run. Without -a, BSD pgrep omits its own ancestors.
const PGREP_TABLE: ProcessTable = {
  ...SIGNAL_TABLE,
  childrenOf: (pids) =>
    runToolSync('pgrep', ['-a', '-P', pids.join()], PGREP_NO_MATCH_EXIT_CODE)
      ?.split('\n')
      .map((line) => parseInt(line))
      .filter(Boolean),
}

export function sendSignal(pid: number, signal: NodeJS.Signals | 0): 'sent' | 'gone' | 'denied' {
  try {
    process.kill(pid, signal)
    return 'sent'
  } catch (error) {
    return codeOf(error) === 'ESRCH' ? 'gone' : 'denied'
  }
}
