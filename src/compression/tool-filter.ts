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
import { createPaddingFinder } from './stream-ends.js'

const OUTPUT_HIGH_WATER_MARK = 1024 * 1024
const MAX_STDERR_LENGTH = 1000

/** Compresses or decompresses with the system's `zstd`, `xz` or `bzip2` program. */
export function toolFilter(tool: Coding, direction: Direction, name: string): StartFilter {
  const program = findProgram(tool)
  if (program) return () => spawnFilter(program, tool, direction)
  const aptPackage = tool === 'xz' ? 'xz-utils' : tool
  throw new OpenError(
    'ERR_MISSING_TOOL',
    `Cannot ${direction} ${name}: the ${tool} program was not found. ` +
      `Install it, for example with "apt install ${aptPackage}" or "brew install ${tool}".`,
  )
}

function argumentsFor(tool: Coding, direction: Direction): string[] {
  if (direction === 'compress') return ['-c']
  return tool === 'zstd' ? ['-dc', '--long=31'] : ['-dc']
}

function spawnFilter(program: string, tool: Coding, direction: Direction): Filter {
  const child = spawn(program, argumentsFor(tool, direction), {
    // These programs read extra flags from environment variables, so ours are not passed on.
    env: { PATH: process.env.PATH, LC_ALL: 'C' },
    // A detached compressor does not receive Ctrl-C, so it can finish its member when its stdin closes.
    detached: !onWindows(),
    windowsHide: true,
  })
  if (child.pid === undefined) return failedFilter(once(child, 'spawn'))

  const output = new StreamReader(child.stdout, OUTPUT_HIGH_WATER_MARK)
  let errorText = ''
  child.stderr.on('data', (chunk: Buffer) => {
    errorText = (errorText + chunk.toString()).slice(-MAX_STDERR_LENGTH)
  })
  child.stdin.on('error', ignore)
  child.on('error', (error) => {
    errorText = error.message
  })
  const exitCode = new Promise((resolve) => child.once('close', resolve))

  function setRef(ref: boolean): void {
    const stderr = child.stderr as Partial<Socket>
    output.setRef(ref)
    setChildRef(child, ref)
    if (ref) stderr.ref?.()
    else stderr.unref?.()
  }
  // A compressor that is waiting for input must not keep the event loop alive. If it did, a finished script would
  // never reach the point where its writers are closed.
  setRef(direction === 'decompress')

  // bzip2 and zstd print these messages when other bytes follow the compressed data.
  const hasTrailingBytes = () =>
    /trailing garbage/.test(errorText) || (/unsupported format/.test(errorText) && output.received > 0)

  const findPadding = direction === 'decompress' ? createPaddingFinder(tool) : undefined

  return {
    get hasTrailingBytes() {
      return hasTrailingBytes()
    },
    async write(chunk) {
      const paddingStart = findPadding?.(chunk) ?? -1
      if (paddingStart < 0) await writeTo(child.stdin, chunk)
      else child.stdin.end(chunk.subarray(0, paddingStart))
      return chunk.subarray(paddingStart < 0 ? chunk.length : paddingStart)
    },
    end() {
      setRef(true)
      child.stdin.end()
    },
    async read() {
      const chunk = await output.read()
      if (chunk) return chunk
      const succeeded = (await exitCode) === 0 && errorText === ''
      if (succeeded || hasTrailingBytes()) return null
      const firstLine = errorText.trim().split('\n')[0]
      throw new Error(firstLine || `${program} exited with ${child.signalCode ?? child.exitCode}`)
    },
    async stop() {
      setRef(true)
      child.kill('SIGKILL')
      child.stdin.destroy()
      output.stop()
      await exitCode
    },
  }
}

/** Reports the error of a program that could not be spawned, for example because no file descriptors are left. */
function failedFilter(spawning: Promise<unknown>): Filter {
  const rejection = handled(spawning) as Promise<never>
  return { write: () => rejection, end: ignore, read: () => rejection, stop: () => Promise.resolve() }
}
