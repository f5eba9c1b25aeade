import type { Screen } from '../system/pagers/pager.js'
import { findProgram } from '../system/processes/programs.js'
import { blockingCapture, stdoutIsOwnPipe } from '../system/stdio/blocking.js'
import { captureStdout, currentCapture, stdoutFlushed } from '../system/stdio/stdout.js'

const UNCHANGED: Screen = { close: () => Promise.resolve() }

let starting: Promise<unknown> = Promise.resolve()

export function openScreen(chosen: string | undefined): Promise<Screen> {
  // In turn, so that two calls at once start one pager.
  const opening = starting.then(() => choose(chosen))
  starting = opening.catch(() => undefined)
  return opening
}

async function choose(chosen: string | undefined): Promise<Screen> {
  if (currentCapture()) return UNCHANGED
  await stdoutFlushed()
  if (!process.stdout.isTTY) return stdoutIsOwnPipe() ? pipeScreen() : UNCHANGED
  const command = (chosen ?? process.env.PAGER ?? (findProgram('less') ? 'less' : 'more')).trim()
  if (command === '' || command === 'cat') return UNCHANGED
  try {
    const env = { LESS: process.env.LESS ?? 'FRX', LV: process.env.LV ?? '-c' }
    const { startPager } = await import('../system/pagers/start.js')
    // Colour is kept under `page`, so less must let it through whatever the user's LESS says.
    return await startPager(command === 'less' ? 'less -R' : command, env)
  } catch (error) {
    process.stderr.write(
      `warning: cannot start the pager '${command}': ${(error as Error).message.split('\n')[0]}\n`,
    )
    return UNCHANGED
  }
}

/** In `script | less` or `script | head`, the reader is the pager in all but name. */
function pipeScreen(): Screen {
  const gone = new AbortController()
  const restore = captureStdout(blockingCapture(1, gone.signal, () => gone.abort()))
  return { close: () => Promise.resolve(restore()) }
}
