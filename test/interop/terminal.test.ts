import { execFileSync } from 'node:child_process'
import { existsSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { expect, onTestFinished, test } from 'vitest'
import { exampleCommand } from '../helpers/examples.js'
import { isAlive, read, root, scratch, until, withImports } from '../helpers/index.js'

const PRINT_500_LINES = 'for (let n = 0; n < 500; n++) console.log(`line ${n}`);'
const WAIT = 'await new Promise((resolve) => setTimeout(resolve, 60_000));'

/** Runs a script in its own tmux server, on a terminal with 80 columns and 24 rows. */
function onTerminal(code, line = `${process.execPath} script.mjs`) {
  const at = scratch()
  const tmux = (...args) =>
    execFileSync('tmux', ['-S', at('socket'), '-f', '/dev/null', ...args], { encoding: 'utf8' })
  at(
    'script.mjs',
    withImports(`import fs from 'node:fs'; fs.writeFileSync('pid', String(process.pid));\n${code}`),
  )
  at(
    'run.sh',
    `trap : INT; stty -a > before; ${line}; code=$?; stty -a > after; echo $code > code; mv code status; sleep 60`,
  )
  tmux('new-session', '-d', '-x', '80', '-y', '24', '-c', at(), 'sh', 'run.sh')
  onTestFinished(() => void tmux('kill-server'))
  const screen = (...flags) => tmux('capture-pane', '-p', ...flags).trimEnd()
  return {
    at,
    screen,
    pid: () => Number(read(at('pid'))),
    press: (...keys) => tmux('send-keys', ...keys),
    shows: (pattern) => until(() => pattern.test(screen())),
    /** Presses the space bar until the screen matches. */
    scrollTo: (pattern) =>
      until(() => {
        tmux('send-keys', 'Space')
        return pattern.test(screen())
      }),
    running: () => !existsSync(at('status')),
    /** Waits for the script to exit, checks that the terminal settings were restored, and returns the exit code. */
    async status() {
      await until(() => existsSync(at('status')))
      expect(read(at('after'))).toBe(read(at('before')))
      return Number(read(at('status')))
    },
  }
}

const PROMPT = /line 22\n:$/

test('the example opens in less, scrolls, and waits for the user', async () => {
  const terminal = onTerminal('', `(cd ${root} && ${exampleCommand('pager').join(' ')})`)
  await terminal.shows(/^0: hello world\n[^]*22: hello world\n:$/)
  terminal.press('G')
  await terminal.shows(/499: hello world\n\(END\)$/)
  expect(terminal.running()).toBe(true)
  terminal.press('q')
  expect(await terminal.status()).toBe(0)
})

test('short output needs no key press, and colors, isTTY and columns are preserved', async () => {
  const terminal = onTerminal(`await page(() => console.log(process.stdout.isTTY, process.stdout.columns))`)
  expect(await terminal.status()).toBe(0)
  expect(terminal.screen('-e')).toContain('\x1b[33mtrue')
  expect(terminal.screen()).toBe('true 80')
})

test('on a terminal, the stderr of the script and of its commands reaches the pager in order', async () => {
  const code = `await page(async () => { console.log('a'); console.error('b'); await open('|echo c; echo d >&2', 'w', () => {}); await open('|echo e >&2').text() }, { pager: 'sed s/^/-/' })`
  const terminal = onTerminal(code)
  expect([await terminal.status(), terminal.screen()]).toEqual([0, '-a\n-b\n-c\n-d\n-e'])
})

test.each(["PAGER=''", 'PAGER=cat', 'PAGER=nowhere'])(
  'with %s, all output is printed without waiting for a key',
  async (setting) => {
    const terminal = onTerminal(
      `await page(() => { ${PRINT_500_LINES} })`,
      `${setting} ${process.execPath} script.mjs`,
    )
    expect(await terminal.status()).toBe(0)
    const lines = terminal.screen('-S', '-').split('\n')
    const warnings = setting.includes('nowhere') ? ["warning: the pager 'nowhere' was not found"] : []
    expect([lines.slice(0, -500), lines.at(-1)]).toEqual([warnings, 'line 499'])
  },
)

test('more is used if less is not installed', async () => {
  const terminal = onTerminal(
    `await page(() => { ${PRINT_500_LINES} })`,
    `mkdir bin; ln -s "$(command -v more)" bin; PATH=$PWD/bin ${process.execPath} script.mjs`,
  )
  await terminal.shows(/--More--$/)
  terminal.press('q')
  expect(await terminal.status()).toBe(0)
})

test('an endless loop shows its first screen in constant memory, and exitOnQuit ends it', async () => {
  const terminal = onTerminal(
    'await page(() => { for (let n = 0; ; n++) console.log(`line ${n}`) }, { exitOnQuit: true })',
  )
  await terminal.shows(PROMPT)
  const residentKb = () => Number(/VmRSS:\s*(\d+)/.exec(read(`/proc/${terminal.pid()}/status`))[1])
  await until(() => /pipe_w/.test(read(`/proc/${terminal.pid()}/wchan`)))
  const before = residentKb()
  await sleep(1000)
  expect(residentKb() - before).toBeLessThan(2000)
  terminal.press('q')
  expect(await terminal.status()).toBe(0)
})

test('quitting silently ends a block that awaits puts()', async () => {
  const terminal = onTerminal(
    'console.log("gave", await page(async (out) => { for (let n = 0; ; n++) await out.puts(`line ${n}`) }))',
  )
  await terminal.shows(PROMPT)
  terminal.press('q')
  expect(await terminal.status()).toBe(0)
  expect(terminal.screen()).toMatch(/line 22\ngave undefined$/)
})

test.each([
  ['a throw', `await page(() => { ${PRINT_500_LINES} throw new Error('the' + 'error') })`, 1],
  [
    'an uncaught exception',
    `await page(async () => { ${PRINT_500_LINES} setImmediate(() => { throw new Error('the' + 'error') }); ${WAIT} })`,
    1,
  ],
  ['process.exit(3)', `await page(() => { ${PRINT_500_LINES} process.exit(3) })`, 3],
  ['the end of a script with no block', `await page(); ${PRINT_500_LINES}`, 0],
])('the script waits for the pager after %s', async (_, code, status) => {
  const terminal = onTerminal(code)
  await terminal.shows(PROMPT)
  terminal.press('G')
  await terminal.shows(/line 499\n\(END\)$/)
  expect([terminal.running(), terminal.screen('-S', '-').includes('theerror')]).toEqual([true, false])
  terminal.press('q')
  expect([await terminal.status(), terminal.screen().includes('theerror')]).toEqual([status, status === 1])
})

test.each([
  ['Ctrl-C', `${PRINT_500_LINES} ${WAIT}`, 130],
  ['Ctrl-C', PRINT_500_LINES, 130],
  ['Ctrl-C', 'for (let n = 0; ; n++) console.log(`line ${n}`)', 130],
  ['SIGTERM', `${PRINT_500_LINES} ${WAIT}`, 143],
  ['SIGTERM', 'for (let n = 0; ; n++) await out.puts(`line ${n}`)', 143],
])('the script waits for the pager after %s (%#)', async (signal, block, status) => {
  const terminal = onTerminal(`await page(async (out) => { ${block} })`)
  await terminal.shows(PROMPT)
  if (signal === 'SIGTERM') process.kill(terminal.pid(), signal)
  else terminal.press('C-c')
  await terminal.scrollTo(/line [3-9]\d/)
  expect(isAlive(terminal.pid())).toBe(true)
  terminal.press('q')
  expect(await terminal.status()).toBe(status)
})

test('|less can use the terminal without page()', async () => {
  const terminal = onTerminal(
    "await open('|less', 'w', (out) => { for (let n = 0; n < 500; n++) out.puts(`line ${n}`) })",
  )
  await terminal.shows(PROMPT)
  terminal.press('q')
  expect(await terminal.status()).toBe(0)
})

test('a command can read the keyboard, and Ctrl-C ends both it and the script', async () => {
  const terminal = onTerminal("await open('|read -r word; echo $$ $word; sleep 60').eachLine(console.log)")
  terminal.press('typed', 'Enter')
  await terminal.shows(/\d+ typed/)
  terminal.press('C-c')
  expect([await terminal.status(), isAlive(Number(/(\d+) typed/.exec(terminal.screen())[1]))]).toEqual([
    130,
    false,
  ])
})

test.each(['-', '/dev/tty'])('%s reads a typed line, and the script exits', async (spec) => {
  const terminal = onTerminal(`console.log('got', await open('${spec}', (input) => input.gets()))`)
  terminal.press('typed', 'Enter')
  expect([await terminal.status(), terminal.screen()]).toEqual([0, 'typed\ngot typed'])
})

test('output that is redirected from a terminal has no colors', async () => {
  const terminal = onTerminal(
    `await redirectStdout('out', () => console.log(1)); console.log(process.stdout.isTTY)`,
  )
  expect([await terminal.status(), read(terminal.at('out')), terminal.screen()]).toEqual([0, '1\n', 'true'])
})

test('a second Ctrl-C does not make the script exit before the pager', async () => {
  const terminal = onTerminal(`await page(() => { ${PRINT_500_LINES} })`)
  await terminal.shows(PROMPT)
  for (const line of [/line [3-9]\d/, /line 1\d\d/, /line 2\d\d/]) {
    terminal.press('C-c')
    await terminal.scrollTo(line)
  }
  expect(terminal.running()).toBe(true)
  terminal.press('q')
  expect(await terminal.status()).toBe(130)
})

test('after the user quits, commands still run and stderr goes to the terminal', async () => {
  const terminal = onTerminal(`await page(async (out) => { ${PRINT_500_LINES}
    while (!out.signal.aborted) await new Promise((resolve) => setTimeout(resolve, 10))
    await open('|echo dropped; echo note >&2; cat > saved', 'w', (saving) => saving.print('data'))
    console.error(await open('|echo more >&2; echo read').text()) })`)
  await terminal.shows(PROMPT)
  terminal.press('q')
  expect([await terminal.status(), read(terminal.at('saved'))]).toEqual([0, 'data'])
  expect(terminal.screen()).toMatch(/line 22\nnote\nmore\nread$/)
})

test("colors are shown regardless of the user's LESS variable", async () => {
  const terminal = onTerminal('await page(() => console.log(1))', `LESS=-j10 ${process.execPath} script.mjs`)
  await terminal.shows(/END/)
  expect([terminal.screen().includes('ESC'), terminal.screen('-e')]).toEqual([
    false,
    expect.stringContaining('\x1b[33m1'),
  ])
  terminal.press('q')
  expect(await terminal.status()).toBe(0)
})
