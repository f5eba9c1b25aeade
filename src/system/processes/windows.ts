import { once } from 'node:events'
import { openSync } from 'node:fs'
import { createServer, type Socket } from 'node:net'
import { notFound, plainStdio, type Host, type Place } from './host.js'
import { send } from './process-table.js'
import { askTool, findProgram } from './programs.js'

// These are no programs, but execa runs them through cmd.exe.
const BUILT_IN =
  /^(assoc|call|cd|chdir|cls|color|copy|date|del|dir|echo|erase|exit|for|ftype|if|md|mkdir|mklink|move|path|pause|rd|ren|rename|rmdir|set|start|time|title|type|ver|vol)$/i

const WHATWG_PAGES: Record<string, string> = { 932: 'shift_jis', 936: 'gbk', 949: 'euc-kr', 950: 'big5' }

let codePage: string | undefined

export const windows: Host = {
  shell: undefined,
  inForeignShell: (script, shell) => ({ program: script, args: [], shell: shell ?? true }),

  environment(own) {
    // Names have no case here, so PATH replaces Path.
    const replaced = new Set(Object.keys(own).map((name) => name.toUpperCase()))
    const kept = Object.entries(process.env).filter(([name]) => !replaced.has(name.toUpperCase()))
    return { ...Object.fromEntries(kept), ...own }
  },

  async plumb(invocation, wiring, place) {
    if (!invocation.shell && !canStart(invocation.program, place)) throw notFound(invocation.program)
    const plumbing = { invocation, stdio: plainStdio(wiring), ours: {}, theirs: [], detached: false }
    if (wiring.stderr !== 'merge' || wiring.stdout !== 'pipe') return plumbing
    const { reader, writer } = await makePipe()
    return { ...plumbing, stdio: [wiring.stdin, writer, writer], ours: { stdout: reader }, theirs: [writer] }
  },

  // eslint-disable-next-line require-yield -- both ways of killing are done when they return
  *terminate({ pid }) {
    if (askTool('taskkill', ['/pid', String(pid), '/t', '/f']) !== undefined) return []
    return send(pid, 'SIGKILL') === 'refused' ? [pid] : []
  },

  /** cmd.exe and the system's tools write in the console's code page. */
  legacyCharset() {
    // With no console the answer is 0, which stands for the system's ANSI page.
    codePage ??= lastNumber(askTool('chcp.com', []))
    if (!codePage || codePage === '0') {
      const key = 'HKLM\\SYSTEM\\CurrentControlSet\\Control\\Nls\\CodePage'
      codePage = lastNumber(askTool('reg', ['query', key, '/v', codePage ? 'ACP' : 'OEMCP']))
    }
    return codePage && codePage !== '65001' ? (WHATWG_PAGES[codePage] ?? `cp${codePage}`) : undefined
  },
}

function lastNumber(text = ''): string | undefined {
  return /(\d+)\W*$/.exec(text)?.[1]
}

export function canStart(program: string, { env, cwd }: Place): boolean {
  return (
    BUILT_IN.test(program) || Boolean(findProgram(program, env, cwd) ?? findProgram(`./${program}`, env, cwd))
  )
}

/** One pipe for both streams keeps their lines in order. The child's end blocks, as programs expect. */
async function makePipe(): Promise<{ reader: Socket; writer: number }> {
  const name = `\\\\.\\pipe\\anyopen-${crypto.randomUUID()}`
  const server = createServer({ pauseOnConnect: true })
  try {
    await once(server.listen({ path: name, exclusive: true }), 'listening')
    const writer = openSync(name, 'r+')
    const [reader] = (await once(server, 'connection')) as [Socket]
    return { reader, writer }
  } finally {
    server.close()
  }
}
