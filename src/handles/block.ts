import { withCallSite, withoutCallSite, type CallSite } from '../system/lifetime/call-site.js'
import { ignore } from '../system/promises.js'
import type { Closing } from './types.js'

/** The key of the method through which a readable handle reports a failure that its block cannot notice. */
export const WATCH_CONSUMERS = Symbol('watch consumers')

/**
 * Runs a block with a handle, and then closes the handle. If the block throws, the handle is aborted instead.
 * An error from closing gets the stack frames of `site`.
 */
export async function runBlock<Handle extends Closing, Value>(
  handle: Handle,
  block: (handle: Handle) => Value,
  site?: CallSite,
): Promise<Awaited<Value>> {
  let value
  try {
    value = await unlessStranded(handle, block(handle))
  } catch (error) {
    await handle.abort(error).catch(ignore)
    throw error
  }
  const closing = withoutCallSite(() => handle.close())
  await (site ? withCallSite(closing, site) : closing)
  return value
}

/** A block that waits for the end of `reader.pipe(parser)` would never settle if the reader fails. */
function unlessStranded<Value>(handle: object, result: Value): Value | Promise<Awaited<Value>> {
  const watched = handle as { [WATCH_CONSUMERS]?: (reject: (failure: unknown) => void) => void }
  if (!watched[WATCH_CONSUMERS]) return result
  return new Promise((resolve, reject) => {
    watched[WATCH_CONSUMERS]?.(reject)
    Promise.resolve(result).then(resolve, reject)
  })
}
