import { notFound, plainStdio, type Host, type Invocation, type Place, type Variables } from './host.js'
import { BY_SIGNAL, findTable, hasProc, type ProcessTable } from './process-table.js'
import { terminateTrees } from './process-tree.js'
import { findProgram } from './programs.js'
import { makePipes } from './real-pipes.js'

let procIsOurs: boolean | undefined
let table: ProcessTable | null | undefined

export const posix: Host = {
  shell: '/bin/sh',
  inForeignShell: (script, shell = '/bin/sh') => ({ program: shell, args: ['-c', script] }),
  environment: (own) => ({ ...process.env, ...own }),

  async plumb(invocation, wiring, place) {
    procIsOurs ||= hasProc()
    // Where no process can be seen, only a group of its own lets all of a command be stopped. It loses the terminal.
    const detached = wiring.detached ?? (!procIsOurs && processTable() === null)
    const piped = [wiring.stdin, wiring.stdout, wiring.stderr].includes('pipe')
    const pipes = procIsOurs && piped ? await makePipes(wiring) : undefined
    if (pipes) return { ...pipes, invocation, detached }
    const merges = wiring.stderr === 'merge' && wiring.stdout === 'pipe'
    const stdio = plainStdio(wiring)
    return {
      invocation: merges ? merged(invocation, place) : invocation,
      stdio,
      ours: {},
      theirs: [],
      detached,
    }
  },

  terminate({ pid }, { detached, exiting }) {
    const found = processTable()
    return terminateTrees([detached && !found ? -pid : pid], found ?? BY_SIGNAL, exiting)
  },
}

function processTable(): ProcessTable | null {
  // With /proc, a failure to read it is a passing lack of descriptors.
  if (table === undefined || (table === null && procIsOurs)) table = findTable() ?? null
  return table
}

/** The runtime cannot give one of its sockets to a child twice. */
function merged({ program, args }: Invocation, { env, cwd }: Place): Invocation {
  if (!findProgram(program, env, cwd)) throw notFound(program)
  return { program: '/bin/sh', args: ['-c', 'exec "$@" 2>&1', 'sh', program, ...args] }
}

/** pbcopy and pbpaste take their charset from the locale, and use Mac Roman without one, as under launchd. */
export function localeFor(command: string, own: Variables): Variables {
  if (process.platform !== 'darwin' || !/\bpb(copy|paste)\b/.test(command)) return {}
  const env = { ...process.env, ...own }
  const name = ['LC_ALL', 'LC_CTYPE'].find((variable) => env[variable]) ?? 'LANG'
  return /^(C|POSIX|)$/.test(env[name] ?? '') && !own[name] ? { [name]: 'en_US.UTF-8' } : {}
}
