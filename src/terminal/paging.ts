import { OpenError } from '../errors.js'
import { runBlock } from '../handles/block.js'
import { openedOf } from '../handles/opened.js'
import { toHandle } from '../handles/wrap.js'
import type { WriterHandle } from '../handles/writer.js'
import { onAbort } from '../system/promises.js'
import { stdoutChannel } from '../transports/stdio.js'
import type { PageOptions } from './page-options.js'
import { openScreen } from './screen.js'

export async function runPaged(
  block: (out: WriterHandle) => unknown,
  options: PageOptions,
): Promise<unknown> {
  const { out, isQuit } = await openPaged(options, true)
  let value: unknown
  try {
    await runBlock(out, async () => (value = await block(out)))
  } catch (error) {
    if (!isQuit(error)) throw error
  }
  return value
}

/** With `unwinds`, writes reject after the user has quit. Without a block to unwind, they are dropped. */
export async function openPaged({ pager, exitOnQuit }: PageOptions, unwinds: boolean) {
  const screen = await openScreen(pager)
  const channel = stdoutChannel()
  const gone = channel.outlet.readerGone
  const quit = new OpenError('ERR_CLOSED', 'Cannot write to the pager: the user has quit it.')
  const stopListening = onAbort(exitOnQuit ? gone : undefined, () => process.exit(0))
  let closing: Promise<void> | undefined
  const close = async () => {
    try {
      await channel.close?.()
    } finally {
      stopListening()
      await screen.close()
    }
  }
  const paged = {
    ...channel,
    write(chunk: Buffer) {
      const writing = channel.write?.(chunk)
      if (unwinds && gone.aborted) throw quit
      return writing
    },
    close: () => (closing ??= close()),
    abort: () => (closing ??= close()),
  }
  const out = (await toHandle(
    openedOf(paged, { kind: 'stdio', name: 'the pager', path: '' }, {}),
    'w',
  )) as WriterHandle
  // Node's own functions wrap the reason of a signal in an AbortError.
  const isQuit = (error: unknown): boolean =>
    gone.aborted &&
    (error === quit || error === gone.reason || (error instanceof Error && isQuit(error.cause)))
  return { out, isQuit }
}
