// Runs a pager on POSIX systems, under a small supervisor shell script.
import { execFileSync } from 'node:child_process'
import { closeSync, constants, mkdtempSync, openSync, readSync, rmSync } from 'node:fs'
import type { Socket } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { codeOf } from '../../errors.js'
import { atExit } from '../lifetime/exit.js'
import { toolPath } from '../processes/programs.js'
import { spawnChild } from '../processes/spawn.js'
import { setChildRef } from '../runtime.js'
import { blockingCapture } from '../stdio/blocking.js'
import { captureStdout } from '../stdio/stdout.js'
import { now, setImmediate } from '../timers.js'
import { programOf, type StartPager } from './pager.js'

// This script runs the pager and survives Ctrl-C. $1 is the pager command, and $2 is the program that it starts with.
// If the pager is missing or fails, the script prints the remaining text itself.
//
// When the pager has exited, the script writes to two descriptors:
// - 3 gets 1 if Ctrl-C was pressed, and otherwise 0. We read it synchronously.
// - 4 gets an empty line, which notifies our event loop.
//
// The text goes through cat, because macOS never reports end-of-file to a pager that polls a named FIFO.
const SUPERVISOR_SCRIPT = `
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

// If output is dropped for this long without a turn of the event loop, we assume that the script never yields.
const BUSY_LOOP_TIMEOUT_MS = 200

/** The file descriptors of the two ends of a FIFO. */
interface Fifo {
  reader: number
  writer: number
}

export const startPosixPager: StartPager = async (command, env) => {
  const { input, status } = createFifos()
  const readerGone = new AbortController()
  let inputEnded = false
  // This becomes Infinity once there is no more need to watch for a busy loop.
  let firstDropTime: number | undefined
  let wasInterrupted: boolean | undefined

  const supervisor = await startSupervisor(command, env, { input, status }, () => {
    if (!inputEnded) readerGone.abort()
  })
  const restoreStdout = captureStdout({
    ...blockingCapture(input.writer, readerGone.signal, onDroppedWrite),
    takesStderr: process.stderr.isTTY,
  })
  const exitHook = atExit(() => {
    endInput()
    waitForPagerSync()
  })

  function endInput(): void {
    if (inputEnded) return
    inputEnded = true
    restoreStdout()
    closeSync(input.writer)
  }

  /** Blocks until the pager has exited. */
  function waitForPagerSync(): void {
    wasInterrupted ??= readInterruptedFlag(status.reader)
  }

  // Node runs signal handlers only from the event loop. In a loop that never yields, our handler would swallow
  // Ctrl-C forever. So we remove the handler, and send SIGINT again if it has already swallowed one.
  function onDroppedWrite(): void {
    readerGone.abort()
    if (firstDropTime === undefined) {
      firstDropTime = now()
      setImmediate(() => (firstDropTime = Infinity))
    }
    if (now() - firstDropTime < BUSY_LOOP_TIMEOUT_MS) return
    firstDropTime = Infinity
    waitForPagerSync()
    exitHook.releaseNow()
    if (wasInterrupted) process.kill(process.pid, 'SIGINT')
  }

  return {
    async close() {
      endInput()
      setChildRef(supervisor.child, true)
      await supervisor.exited
      await exitHook.release()
      closeSync(status.reader)
    },
  }
}

/** Closes our copies of the supervisor's ends of the FIFOs. If it fails to start, our own ends are closed too. */
async function startSupervisor(
  command: string,
  env: Record<string, string>,
  { input, status }: Record<'input' | 'status', Fifo>,
  onPagerExit: () => void,
) {
  try {
    return await spawnChild(
      { program: '/bin/sh', args: ['-c', SUPERVISOR_SCRIPT, 'sh', command, programOf(command) ?? ''] },
      { stdio: [input.reader, 'inherit', 'inherit', status.writer, 'pipe'], env: { ...process.env, ...env } },
      (child, exited) => {
        const notifications = child.stdio[4] as Socket
        notifications.on('data', onPagerExit).on('close', onPagerExit)
        // The event loop must be able to become empty. The writer is then closed, and that waits for the pager.
        child.unref()
        notifications.unref()
        return { child, exited }
      },
    )
  } catch (error) {
    closeSync(input.writer)
    closeSync(status.reader)
    throw error
  } finally {
    closeSync(input.reader)
    closeSync(status.writer)
  }
}

/** Blocks until the supervisor reports whether Ctrl-C was pressed. */
function readInterruptedFlag(fd: number): boolean {
  const flag = Buffer.alloc(1)
  for (;;) {
    try {
      const bytesRead = readSync(fd, flag)
      return bytesRead === 1 && flag.toString() === '1'
    } catch (error) {
      if (codeOf(error) !== 'EINTR') return false
    }
  }
}

/** Creates two blocking pipes. `input` carries the text to the pager, and only the supervisor writes to `status`. */
function createFifos(): Record<'input' | 'status', Fifo> {
  const directory = mkdtempSync(join(tmpdir(), 'anyopen-'))
  try {
    execFileSync('mkfifo', ['input', 'status'], {
      cwd: directory,
      env: { PATH: toolPath() },
      stdio: 'ignore',
    })
    return { input: openFifo(join(directory, 'input')), status: openFifo(join(directory, 'status')) }
  } finally {
    rmSync(directory, { recursive: true })
  }
}

function openFifo(path: string): Fifo {
  // Opening either end blocks until the other end is open, so a non-blocking reader is opened first.
  const temporaryReader = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK)
  const writer = openSync(path, constants.O_WRONLY)
  const reader = openSync(path, constants.O_RDONLY)
  closeSync(temporaryReader)
  return { reader, writer }
}
