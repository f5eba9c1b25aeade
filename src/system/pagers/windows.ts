import { notFound } from '../processes/host.js'
import { host, launch } from '../processes/launch.js'
import { canStart } from '../processes/windows.js'
import { setChildRef } from '../runtime.js'
import { captureStdout } from '../stdio/stdout.js'
import { firstWordOf, type StartPager } from './pager.js'

// Once a pager has taken this many bytes, more than a pipe holds, it has shown some of them.
const SURELY_SHOWN = 1024 * 1024

/** Windows has no FIFO to block on, so output that the pager has not read waits in memory. */
export const startWindowsPager: StartPager = async (command, variables) => {
  const place = { cwd: undefined, env: host.environment(variables) }
  const program = firstWordOf(command)
  if (program && !canStart(program, place)) throw notFound(program)
  const wiring = { stdin: 'pipe', stdout: 'inherit', stderr: 'inherit' } as const
  const { child, exited, stdin } = await launch(host.inForeignShell(command, undefined), wiring, place)
  const input = stdin as NonNullable<typeof stdin>
  const passOnDrain = () => void process.stdout.emit('drain')
  input.on('drain', passOnDrain)
  // A script that runs out of work closes its writer, and waits then.
  child.unref()

  const gone = new AbortController()
  let unseen: (Buffer | string)[] | undefined = []
  let taken = 0
  const restore = captureStdout({
    readerGone: gone.signal,
    takesStderr: process.stderr.isTTY,
    write(chunk, done) {
      unseen?.push(chunk)
      const ready = input.write(chunk, (error) => {
        if (!error && (taken += chunk.length) > SURELY_SHOWN) unseen = undefined
        done?.()
      })
      return ready || !input.writable
    },
  })
  const finished = exited.then(() => {
    input.destroy()
    if (child.exitCode === 0 || !unseen) gone.abort()
    else {
      restore()
      process.stderr.write(`warning: the pager '${command}' failed with exit code ${child.exitCode}\n`)
      for (const chunk of unseen) process.stdout.write(chunk)
    }
    unseen = undefined
    passOnDrain()
  })
  return {
    close() {
      restore()
      input.end()
      setChildRef(child, true)
      return finished
    },
  }
}
