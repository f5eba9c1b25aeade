import { spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import fc from 'fast-check'
import { onTestFinished, vi } from 'vitest'
import { createOpen } from '../../src/index.js'

export const root = fileURLToPath(new URL('../..', import.meta.url))
export const onLinux = process.platform === 'linux'

/**
 * Creates a temporary directory that is removed after the test. Returns a function `(name, content?)` that gives the
 * path of a file in it, and writes the file if there is content.
 */
export function scratch() {
  // On macOS, the temporary directory is behind a symbolic link.
  const directory = realpathSync(mkdtempSync(join(tmpdir(), 'anyopen-test-')))
  onTestFinished(() => rmSync(directory, { recursive: true, force: true, maxRetries: 5 }))
  return (name = '', content = undefined) => {
    if (content !== undefined) writeFileSync(join(directory, name), content)
    return join(directory, name)
  }
}

export const read = (path) => readFileSync(path, 'utf8')

/** Polls until the condition is true. */
export const until = (condition) => vi.waitUntil(condition, { timeout: 20_000, interval: 10 })

/** Resolves to the error that the promise rejects with, and rejects if the promise resolves. */
export function failure(promise) {
  return promise.then(
    () => Promise.reject(new Error('expected a rejection')),
    (error) => error,
  )
}

/** Collects the items of an async iterable, and the error that ended it, if there was one. */
export async function collect(iterable) {
  const items = []
  try {
    for await (const item of iterable) items.push(item)
    return { items }
  } catch (error) {
    return { items, error }
  }
}

/** Opens a source that returns exactly these chunks. An Error in the list is thrown, and a promise is awaited. */
export function feed(chunks, options = {}, metadata = {}) {
  const rest = [...chunks]
  const read = async () => {
    const chunk = await rest.shift()
    if (chunk instanceof Error) throw chunk
    return chunk === undefined ? null : Buffer.from(chunk)
  }
  const transport = { modes: ['r'], connect: () => ({ read, facts: metadata }) }
  const open = createOpen({ transports: { feed: transport } })
  return open('feed://test', options)
}

/** A promise that never settles. */
export const never = new Promise(() => {})

/** A fast-check generator of sizes for `splitInto`. */
export const chunkSizes = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1, maxLength: 8 })

/** Splits bytes into chunks, and cycles through `sizes` for their lengths. */
export function splitInto(bytes, sizes) {
  const chunks = []
  for (let offset = 0; offset < bytes.length; offset += chunks.at(-1).length) {
    chunks.push(bytes.subarray(offset, offset + sizes[chunks.length % sizes.length]))
  }
  return chunks
}

/** Returns `['line 0', 'line 1', …]`. */
export const numbered = (count) => Array.from({ length: count }, (_, index) => `line ${index}`)

/** Whether a process is running. A zombie, which has exited but has not been reaped yet, does not count. */
export function isAlive(pid) {
  try {
    process.kill(pid, 0)
    return !isZombie(pid)
  } catch {
    return false
  }
}

function isZombie(pid) {
  if (onLinux) return /\) Z /.test(read(`/proc/${pid}/stat`))
  const { stdout } = spawnSync('ps', ['-o', 'stat=', '-p', String(pid)], { encoding: 'utf8' })
  return /^\s*Z/.test(stdout ?? '')
}

/** Prepends an import of the built package's functions to a script. */
export function withImports(code) {
  const dist = new URL('../../dist/index.js', import.meta.url)
  return `import { open, createOpen, copy, page, redirectStdout, run, sh, command, file, clipboard } from '${dist}'\n${code}`
}

/** Starts a process that is killed after the test. `output` grows as it runs, and `done` resolves when it ends. */
export function startProcess(program, args, options = {}) {
  const child = spawn(program, args, { ...options, env: { ...process.env, ...options.env } })
  onTestFinished(() => void child.kill('SIGKILL'))
  const output = { stdout: '', stderr: '' }
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => {
      output[name] += text
    })
  }
  const done = once(child, 'close').then(([status, signal]) => ({ ...output, status, signal }))
  return { child, output, done }
}

/** Starts a Node script that can use the built package. */
export function startScript(code, { flags = [], ...options } = {}) {
  return startProcess(process.execPath, [...flags, '--input-type=module', '-e', withImports(code)], options)
}

/** Runs a Node script with `input` as its standard input, and resolves to its output and exit status. */
export function runScript(code, { input = '', ...options } = {}) {
  const { child, done } = startScript(code, options)
  child.stdin.on('error', () => {}).end(input)
  return done
}

/** Runs a shell command line, in which the command `script` runs `code` with Node. */
export function runInShell(line, code, options = {}) {
  const env = { ...options.env, NODE: process.execPath, CODE: withImports(code) }
  return startProcess('sh', ['-c', `script() { "$NODE" --input-type=module -e "$CODE"; }; ${line}`], {
    ...options,
    env,
  }).done
}

/** The result of a process that printed `stdout` and exited normally. */
export const success = (stdout) => ({ stdout, stderr: '', status: 0, signal: null })
