import { launch, platform } from '../processes/launch.js'
import { programNotFound } from '../processes/platform.js'
import { canStart } from '../processes/windows.js'
import { setChildRef } from '../runtime.js'
import { captureStdout } from '../stdio/stdout.js'
import { programOf, type StartPager } from './pager.js'

// This is more than a pipe can buffer. A pager that has accepted this many bytes has shown some of them.
const MAX_REPLAY_BYTES = 1024 * 1024

/** Runs a pager on Windows. There is no FIFO to block on, so output that the pager has not read is buffered in memory. */
export const startWindowsPager: StartPager = async (command, env) => {
  const context = { cwd: undefined, env: platform.environment(env) }
  const program = programOf(command)
  if (program && !canStart(program, context)) throw programNotFound(program)
  const invocation = platform.nonPosixInvocation(command, undefined)
  const stdio = { stdin: 'pipe', stdout: 'inherit', stderr: 'inherit' } as const
  const { child, exited, stdin } = await launch(invocation, stdio, context)
  const input = stdin as NonNullable<typeof stdin>
  const forwardDrain = () => void process.stdout.emit('drain')
  input.on('drain', forwardDrain)
  // The event loop must be able to become empty. The writer is then closed, and that waits for the pager.
  child.unref()

  const readerGone = new AbortController()
  // The output to print directly if the pager fails before it has shown anything.
  let replayChunks: (Buffer | string)[] | undefined = []
  let bytesWritten = 0
  const restoreStdout = captureStdout({
    readerGone: readerGone.signal,
    takesStderr: process.stderr.isTTY,
    write(chunk, callback) {
      replayChunks?.push(chunk)
      const canWriteMore = input.write(chunk, (error) => {
        if (!error) bytesWritten += chunk.length
        if (bytesWritten > MAX_REPLAY_BYTES) replayChunks = undefined
        callback?.()
      })
      return canWriteMore || !input.writable
    },
  })
  const finished = exited.then(() => {
    input.destroy()
    if (child.exitCode !== 0 && replayChunks) {
      restoreStdout()
      process.stderr.write(`warning: the pager '${command}' failed with exit code ${child.exitCode}\n`)
      for (const chunk of replayChunks) process.stdout.write(chunk)
    } else {
      readerGone.abort()
    }
    replayChunks = undefined
    forwardDrain()
  })
  return {
    close() {
      restoreStdout()
      input.end()
      setChildRef(child, true)
      return finished
    },
  }
}
