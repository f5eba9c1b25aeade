import { existsSync } from 'node:fs'
import { text } from 'node:stream/consumers'
import { finished } from 'node:stream/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import { pathToFileURL } from 'node:url'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { command, CommandError, open, OpenError, sh } from '../../src/index.js'
import * as realPipes from '../../src/system/processes/real-pipes.js'
import * as runtime from '../../src/system/runtime.js'
import {
  collect,
  failure,
  isAlive,
  numbered,
  onLinux,
  read,
  runScript,
  scratch,
  startScript,
  success,
  until,
} from '../helpers/index.js'

const TEN_MB = Buffer.alloc(10_000_000, 'line\n')

// Commands get sockets on macOS, and on Linux without /proc. Workers, Bun and Deno poll their pipes.
// On macOS, all three variants therefore use sockets.
const STDIO_VARIANTS = {
  pipes: () => undefined,
  sockets: () => vi.spyOn(realPipes, 'createPipes').mockResolvedValue(undefined),
  'polled pipes': () => vi.spyOn(runtime, 'canWrapFdInSocket').mockReturnValue(false),
}

describe.each(Object.keys(STDIO_VARIANTS))('over %s', (variant) => {
  const it = (title, body) =>
    test(title, async () => {
      const spy = STDIO_VARIANTS[variant]()
      onTestFinished(() => spy?.mockRestore())
      await body()
    })

  it('no output is lost if the first read happens after the command exits', async () => {
    const reader = await open('|echo hello')
    await sleep(300)
    expect([reader.exitCode, await reader.gets(), await reader.gets()]).toEqual([0, 'hello', null])
  })

  it('a failure is thrown after all the output', async () => {
    const { items, error } = await collect(open('|echo a; printf b; exit 3').lines())
    expect(items).toEqual(['a', 'b'])
    expect([error instanceof CommandError, error instanceof OpenError]).toEqual([true, true])
    expect(error).toMatchObject({
      code: 'ERR_COMMAND_FAILED',
      command: 'echo a; printf b; exit 3',
      exitCode: 3,
      signalCode: null,
      timedOut: false,
    })
  })

  it('a writer sends input to the command, and close() waits for it to exit', async () => {
    const path = scratch()('sorted')
    await open(sh`sort > ${path}`, 'w', (out) => out.puts('b', 'c', 'a'))
    expect(read(path)).toBe('a\nb\nc\n')
  })

  it('if a command stops reading, only its exit code decides whether it failed', async () => {
    const out = await open('|head -1 >/dev/null', 'w', (writer) => {
      writer.write(TEN_MB)
      return writer
    })
    expect(out.signal.aborted).toBe(true)
    await expect(open('|exit 7', 'w', (writer) => writer.write(TEN_MB))).rejects.toMatchObject({
      exitCode: 7,
    })
  })

  it('the command of an aborted writer never sees end-of-file', async () => {
    const at = scratch()
    const out = await open(`|(trap '' TERM; touch ready; cat; touch finished) | cat`, 'w', { cwd: at() })
    await until(() => existsSync(at('ready')))
    await out.abort()
    expect(existsSync(at('finished'))).toBe(false)
  })

  it('r+ can alternate between writing and reading', async () => {
    const answers = await open('|while read -r n; do echo $((n * 2)); done', 'r+', async (doubler) => {
      const ask = (n) => doubler.puts(n).then(() => doubler.gets())
      return [await ask(1), await ask(21)]
    })
    expect(answers).toEqual(['2', '42'])
  })

  it('stderr can be merged, captured or ignored', async () => {
    const noisy = '|echo a; echo b >&2; echo c'
    expect(await open(noisy, { stderr: 'merge' }).text()).toBe('a\nb\nc\n')
    expect(await open(noisy, { stderr: 'ignore' }).text()).toBe('a\nc\n')
    const error = await failure(open('|seq 100000 >&2; exit 1', { stderr: 'capture' }).text())
    expect([error.stderr.length, error.stderr.slice(-7), error.message.slice(-6)]).toEqual([
      65_536,
      '100000\n',
      '100000',
    ])
  })

  it('pid and signalCode belong to the command itself', async () => {
    const reader = await open('|echo $$; printf half; kill -KILL $$')
    expect(await collect(reader.lines())).toMatchObject({
      items: [String(reader.pid)],
      error: { signalCode: 'SIGKILL', exitCode: null },
    })
    await expect(open('|exit 137').text()).rejects.toMatchObject({ signalCode: null, exitCode: 137 })
  })
})

describe('starting', () => {
  test('a missing program is reported as not found', async () => {
    await expect(open('|no-such-program', { stderr: 'ignore' }).text()).rejects.toThrow(
      /`no-such-program` .*not found/,
    )
    const error = await failure(open(command('no-such-program')))
    expect([error instanceof CommandError, error.message]).toEqual([
      true,
      expect.stringContaining('not found'),
    ])
  })

  test('the error for a missing pbpaste suggests open(clipboard)', async () => {
    await expect(open('|pbpaste', { env: { PATH: '/nowhere' }, stderr: 'ignore' }).text()).rejects.toThrow(
      'open(clipboard)',
    )
  })

  test('the cwd, env and shell options are applied', async () => {
    const at = scratch()
    expect(await open('|pwd -P', { cwd: pathToFileURL(at()) }).text()).toBe(`${at()}\n`)
    await expect(open('|pwd', { cwd: at('missing') })).rejects.toThrow(/cwd.*not a directory/)
    const lines = await open(command('env'), {
      env: { 'my.name': 'a b', IFS: ':', HOME: undefined },
    }).readLines()
    expect(lines).toEqual(expect.arrayContaining(['my.name=a b', 'IFS=:', `PATH=${process.env.PATH}`]))
    expect(lines.filter((line) => line.startsWith('HOME='))).toEqual([])
    expect(await open('|echo {a,b}', { shell: 'bash' }).text()).toBe('a b\n')
  })

  test('a command inherits stdin and stderr when read from, and stdout when written to', async () => {
    const code = `const text = await open('|cat; echo note >&2').text(); await open('|tr a-z A-Z', 'w', (out) => out.print(text))`
    expect(await runScript(code, { input: 'abc' })).toMatchObject({ stdout: 'ABC', stderr: 'note\n' })
  })

  test('a command can open /dev/stdin, /dev/stdout and /dev/stderr', async ({ skip }) => {
    skip(!onLinux, 'needs real pipes, which commands get only on Linux')
    const path = scratch()('out')
    await open(sh`cat /dev/stdin > ${path}`, 'w', (out) => out.print('in'))
    expect(read(path)).toBe('in')
    expect(await open('|echo x > /dev/stdout').text()).toBe('x\n')
    await expect(open('|echo x > /dev/stderr; false', { stderr: 'capture' }).text()).rejects.toMatchObject({
      stderr: 'x\n',
    })
  })
})

describe('the exit status', () => {
  test('check lists the exit codes to accept', async () => {
    expect(
      await open('|exit 9', { check: false }, async (reader) => [await reader.text(), reader.exitCode]),
    ).toEqual(['', 9])
    expect(await open('|exit 1', { check: [0, 1] }).text()).toBe('')
    await expect(open('|exit 2', { check: [0, 1] }).text()).rejects.toMatchObject({ exitCode: 2 })
  })

  test('reading to the end waits for the exit status', async () => {
    await expect(text(await open('|exec >&-; sleep 0.1; exit 4'))).rejects.toMatchObject({ exitCode: 4 })
  })

  test.each([
    ['(exit 3) | cat', 3],
    ['yes | head -1', 0],
    ['cd / && yes | head -1 # a && b', 0],
    ["yes | awk '1 && NR > 1 { exit }'", 0],
    ['(exit 3) | yes | head -1', 3],
    ['false | cat || true', 0],
    ['yes | head -1 && echo skipped', 141],
  ])('pipefail: %s gives %i', async (script, status) => {
    const statusWith = (options) =>
      open(`|${script}`, options)
        .text()
        .then(
          () => 0,
          (error) => error.exitCode,
        )
    expect([await statusWith({}), await statusWith({ pipefail: true })]).toEqual([0, status])
  })

  test.each(['(exit 141)', '(false | yes | head -1)'])(
    'pipefail does not mistake %s for a harmless SIGPIPE',
    async (script) => {
      await expect(open(`|${script}`, { pipefail: true }).text()).rejects.toMatchObject({ exitCode: 141 })
    },
  )

  test('a failure that has not been thrown yet is reported by close() or the next write', async () => {
    const reader = await open('|exit 3')
    const out = await open('|exit 4', 'w')
    await until(() => reader.exitCode && out.exitCode)
    await expect(reader.close()).rejects.toMatchObject({ exitCode: 3 })
    out.puts('x')
    await expect(out.flush()).rejects.toMatchObject({ exitCode: 4 })
  })

  test('timeout kills the command and throws, even with check: false', async () => {
    const { items, error } = await collect(
      open('|echo a; sleep 30 | cat', { timeout: 300, check: false }).lines(),
    )
    expect([items, error.timedOut, error.message]).toEqual([['a'], true, expect.stringContaining('300 ms')])
    await expect(open('|sleep 30', 'w', { timeout: 50 }, () => {})).rejects.toMatchObject({ timedOut: true })
  })

  test('a command that exited in time does not time out because its reader is slow', async () => {
    const reader = await open('|echo a', { timeout: 500 })
    await sleep(700)
    expect(await reader.text()).toBe('a\n')
  })
})

describe('stopping', () => {
  test('closing an endless command early ends it silently with SIGPIPE', async ({ skip }) => {
    skip(!onLinux, 'needs real pipes, which commands get only on Linux')
    const code = `const yes = await open('|exec yes'); console.log(await yes.gets()); await yes.close(); console.log(yes.signalCode)`
    expect(await runScript(code)).toEqual(success('y\nSIGPIPE\n'))
  })

  test('closing early is not an error, even if the command has failed', async () => {
    expect(
      await open('|echo a; exit 3', (reader) => until(() => reader.exitCode).then(() => reader.gets())),
    ).toBe('a')
  })

  test('closing early kills every process in the pipeline', async () => {
    const at = scratch()
    const spec = sh`sh -c 'echo $$ > tail; exec tail -f log' | sh -c 'echo $$ > cat; exec cat | cat' | sh -c 'cat; sleep 30'`
    at('log', 'first\n')
    const reader = await open(spec, { cwd: at() })
    expect(await reader.gets()).toBe('first')
    const pids = [reader.pid, Number(read(at('tail'))), Number(read(at('cat')))]
    expect(pids.filter(isAlive)).toEqual(pids)
    await reader.close()
    expect(pids.filter(isAlive)).toEqual([])
  })

  test('after an early close, a command gets time to exit on its own', async () => {
    const path = scratch()('done')
    await open(sh`echo a; sleep 0.1; touch ${path}`, (reader) => reader.gets())
    expect(existsSync(path)).toBe(true)
  })

  test('a process that ignores SIGTERM is killed, even after its parent has exited', async () => {
    const reader = await open(`|sh -c 'trap "" TERM; echo $$; sleep 30' | cat`)
    const pid = Number(await reader.gets())
    await reader.abort()
    expect(isAlive(pid)).toBe(false)
  })

  test.each(['r', 'w', 'r+'])('a daemon is neither awaited nor killed (%s)', async (mode) => {
    const path = scratch()('pid')
    await open(sh`sleep 30 & echo $! > ${path}`, mode, { stderr: 'capture' }, () => {})
    const pid = Number(read(path))
    expect(isAlive(pid)).toBe(true)
    process.kill(pid)
  })

  test('a daemon can keep writing to a captured stderr', async () => {
    const at = scratch()
    await open(
      '|(until [ -e go ]; do sleep 0.02; done; echo log >&2; touch alive) &',
      'w',
      { stderr: 'capture', cwd: at() },
      () => {},
    )
    at('go', '')
    expect(await until(() => existsSync(at('alive')))).toBe(true)
  })

  test('commands are killed when the script exits', async () => {
    const { stdout } = await startScript(
      `console.log(await (await open("|sh -c 'echo $$; exec sleep 30' | cat")).gets()); process.exit()`,
    ).done
    expect(isAlive(Number(stdout))).toBe(false)
  })

  test('out.signal tells a producer that the command has stopped reading', async () => {
    const produce = async (out) => {
      while (!out.signal.aborted) await out.puts('y')
      return 'stopped'
    }
    expect(await open('|head -1 >/dev/null', 'w', produce)).toBe('stopped')
  })
})

describe('r+', () => {
  test('end() ends the input while reading continues', async () => {
    const sort = await open('|sort', 'r+')
    sort.puts('b', 'a')
    expect(await sort.end().readLines()).toEqual(['a', 'b'])
    await sort.close()
  })

  test('close() is not blocked by unread output, and checks the exit status', async () => {
    await expect(open('|cat; exit 5', 'r+', (cat) => void cat.write(TEN_MB))).rejects.toMatchObject({
      exitCode: 5,
    })
    const writeOnly = (cat) => {
      cat.write(TEN_MB)
      return 'done'
    }
    expect(await open('|cat', 'r+', { maxBuffer: 100 }, writeOnly)).toBe('done')
  })

  test.each([(cat) => cat.text(), text, async (cat) => `${(await collect(cat.lines())).items.join('\n')}\n`])(
    'a read in progress during close() gets all the output (%#)',
    async (consume) => {
      const lines = numbered(100_000)
      const cat = await open('|cat', 'r+')
      const reading = consume(cat)
      cat.puts(lines)
      await cat.close()
      expect((await reading) === `${lines.join('\n')}\n`).toBe(true)
    },
  )

  test('a large write before the first read does not deadlock', async () => {
    const echo = async (cat) => {
      await cat.print('x'.repeat(5_000_000))
      const echoed = await cat.end().text()
      return echoed.length
    }
    expect(await open('|cat', 'r+', echo)).toBe(5_000_000)
    await expect(open('|cat', 'r+', { maxBuffer: 1000 }, echo)).rejects.toMatchObject({
      code: 'ERR_TOO_LARGE',
    })
  })

  test('an error listener for the writable side does not suppress a failed exit status', async () => {
    const block = async (duplex) => {
      await finished(duplex.resume().end('x'), { readable: false })
      await until(() => duplex.closed)
    }
    await expect(open('|cat; exit 3', 'r+', block)).rejects.toMatchObject({ exitCode: 3 })
  })

  test('a failure is thrown after all the output, even while writing', async () => {
    const duplex = await open('|echo a; exit 2', 'r+')
    await until(() => duplex.exitCode)
    await duplex.puts('dropped').then(() => duplex.flush())
    expect(await collect(duplex.lines())).toMatchObject({ items: ['a'], error: { exitCode: 2 } })
  })
})
