// How commands are started and killed on Windows.
import { once } from 'node:events'
import { openSync } from 'node:fs'
import { createServer, type Socket } from 'node:net'
import { defaultStdio, programNotFound, type Platform, type SpawnContext } from './platform.js'
import { sendSignal } from './process-table.js'
import { runToolSync, findProgram } from './programs.js'

// These commands have no executable file, but they work because execa runs them through cmd.exe.
const CMD_BUILTINS =
  /^(assoc|call|cd|chdir|cls|color|copy|date|del|dir|echo|erase|exit|for|ftype|if|md|mkdir|mklink|move|path|pause|rd|ren|rename|rmdir|set|start|time|title|type|ver|vol)$/i

const WHATWG_CHARSETS: Record<string, string> = { 932: 'shift_jis', 936: 'gbk', 949: 'euc-kr', 950: 'big5' }
const UTF8_CODE_PAGE = '65001'

let codePage: string | undefined

export const windows: Platform = {
  shell: undefined,
  nonPosixInvocation: (script, shell) => ({ program: script, args: [], shell: shell ?? true }),

  environment(overrides) {
    // Variable names are case-insensitive on Windows, so PATH must replace Path.
    const replaced = new Set(Object.keys(overrides).map((name) => name.toUpperCase()))
    const kept = Object.entries(process.env).filter(([name]) => !replaced.has(name.toUpperCase()))
    return { ...Object.fromEntries(kept), ...overrides }
  },

  async prepareSpawn(invocation, config, context) {
    if (!invocation.shell && !canStart(invocation.program, context)) throw programNotFound(invocation.program)
    const plan = { invocation, stdio: defaultStdio(config), parentStreams: {}, childFds: [], detached: false }
    if (config.stderr !== 'merge' || config.stdout !== 'pipe') return plan
    // Using one pipe for both stdout and stderr keeps their lines in order.
    const { reader, writer } = await createNamedPipe()
    return {
      ...plan,
      stdio: [config.stdin, writer, writer],
      parentStreams: { stdout: reader },
      childFds: [writer],
    }
  },

  // eslint-disable-next-line require-yield -- both ways of killing are synchronous, so there is nothing to wait for
  *terminate({ pid }) {
    const killedTree = runToolSync('taskkill', ['/pid', String(pid), '/t', '/f']) !== undefined
    if (killedTree) return []
    return sendSignal(pid, 'SIGKILL') === 'denied' ? [pid] : []
  },

  /** cmd.exe and the system tools write their output in the console's code page. */
  legacyCharset() {
    // Without a console, chcp prints 0, which stands for the system's ANSI code page.
    codePage ??= lastNumber(runToolSync('chcp.com', []))
    if (!codePage || codePage === '0') {
      const key = 'HKLM\\SYSTEM\\CurrentControlSet\\Control\\Nls\\CodePage'
      const valueName = codePage === '0' ? 'ACP' : 'OEMCP'
      codePage = lastNumber(runToolSync('reg', ['query', key, '/v', valueName]))
    }
    if (!codePage || codePage === UTF8_CODE_PAGE) return undefined
    return WHATWG_CHARSETS[codePage] ?? `cp${codePage}`
  },
}

function lastNumber(text = ''): string | undefined {
  return /(?<!\d)(\d+)\W*$/.exec(text)?.[1]
}

/** Whether `program` is built into cmd.exe, is on PATH, or is in the working directory. */
export function canStart(program: string, { env, cwd }: SpawnContext): boolean {
  if (CMD_BUILTINS.test(program)) return true
  return Boolean(findProgram(program, env, cwd) ?? findProgram(`./${program}`, env, cwd))
}

/** The `writer` is for the child. It is a blocking descriptor, as programs expect. */
async function createNamedPipe(): Promise<{ reader: Socket; writer: number }> {
  const name = `\\\\.\\pipe\\anyopen-${crypto.randomUUID()}`
  const server = createServer({ pauseOnConnect: true })
  try {
    server.listen({ path: name, exclusive: true })
    await once(server, 'listening')
    const writer = openSync(name, 'r+')
    const [reader] = (await once(server, 'connection')) as [Socket]
    return { reader, writer }
  } finally {
    server.close()
  }
}
