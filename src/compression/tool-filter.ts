import { spawn } from 'node:child_process'
import { once } from 'node:events'
import type { Socket } from 'node:net'
import { OpenError } from '../errors.js'
import { findProgram } from '../system/processes/programs.js'
import { handled, ignore } from '../system/promises.js'
import { setChildRef, onWindows } from '../system/runtime.js'
import { StreamReader, writeTo } from '../system/streams/chunks.js'
import type { Direction, Filter, StartFilter } from './filter.js'
import type { Coding } from './formats.js'

/** Packs or unpacks through the system's `zstd`, `xz` or `bzip2`. */
export function toolFilter(tool: Coding, direction: Direction, name: string): StartFilter {
  const program = findProgram(tool)
  if (program) {
    return () =>
      start(program, direction === 'compress' ? ['-c'] : tool === 'zstd' ? ['-dc', '--long=31'] : ['-dc'])
  }
  throw new OpenError(
    'ERR_MISSING_TOOL',
    `Cannot ${direction} ${name}: the ${tool} program was not found. ` +
      `Install it, such as with "apt install ${tool === 'xz' ? 'xz-utils' : tool}" or "brew install ${tool}".`,
  )
}

function start(program: string, flags: string[]): Filter {
  const child = spawn(program, flags, {
    // The tools read further flags from the environment.
    env: { PATH: process.env.PATH, LC_ALL: 'C' },
    // Out of reach of Ctrl-C, a packer ends its member when our end of its input closes.
    detached: !onWindows(),
    windowsHide: true,
  })
  if (child.pid === undefined) return failedFilter(once(child, 'spawn'))
  const output = new StreamReader(child.stdout, 1024 * 1024)
  let complaint = ''
  child.stderr.on('data', (chunk: Buffer) => (complaint = (complaint + chunk.toString()).slice(-1000)))
  child.stdin.on('error', ignore)
  child.on('error', (error) => (complaint = error.message))
  const closed = new Promise((resolve) => child.once('close', resolve))
  // A packer that only waits for input must not keep a finished script from closing its writer.
  const hold = (holds: boolean) => {
    output.setRef(holds)
    setChildRef(child, holds)
    ;(child.stderr as Partial<Socket>)[holds ? 'ref' : 'unref']?.()
  }
  hold(flags[0] === '-dc')
  // bzip2 and zstd say so when what follows their data is none of theirs.
  const metTrailing = () =>
    /trailing garbage/.test(complaint) || (/unsupported format/.test(complaint) && output.received > 0)
  return {
    get metTrailing() {
      return metTrailing()
    },
    write: (chunk) => writeTo(child.stdin, chunk).then(() => chunk.subarray(0, 0)),
    end() {
      hold(true)
      child.stdin.end()
    },
    async read() {
      const chunk = await output.read()
      if (chunk || ((await closed) === 0 && complaint === '') || metTrailing()) return chunk
      throw new Error(
        complaint.trim().split('\n')[0] || `${program} ended with ${child.signalCode ?? child.exitCode}`,
      )
    },
    async stop() {
      hold(true)
      child.kill('SIGKILL')
      child.stdin.destroy()
      output.stop()
      await closed
    },
  }
}

/** For a tool that did not start, as when no descriptor is left. */
function failedFilter(starting: Promise<unknown>): Filter {
  const failure = handled(starting) as Promise<never>
  return { write: () => failure, end: ignore, read: () => failure, stop: () => Promise.resolve() }
}
