import { closeSync, constants, mkdtempSync, openSync, readSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { execa, execaSync } from 'execa'
import { onExit } from 'signal-exit'
import { codeOf } from '../errors.js'
import { ignore } from '../system/promises.js'
import { captureStdout } from '../transports/stdout.js'
import { blockingCapture, type Screen } from './screen.js'

// Runs the pager ($1, whose first word is $2) and outlives Ctrl-C. If the pager is missing or fails, the rest
// is shown plainly. At the end it says on descriptor 3 whether Ctrl-C was pressed.
const SUPERVISOR = `
trap 'interrupted=1' INT
trap : QUIT TERM
if [ "$2" ] && ! command -v -- "$2" >/dev/null; then
  printf "warning: the pager '%s' was not found\\n" "$2" >&2
  cat
else
  (trap : INT QUIT; eval "$1") 3>&-
  code=$?
  if [ -z "$interrupted" ] && [ $code -gt 0 ] && [ $code -lt 128 ]; then
    [ $code -ge 126 ] || printf "warning: the pager '%s' failed with exit code %s\\n" "$1" $code >&2
    cat
  fi
fi
echo "\${interrupted:-0}" >&3`

// How long output may be dropped, in milliseconds, before the script is taken to be in a loop that never yields.
const STUCK_AFTER = 200
const HELD_OFF = ['SIGINT', 'SIGQUIT', 'SIGTERM']

/** Starts a pager on the terminal, and sends standard output to it. */
export async function startPager(command: string, env: Record<string, string>): Promise<Screen> {
  const { text, done } = makeFifos()
  const firstWord = /^[\w./+-]+(?=\s|$)/.exec(command)?.[0] ?? ''
  const supervisor = execa('/bin/sh', ['-c', SUPERVISOR, 'sh', command, firstWord], {
    stdio: [text.reader, 'inherit', 'inherit', done.writer] as never,
    env,
    cleanup: false,
    reject: false,
  })
  for (const fd of [text.reader, done.writer]) closeSync(fd)
  if (supervisor.pid === undefined) {
    for (const fd of [text.writer, done.reader]) closeSync(fd)
    throw (await supervisor).cause
  }
  // A script that runs out of work closes its writer, and waits then.
  supervisor.unref()

  const gone = new AbortController()
  let quitAt: number | undefined
  let verdict: boolean | undefined
  let ended = false
  const restore = captureStdout({
    ...blockingCapture(text.writer, gone.signal, onRefusal),
    takesStderr: process.stderr.isTTY,
  })
  const removeExitHook = onExit(() => {
    // The handlers are gone by now, and a second Ctrl-C would leave the pager behind.
    for (const signal of HELD_OFF) process.on(signal, ignore)
    endText()
    waitForPager()
    for (const signal of HELD_OFF) process.off(signal, ignore)
  })
  void supervisor.then(() => ended || gone.abort())

  function endText(): void {
    if (ended) return
    ended = true
    restore()
    closeSync(text.writer)
  }

  /** Blocks until the pager has ended, and tells whether Ctrl-C was pressed. */
  function waitForPager(): boolean {
    const word = Buffer.alloc(1)
    while (verdict === undefined) {
      try {
        verdict = readSync(done.reader, word) === 1 && word.toString() === '1'
      } catch (error) {
        if (codeOf(error) !== 'EINTR') verdict = false
      }
    }
    return verdict
  }

  // Node runs a signal's handlers only from the event loop. In a loop that never yields, ours would swallow
  // Ctrl-C for good, so it is removed, and a Ctrl-C that it has swallowed is sent again.
  function onRefusal(): void {
    gone.abort()
    if (quitAt === undefined) {
      quitAt = performance.now()
      setImmediate(() => (quitAt = Infinity))
    }
    if (performance.now() - quitAt < STUCK_AFTER) return
    quitAt = Infinity
    const interrupted = waitForPager()
    removeExitHook()
    if (interrupted) process.kill(process.pid, 'SIGINT')
  }

  return {
    async close() {
      endText()
      supervisor.ref()
      await supervisor
      removeExitHook()
      closeSync(done.reader)
    },
  }
}

/** Two pipes that can block: one for the text, and one that only the supervisor holds open. */
function makeFifos(): Record<'text' | 'done', { reader: number; writer: number }> {
  const folder = mkdtempSync(join(tmpdir(), 'anyopen-'))
  try {
    execaSync('mkfifo', ['text', 'done'], { cwd: folder, env: { PATH: `${process.env.PATH}:/usr/bin:/bin` } })
    return { text: openEnds(join(folder, 'text')), done: openEnds(join(folder, 'done')) }
  } finally {
    rmSync(folder, { recursive: true })
  }
}

function openEnds(path: string): { reader: number; writer: number } {
  // Opening either end blocks until the other is open, so a reader that does not block stands in.
  const standIn = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK)
  const writer = openSync(path, constants.O_WRONLY)
  const reader = openSync(path, constants.O_RDONLY)
  closeSync(standIn)
  return { reader, writer }
}
