import type { Pager } from '../system/pagers/pager.js'
import { findProgram } from '../system/processes/programs.js'
import { blockingCapture, stdoutIsDirectPipe } from '../system/stdio/blocking.js'
import { captureStdout, currentCapture, flushStdout } from '../system/stdio/stdout.js'

const NO_PAGER: Pager = { close: () => Promise.resolve() }

let previousCall: Promise<unknown> = Promise.resolve()

/** Starts a pager if one is needed, and sends standard output to it. `pagerOption` overrides the default command. */
export function openPager(pagerOption: string | undefined): Promise<Pager> {
  // Calls run one after another, so that two concurrent calls start only one pager.
  const opening = previousCall.then(() => startIfNeeded(pagerOption))
  previousCall = opening.catch(() => undefined)
  return opening
}

async function startIfNeeded(pagerOption: string | undefined): Promise<Pager> {
  if (currentCapture()) return NO_PAGER
  await flushStdout()
  if (!process.stdout.isTTY) return stdoutIsDirectPipe() ? pipeAsPager() : NO_PAGER
  const command = (pagerOption ?? defaultCommand()).trim()
  if (command === '' || command === 'cat') return NO_PAGER
  try {
    const env = { LESS: process.env.LESS ?? 'FRX', LV: process.env.LV ?? '-c' }
    const { startPager } = await import('../system/pagers/start.js')
    // Output keeps its colors under `page`, so less must display them whatever the user's LESS variable says.
    return await startPager(command === 'less' ? 'less -R' : command, env)
  } catch (error) {
    const [reason] = (error as Error).message.split('\n')
    process.stderr.write(`warning: cannot start the pager '${command}': ${reason}\n`)
    return NO_PAGER
  }
}

function defaultCommand(): string {
  return process.env.PAGER ?? (findProgram('less') ? 'less' : 'more')
}

/** In `script | less` or `script | head`, the program that reads the pipe is treated as the pager. */
function pipeAsPager(): Pager {
  const readerGone = new AbortController()
  const restoreStdout = captureStdout(blockingCapture(1, readerGone.signal, () => readerGone.abort()))
  return {
    close() {
      restoreStdout()
      return Promise.resolve()
    },
  }
}
