import { execFileSync } from 'node:child_process'
import { closeSync, constants, mkdtempSync, openSync, readSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import type { Socket } from 'node:net'
import { codeOf } from '../../errors.js'
import { atExit } from '../lifetime/exit.js'
import { toolPath } from '../processes/programs.js'
import { spawnChild } from '../processes/spawn.js'
import { setChildRef } from '../runtime.js'
import { blockingCapture } from '../stdio/blocking.js'
import { captureStdout } from '../stdio/stdout.js'
import { now, setImmediate } from '../timers.js'
import { firstWordOf, type StartPager } from './pager.js'

// Runs the pager ($1, whose first word is $2) and outlives Ctrl-C. If the pager is missing or fails, the rest
// is shown plainly. At the end it says on descriptor 3 whether Ctrl-C was pressed, and on 4 that it has ended.
// The text comes through cat, as macOS never tells a pager that polls a named FIFO that it was closed.
const SUPERVISOR = `
cat() { PATH=$PATH:/usr/bin:/bin command cat; }
trap : INT QUIT TERM
(trap '' INT QUIT TERM; cat) 2>/dev/null 3>&- 4>&- | {
  trap 'interrupted=1' INT
  trap : QUIT TERM
  interrupted=
  if [ "$2" ] && ! command -v -- "$2" >/dev/null; then
    printf "warning: the pager '%s' was not found\\n" "$2" >&2
    cat
  else
    (trap : INT QUIT; unset -f cat; eval "$1") 3>&- 4>&-
    code=$?
    if [ -z "$interrupted" ] && [ $code -gt 0 ] && [ $code -lt 128 ]; then
      [ $code -ge 126 ] || printf "warning: the pager '%s' failed with exit code %s\\n" "$1" $code >&2
      cat
    fi
  fi
  echo "\${interrupted:-0}" >&3
  echo >&4
}`

// How long output may be dropped, in milliseconds, before the script is taken to be in a loop that never yields.
const STUCK_AFTER = 200

export const startPosixPager: StartPager = async (command, env) => {
  const { text, done } = makeFifos()
  const gone = new AbortController()
  let quitAt: number | undefined
  let verdict: boolean | undefined
  let ended = false
  const supervisor = await spawnChild(
    { program: '/bin/sh', args: ['-c', SUPERVISOR, 'sh', command, firstWordOf(command) ?? ''] },
    { stdio: [text.reader, 'inherit', 'inherit', done.writer, 'pipe'], env: { ...process.env, ...env } },
    (child, exited) => {
      const notices = child.stdio[4] as Socket
      for (const event of ['data', 'close']) notices.on(event, () => ended || gone.abort())
      // A script that runs out of work closes its writer, and waits then.
      for (const holder of [child, notices]) holder.unref()
      return { child, exited }
    },
  )
    .catch((error: unknown) => {
      for (const fd of [text.writer, done.reader]) closeSync(fd)
      throw error
    })
    .finally(() => [text.reader, done.writer].forEach((fd) => closeSync(fd)))

  const restore = captureStdout({
    ...blockingCapture(text.writer, gone.signal, onRefusal),
    takesStderr: process.stderr.isTTY,
  })
  const hook = atExit(() => {
    endText()
    waitForPager()
  })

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
      quitAt = now()
      setImmediate(() => (quitAt = Infinity))
    }
    if (now() - quitAt < STUCK_AFTER) return
    quitAt = Infinity
    const interrupted = waitForPager()
    hook.releaseNow()
    if (interrupted) process.kill(process.pid, 'SIGINT')
  }

  return {
    async close() {
      endText()
      setChildRef(supervisor.child, true)
      await supervisor.exited
      await hook.release()
      closeSync(done.reader)
    },
  }
}

/** Two pipes that can block: one for the text, and one that only the supervisor holds open. */
function makeFifos(): Record<'text' | 'done', { reader: number; writer: number }> {
  const folder = mkdtempSync(join(tmpdir(), 'anyopen-'))
  try {
    execFileSync('mkfifo', ['text', 'done'], { cwd: folder, env: { PATH: toolPath() }, stdio: 'ignore' })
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
