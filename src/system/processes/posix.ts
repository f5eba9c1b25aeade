// How commands are started and killed on Linux, macOS and other POSIX systems.
import {
  defaultStdio,
  programNotFound,
  type EnvOverrides,
  type Invocation,
  type Platform,
  type SpawnContext,
} from './platform.js'
import { findProcessTable, hasProcFs, SIGNAL_TABLE, type ProcessTable } from './process-table.js'
import { terminateTrees } from './process-tree.js'
import { findProgram } from './programs.js'
import { createPipes } from './real-pipes.js'

let canUseProcFs: boolean | undefined
let cachedTable: ProcessTable | null | undefined

export const posix: Platform = {
  shell: '/bin/sh',
  nonPosixInvocation: (script, shell = '/bin/sh') => ({ program: shell, args: ['-c', script] }),
  environment: (overrides) => ({ ...process.env, ...overrides }),

  async prepareSpawn(invocation, config, context) {
    canUseProcFs ||= hasProcFs()
    // If processes cannot be listed, the only way to kill a whole command is to give it its own process group.
    // The command then has no access to the terminal.
    const detached = config.detached ?? (!canUseProcFs && processTable() === null)
    const needsPipes = [config.stdin, config.stdout, config.stderr].includes('pipe')
    const pipes = canUseProcFs && needsPipes ? await createPipes(config) : undefined
    if (pipes) return { ...pipes, invocation, detached }
    const mergesIntoPipe = config.stderr === 'merge' && config.stdout === 'pipe'
    return {
      invocation: mergesIntoPipe ? withMergedStderr(invocation, context) : invocation,
      stdio: defaultStdio(config),
      parentStreams: {},
      childFds: [],
      detached,
    }
  },

  terminate({ pid }, { detached, exiting }) {
    const table = processTable()
    // A negative pid stands for the whole process group.
    const root = detached && !table ? -pid : pid
    return terminateTrees([root], table ?? SIGNAL_TABLE, exiting)
  },
}

/** Returns `null` if processes cannot be listed. */
function processTable(): ProcessTable | null {
  // If /proc is usable, an earlier failure was only a temporary lack of file descriptors, so try again.
  if (cachedTable === undefined || (cachedTable === null && canUseProcFs)) {
    cachedTable = findProcessTable() ?? null
  }
  return cachedTable
}

/** Lets a shell do the merging, because the runtime cannot give a child the same socket as stdout and stderr. */
function withMergedStderr({ program, args }: Invocation, { env, cwd }: SpawnContext): Invocation {
  if (!findProgram(program, env, cwd)) throw programNotFound(program)
  return { program: '/bin/sh', args: ['-c', 'exec "$@" 2>&1', 'sh', program, ...args] }
}

/**
 * Returns a UTF-8 locale for a command that uses pbcopy or pbpaste. They take their charset from the locale, and
 * fall back to Mac Roman if none is set, as under launchd.
 */
export function pasteboardLocale(command: string, overrides: EnvOverrides): EnvOverrides {
  if (process.platform !== 'darwin' || !/\bpb(copy|paste)\b/.test(command)) return {}
  const env = { ...process.env, ...overrides }
  const name = ['LC_ALL', 'LC_CTYPE'].find((variable) => env[variable]) ?? 'LANG'
  const isDefaultLocale = /^(C|POSIX|)$/.test(env[name] ?? '')
  return isDefaultLocale && !overrides[name] ? { [name]: 'en_US.UTF-8' } : {}
}
