import { readdirSync, readFileSync } from 'node:fs'
import { codeOf } from '../../errors.js'
import { askTool } from './programs.js'

export interface Entry {
  pid: number
  /** Tells a process from a later one with the same pid. */
  started: string
}

/** A way to see other processes. A method gives `undefined` if that way is shut. */
export interface ProcessTable {
  childrenOf(pids: number[]): number[] | undefined
  /** Those of `pids` that have not ended. */
  living(pids: number[]): Entry[] | undefined
  /** A process that has ended counts as living until its parent has waited for it. */
  readonly countsZombies?: boolean
}

/** The first table that shows this very process. */
export function findTable(): ProcessTable | undefined {
  const tables = process.platform === 'linux' ? [PROC, PS, PGREP] : [PS, PGREP]
  return tables.find((table) => table.childrenOf([process.ppid])?.includes(process.pid))
}

export function hasProc(): boolean {
  return process.platform === 'linux' && rowOf('self')?.pid === process.pid
}

type Row = Entry & { parent: number }

function tableOf(list: (pids?: number[]) => Row[] | undefined): ProcessTable {
  return {
    childrenOf: (pids) => list()?.flatMap(({ pid, parent }) => (pids.includes(parent) ? pid : [])),
    living: (pids) => list(pids)?.filter(({ pid }) => pids.includes(pid)),
  }
}

const PROC = tableOf((pids) => {
  try {
    return (pids ?? readdirSync('/proc').filter(Number)).flatMap((pid) => rowOf(pid) ?? [])
  } catch {
    return undefined
  }
})

function rowOf(pid: number | string): Row | undefined {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, 'latin1')
    const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ')
    if (fields[0] === 'Z') return undefined
    return { pid: parseInt(stat), parent: Number(fields[1]), started: fields[19] ?? '' }
  } catch {
    return undefined
  }
}

const PS = tableOf(() => {
  const text = askTool('ps', ['-A', '-o', 'pid=,ppid=,stat=,lstart='])
  if (!text) return undefined
  return Array.from(text.matchAll(/^ *(\d+) +(\d+) +[^Z ]\S* +(.*)$/gm), ([, pid, parent, started = '']) => ({
    pid: Number(pid),
    parent: Number(parent),
    started,
  }))
})

/** Knows only whether a process, or with a negative number a group, exists. */
export const BY_SIGNAL: ProcessTable = {
  childrenOf: () => [],
  living: (pids) => pids.filter((pid) => send(pid, 0) !== 'gone').map((pid) => ({ pid, started: '' })),
  countsZombies: true,
}

// On macOS ps is setuid, so a sandbox refuses it. Without -a, the BSDs' pgrep leaves out its own ancestors.
const PGREP: ProcessTable = {
  ...BY_SIGNAL,
  childrenOf: (pids) =>
    askTool('pgrep', ['-a', '-P', pids.join()], 1)
      ?.split('\n')
      .map((line) => parseInt(line))
      .filter(Boolean),
}

export function send(pid: number, signal: NodeJS.Signals | 0): 'sent' | 'gone' | 'refused' {
  try {
    process.kill(pid, signal)
    return 'sent'
  } catch (error) {
    return codeOf(error) === 'ESRCH' ? 'gone' : 'refused'
  }
}
