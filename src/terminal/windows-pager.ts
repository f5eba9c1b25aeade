import type { WriterHandle } from '../handles/writer.js'
import { openTarget } from '../open.js'
import { captureStdout } from '../transports/stdout.js'
import type { Screen } from './screen.js'

/** Windows has no FIFO to block on, so the pager is a plain command writer, and unread output waits in memory. */
export async function startWindowsPager(command: string, env: Record<string, string>): Promise<Screen> {
  const target = { kind: 'command', name: command, script: command, args: [] } as const
  const pager = (await openTarget(target, { mode: 'w', options: { env } })) as WriterHandle
  pager.on('drain', () => process.stdout.emit('drain'))
  const restore = captureStdout({
    readerGone: pager.signal,
    takesStderr: process.stderr.isTTY,
    write: (chunk, done) => pager.write(chunk, () => done?.()),
  })
  return {
    close() {
      restore()
      return pager.close()
    },
  }
}
