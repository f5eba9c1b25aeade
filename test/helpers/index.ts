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

/** A folder that is removed after the test. Returns the function that names, and may write, a file in it. */
export function scratch() {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'anyopen-test-')))
  onTestFinished(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }))
  return (name = '', content = undefined) => {
    if (content !== undefined) writeFileSync(join(folder, name), content)
    return join(folder, name)
  }
}

export const read = (path) => readFileSync(path, 'utf8')

export const until = (condition) => vi.waitUntil(condition, { timeout: 20_000, interval: 10 })

/** The error that a promise rejects with. */
export function failure(promise) {
  return promise.then(
    () => Promise.reject(new Error('expected a rejection')),
    (error) => error,
  )
}

/** What an iterable gave, and the error that ended it. */
export async function collect(iterable) {
  const items = []
  try {
    for await (const item of iterable) items.push(item)
    return { items }
  } catch (error) {
    return { items, error }
  }
}

/** Opens a source that gives exactly these chunks. An Error among them is thrown, and a promise awaited. */
export function feed(chunks, options = {}, facts = {}) {
  const rest = [...chunks]
  const read = async () => {
    const chunk = await rest.shift()
    if (chunk instanceof Error) throw chunk
    return chunk === undefined ? null : Buffer.from(chunk)
  }
  return createOpen({ transports: { feed: { modes: ['r'], connect: () => ({ read, facts }) } } })(
    'feed://test',
    options,
  )
}

export const never = new Promise(() => {})

export const chunkSizes = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1, maxLength: 8 })

export function splitInto(bytes, sizes) {
  const chunks = []
  for (let offset = 0; offset < bytes.length; offset += chunks.at(-1).length) {
    chunks.push(bytes.subarray(offset, offset + sizes[chunks.length % sizes.length]))
  }
  return chunks
}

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

/** A script's text, with the built package's names in scope. */
export function withImports(code) {
  const dist = new URL('../../dist/index.js', import.meta.url)
  return `import { open, createOpen, copy, page, redirectStdout, run, sh, command, file, clipboard } from '${dist}'\n${code}`
}

export function startProcess(program, args, options = {}) {
  const child = spawn(program, args, { ...options, env: { ...process.env, ...options.env } })
  onTestFinished(() => void child.kill('SIGKILL'))
  const output = { stdout: '', stderr: '' }
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => (output[name] += text))
  }
  const done = once(child, 'close').then(([status, signal]) => ({ ...output, status, signal }))
  return { child, output, done }
}

export function startScript(code, { flags = [], ...options } = {}) {
  return startProcess(process.execPath, [...flags, '--input-type=module', '-e', withImports(code)], options)
}

export function runScript(code, { input = '', ...options } = {}) {
  const { child, done } = startScript(code, options)
  child.stdin.on('error', () => {}).end(input)
  return done
}

/** Runs a shell line in which `script` stands for the script. */
export function runInShell(line, code, options = {}) {
  const env = { ...options.env, NODE: process.execPath, CODE: withImports(code) }
  return startProcess('sh', ['-c', `script() { "$NODE" --input-type=module -e "$CODE"; }; ${line}`], {
    ...options,
    env,
  }).done
}

export const success = (stdout) => ({ stdout, stderr: '', status: 0, signal: null })
