// Running a command must not interfere with the script that runs it.
import { execFileSync } from 'node:child_process'
import { getEventListeners } from 'node:events'
import { expect, onTestFinished, test, vi } from 'vitest'
import { command, open } from '../../src/index.js'
import {
  failure,
  isAlive,
  onLinux,
  read,
  runInShell,
  runScript,
  scratch,
  success,
  withImports,
} from '../helpers/index.js'

test("a worker that exits does not close the main thread's files", async () => {
  const at = scratch()
  at(
    'worker.mjs',
    withImports(`import { parentPort } from 'node:worker_threads'
    await run('|mkfifo fifo'); await Promise.all([open('fifo').text(), open('fifo', 'w', (out) => out.puts())])
    await open('|cat', 'r+', { stderr: 'capture' }, (cat) => cat.puts()); await open('|echo x').text()
    parentPort.once('message', () => {}).postMessage('done')`),
  )
  const code = `import { once } from 'node:events'; import fs from 'node:fs'; import { Worker } from 'node:worker_threads'
    const worker = new Worker('./worker.mjs', { execArgv: [] }); await once(worker, 'message')
    const files = Array.from({ length: 16 }, () => fs.openSync('worker.mjs'))
    worker.postMessage('end'); await once(worker, 'exit')
    console.log(files.every((fd) => fs.fstatSync(fd).isFile()))`
  expect(await runScript(code, { cwd: at() })).toEqual(success('true\n'))
})

test("environment values never appear in a process's arguments", async () => {
  // Without real pipes, stderr is merged by a shell, which may drop a variable with a hyphen in its name.
  const name = onLinux ? 'INPUT_API-TOKEN' : 'INPUT_API_TOKEN'
  const code = `import { subscribe } from 'node:diagnostics_channel'
    const children = []; subscribe('child_process', (message) => children.push(message.process))
    const env = { '${name}': 'hush' }
    console.log(await open(command('printenv', ['${name}']), { env, stderr: 'merge' }).text() + await open('|true', { env }).text())
    console.log(children.length > 1, children.some((child) => child.spawnargs.join().includes('hush')))`
  expect(await runScript(code)).toEqual(success('hush\n\ntrue false\n'))
})

test.each(['on', 'once', 'prependOnceListener'])(
  'a signal handler added with %s, before or during a command, stays in control',
  async (method) => {
    const addHandler = `process.${method}('SIGTERM', () => setTimeout(() => out.close().then(() => clearInterval(alive)), 50));`
    for (const [before, during] of [
      [addHandler, ''],
      ['', addHandler],
    ]) {
      const code = `${before} const out = await open('|sort', 'w'); ${during}
      const alive = setInterval(() => {}, 1000); await out.puts('b', 'a'); process.kill(process.pid, 'SIGTERM')`
      expect(await runScript(code)).toEqual(success('a\nb\n'))
    }
  },
)

test('a signal kills commands again after the last handler is removed', async () => {
  const code = `const sleeper = await open('|echo $$; exec sleep 30'); console.log(await sleeper.gets())
    process.once('SIGTERM', () => process.kill(process.pid, 'SIGTERM')); process.kill(process.pid, 'SIGTERM'); await sleeper.text()`
  const { stdout, signal } = await runScript(code)
  expect([signal, isAlive(Number(stdout))]).toEqual(['SIGTERM', false])
})

test('process.emit and process.reallyExit are not patched', async () => {
  const code = `const before = [process.emit, process.reallyExit]
    await open('|cat', 'w', () => console.log(process.emit === before[0], process.reallyExit === before[1]))`
  expect(await runScript(code)).toEqual(success('true true\n'))
})

test('with too few file descriptors, each command either works or reports EMFILE', async ({ skip }) => {
  skip(!onLinux, 'needs xz, and real pipes: with sockets, the failed spawns also print warnings')
  const code = `await open('|true').text(); await open('|true | xz').text()
    const specs = Array.from({ length: 100 }, (_, n) => (n % 4 ? '|echo a' : '|echo a | xz'))
    const results = await Promise.allSettled(specs.map((spec) => open(spec).text()))
    console.log([...new Set(results.map(({ value, reason }) => value ?? /EMFILE/.exec(reason.message)?.[0] ?? reason.stack))].sort().join())`
  expect(await runInShell('ulimit -n 64; script', code)).toEqual(
    success(expect.stringMatching(/^EMFILE(,a\n)?\n$/)),
  )
})

test.each(['-', '/dev/stdin'])(
  'a command does not consume stdin while %s is open, but inherits it again afterward',
  async (spec) => {
    const count = `let count = 0; for await (const line of open('${spec}').lines()) if (++count === 1) await open('|cat').text(); console.log(count)`
    expect(await runInShell('seq 100000 | script', count)).toEqual(success('100000\n'))
    const after = `await open('${spec}', () => {}); await run('|cat')`
    expect(await runInShell('echo a | script', after)).toEqual(success('a\n'))
  },
)

test('an unreported failure gives a warning and exit code 1, but a caught or aborted one does not', async () => {
  expect(await runScript("await open('|sleep 0.1; exit 1')")).toMatchObject({
    stderr: expect.stringContaining('exit code 1'),
    status: 1,
  })
  const code =
    "await open('|true'); await open('|exit 1').text().catch(() => {}); await (await open('|exit 1')).abort()"
  expect(await runScript(code)).toEqual(success(''))
})

test('a process that cannot be signaled is not waited for, and is reported as still running', async () => {
  const { kill } = process
  const reader = await open(command('sleep', [30]), { timeout: 100 })
  const spy = vi.spyOn(process, 'kill').mockImplementation(() => {
    throw Object.assign(new Error('kill EPERM'), { code: 'EPERM' })
  })
  onTestFinished(() => {
    spy.mockRestore()
    kill(reader.pid)
  })
  expect(await failure(reader.text())).toMatchObject({
    timedOut: true,
    message: expect.stringContaining('is still running'),
  })
  const name = onLinux
    ? read(`/proc/${reader.pid}/comm`)
    : execFileSync('ps', ['-o', 'ucomm=', '-p', String(reader.pid)], { encoding: 'utf8' })
  expect(name.trim()).toBe('sleep')
})

test('handles that share an AbortSignal add only one listener to it', async () => {
  const controller = new AbortController()
  const readers = await Promise.all(
    Array.from({ length: 12 }, () => open('/dev/zero', { signal: controller.signal })),
  )
  expect(getEventListeners(controller.signal, 'abort')).toHaveLength(1)
  controller.abort()
  expect(readers.every((reader) => reader.destroyed)).toBe(true)
})

test('a shell skips the startup files that sh would skip, and passes BASH_ENV to its commands', async () => {
  const at = scratch()
  const env = { HOME: at(), BASH_ENV: at('.bashrc', 'echo noise'), SHLVL: undefined, SSH_CLIENT: 'a' }
  const code = `await run('|printenv BASH_ENV', { pipefail: true }); await run('|echo a; :', { shell: 'bash', env: { BASH_ENV: undefined } })`
  expect(await runScript(code, { env })).toEqual(success(`${at('.bashrc')}\na\n`))
})
