import { codeOf } from '../../errors.js'
import type { OpenOptions } from '../../spec/options/options.js'
import type { Target, UrlTarget } from '../../spec/values.js'
import type { CallSite } from '../../system/lifetime/call-site.js'
import { ignore, onAbort, RESOLVED } from '../../system/promises.js'
import { connect, type Transports } from '../../transports/connect.js'
import type { AnyChannel } from '../../transports/transport.js'
import { describeTarget, notSeekableError, createOpened, TAIL_SIZE, type Opened } from '../opened.js'
import { Resource } from './bytes/resource.js'
import { Input } from './input.js'
import { ReadMethods } from './read-methods.js'

export interface OpenContext {
  transports?: Transports
  site?: CallSite
  /** Set by the shortcut `lastLines()`, so that the first request can ask for the end of the resource. */
  wantsEnd?: boolean
}

/** Connects to a target in the mode `r`. */
export async function openReader(
  target: Target,
  options: OpenOptions,
  context: OpenContext,
): Promise<ReadMethods> {
  const { transports, site } = context
  const description = describeTarget(target, transports)
  if (options.member && options.shard) {
    const reason = 'an archive member can only be read sequentially. Copy it to a file first'
    throw notSeekableError(description.name, 'read a shard of', reason)
  }
  if (options.member ?? options.shard) {
    // These options apply to the part, not to the whole resource.
    const whole = { ...options, start: undefined, end: undefined, onProgress: undefined }
    const channel = await connect(target, { mode: 'r', options: whole }, transports)
    return new ReadMethods(await openPart(createOpened(channel, description, whole, site), options))
  }
  const channel =
    (target.kind === 'url' && (await connectAtEnd(target, options, context))) ||
    (await connect(target, { mode: 'r', options }, transports))
  return new ReadMethods(new Input(createOpened(channel, description, options, site)))
}

/** Finds an archive member or a shard in the whole resource. */
async function openPart(whole: Opened, options: OpenOptions): Promise<Input> {
  const resource = new Resource(whole)
  const removeAbortListener = onAbort(options.signal, (reason) => void resource.abort(reason).catch(ignore))
  try {
    if (options.member) {
      const { openMember } = await import('./bytes/archive.js')
      return new Input(await openMember(whole, resource, options))
    }
    const { findShard } = await import('./bytes/shard.js')
    const range = await findShard(whole, resource)
    return new Input({ ...whole, options: { ...options, ...range } }, resource)
  } catch (error) {
    await resource.abort(error).catch(ignore)
    options.signal?.throwIfAborted()
    throw error
  } finally {
    removeAbortListener()
  }
}

/**
 * For `lastLines()` over HTTP. A request for the whole body would make the server send megabytes that are not needed,
 * and perhaps compress them, which rules out seeking.
 */
async function connectAtEnd(
  target: UrlTarget,
  options: OpenOptions,
  context: OpenContext,
): Promise<AnyChannel | undefined> {
  // The shortcut is called right after open() has returned.
  await RESOLVED
  const { start, end, method, body, json } = options
  const isPlainGet = [start, end, method, body, json].every((option) => option === undefined)
  const isHttp = /^https?$/.test(target.scheme) && !context.transports?.has(target.scheme)
  if (!context.wantsEnd || !isHttp || !isPlainGet) return undefined
  try {
    const channel = await connect(target, { mode: 'r', options: { ...options, start: -TAIL_SIZE } })
    const { offset, size, readFrom } = channel.extent ?? {}
    // A server that has ignored the range would send everything again for each further request.
    if (!offset) return { ...channel, extent: channel.extent && { offset, size } }
    if (readFrom && size !== undefined) return channel
    await channel.abort?.(undefined)
  } catch (error) {
    // The server cannot return a usable part.
    if (codeOf(error) !== 'ERR_BAD_RESPONSE') throw error
  }
  return undefined
}
