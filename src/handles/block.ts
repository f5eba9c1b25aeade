import { withCallSite, withoutCallSite, type CallSite } from '../system/lifetime/call-site.js'
import { ignore } from '../system/promises.js'
import type { Closing } from './types.js'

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
    value = await block(handle)
  } catch (error) {
    await handle.abort(error).catch(ignore)
    throw error
  }
  const closing = withoutCallSite(() => handle.close())
  await (site ? withCallSite(closing, site) : closing)
  return value
}
