import { codeOf } from '../../errors.js'
import type { OpenOptions } from '../../spec/options/options.js'
import type { Target, UrlTarget } from '../../spec/values.js'
import type { CallSite } from '../../system/lifetime/call-site.js'
import { ignore, onAbort, RESOLVED } from '../../system/promises.js'
import { connect, type Transports } from '../../transports/connect.js'
import { openToReadAll } from '../../transports/file/small-file.js'
import { LISTS_MEMBERS, type AnyChannel } from '../../transports/transport.js'
import { describeTarget, notSeekableError, createOpened, tailSizeFor, type Opened } from '../opened.js'
import { Resource } from './bytes/resource.js'
import { Input } from './input.js'
import { ReadMethods } from './read-methods.js'

export interface OpenContext {
  transports?: Transports
  site?: CallSite
  /** What the shortcut that was called is going to read. It lets the source be opened at less cost. */
  willRead?: 'all' | 'members' | { lastLines: number }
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
    const opened = createOpened(channel, description, whole, site)
    const readsAll = context.willRead === 'all' && hasNoRange(options)
    return new ReadMethods(await openPart(opened, options, readsAll))
  }
  // A shortcut is called right after open() has returned.
  await RESOLVED
  const channel = await connectForReading(target, options, context)
  return new ReadMethods(new Input(createOpened(channel, description, options, site)))
}

function hasNoRange({ start, end }: OpenOptions): boolean {
  return start === undefined && end === undefined
}

function connectForReading(
  target: Target,
  options: OpenOptions,
  { transports, willRead }: OpenContext,
): AnyChannel | Promise<AnyChannel> {
  const request = { mode: 'r', options } as const
  const isWhole = hasNoRange(options)
  if (willRead === 'all' && target.kind === 'file' && isWhole && !options.fs && !options.signal) {
    return openToReadAll(target, request)
  }
  if (willRead === 'members' && isWhole) {
    const hint: object = { [LISTS_MEMBERS]: true }
    return connect(target, { mode: 'r', options: { ...options, ...hint } }, transports)
  }
  if (typeof willRead === 'object' && target.kind === 'url' && isWhole && !transports?.has(target.scheme)) {
    const isPlainGet = !options.method && options.body === undefined && options.json === undefined
    if (isPlainGet && /^https?$/.test(target.scheme)) return connectAtEnd(target, options, willRead.lastLines)
  }
  return connect(target, request, transports)
}

/** Finds an archive member or a shard in the whole resource. */
async function openPart(whole: Opened, options: OpenOptions, readsAll: boolean): Promise<Input> {
  const resource = new Resource(whole)
  const removeAbortListener = onAbort(options.signal, (reason) => void resource.abort(reason).catch(ignore))
  try {
    if (options.member) {
      const { openMember } = await import('./archives/open-member.js')
      return new Input(await openMember(whole, resource, { options, readsAll }))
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
async function connectAtEnd(target: UrlTarget, options: OpenOptions, lineCount: number): Promise<AnyChannel> {
  try {
    const channel = await connect(target, {
      mode: 'r',
      options: { ...options, start: -tailSizeFor(lineCount) },
    })
    const { offset, size, readFrom } = channel.extent ?? {}
    // A server that has ignored the range would send everything again for each further request.
    if (!offset) return { ...channel, extent: channel.extent && { offset, size } }
    if (readFrom && size !== undefined) return channel
    await channel.abort?.(undefined)
  } catch (error) {
    // The server cannot return a usable part.
    if (codeOf(error) !== 'ERR_BAD_RESPONSE') throw error
  }
  return connect(target, { mode: 'r', options })
}
