// The implementation of `page`, which is loaded on first use.
import { OpenError } from '../errors.js'
import { runBlock } from '../handles/block.js'
import { createOpened } from '../handles/opened.js'
import { createWritableHandle } from '../handles/create-handle.js'
import type { WriterHandle } from '../handles/writer.js'
import { onAbort } from '../system/promises.js'
import { stdoutChannel } from '../transports/stdio.js'
import { openPager } from './open-pager.js'
import type { PageOptions } from './page-options.js'

/** Runs `block` with a writer to the pager, and ignores the error that results if the user quits early. */
export async function runPaged(
  block: (out: WriterHandle) => unknown,
  options: PageOptions,
): Promise<unknown> {
  const { out, isQuitError } = await openPaged(options, { rejectAfterQuit: true })
  let value: unknown
  try {
    await runBlock(out, async () => {
      value = await block(out)
      return value
    })
  } catch (error) {
    if (!isQuitError(error)) throw error
  }
  return value
}

/**
 * Starts the pager and opens a writer to it. With `rejectAfterQuit`, writes reject after the user has quit, which
 * ends a block. Otherwise they are dropped.
 */
export async function openPaged(options: PageOptions, { rejectAfterQuit }: { rejectAfterQuit: boolean }) {
  const pager = await openPager(options.pager)
  const channel = stdoutChannel()
  const { readerGone } = channel.outlet
  const quitError = new OpenError('ERR_CLOSED', 'Cannot write to the pager: the user has quit it.')
  const stopListening = onAbort(options.exitOnQuit ? readerGone : undefined, () => process.exit(0))
  const close = async () => {
    try {
      await channel.close?.()
    } finally {
      stopListening()
      await pager.close()
    }
  }
  let closing: Promise<void> | undefined
  const closeOnce = () => (closing ??= close())
  const pagedChannel = {
    ...channel,
    write(chunk: Buffer) {
      const writing = channel.write?.(chunk)
      if (rejectAfterQuit && readerGone.aborted) throw quitError
      return writing
    },
    close: closeOnce,
    abort: closeOnce,
  }
  const opened = createOpened(pagedChannel, { kind: 'stdio', name: 'the pager', path: '' }, {})
  const out = (await createWritableHandle(opened, 'w')) as WriterHandle

  function isQuitError(error: unknown): boolean {
    if (!readerGone.aborted) return false
    if (error === quitError || error === readerGone.reason) return true
    // Node's own functions wrap a signal's reason in an AbortError.
    return error instanceof Error && isQuitError(error.cause)
  }

  return { out, isQuitError }
}
