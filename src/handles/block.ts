import { withCallSite, withoutCallSite, type CallSite } from '../system/lifetime/call-site.js'
import { ignore } from '../system/promises.js'
import type { Closing } from './types.js'

/** Closes the handle after the block, or aborts it if the block throws. A failure to close is laid at `site`. */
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
