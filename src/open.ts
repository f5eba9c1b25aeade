import { invalidArgument } from './errors.js'
import { runBlock } from './handles/block.js'
import { notSeekable, openedOf, describeTarget, type Opened } from './handles/opened.js'
import { StoredBytes } from './handles/reading/stored-bytes.js'
import { withShortcuts } from './handles/shortcuts.js'
import { toHandle, type Handle } from './handles/wrap.js'
import { prepareOutput } from './handles/writing/output.js'
import type { Open, OpenDefaults } from './open-types.js'
import { parseArguments } from './spec/arguments.js'
import { checkOptions } from './spec/options/check-options.js'
import type { OpenOptions } from './spec/options/options.js'
import { isRecord } from './spec/options/rules.js'
import { parseSpec } from './spec/parse.js'
import { assertAllowed, assertUnambiguous } from './spec/allow.js'
import type { Target } from './spec/values.js'
import { captureCallSite, withCallSite, type CallSite } from './system/lifetime/call-site.js'
import { ignore, onAbort } from './system/promises.js'
import { checkTransports, connect, type Transports } from './transports/connect.js'
import type { AnyRequest } from './transports/transport.js'

/**
 * Opens a file, a `'|command'`, a URL, `'-'` or the clipboard as a Node stream. A string from outside
 * could start a command: wrap it in `file()`, or pass `allow`.
 * @example
 * const word = await open('/usr/share/dict/words', (words) => words.gets())
 * await open('|sort', 'w', (out) => out.puts('pear', 'apple'))
 * const user = await open('https://example.com/user.json').json()
 */
export const open: Open = createOpen()

/**
 * An `open` with its own defaults and transports. A call may narrow its `allow`, never widen it.
 * @example const openInput = createOpen({ allow: ['file', 'https'], maxBuffer: 10_000_000 })
 */
export function createOpen(defaults: OpenDefaults = {}): Open {
  const { transports: ownTransports, ...options }: OpenDefaults = isRecord(defaults) ? defaults : {}
  const checkedDefaults = checkOptions(isRecord(defaults) ? options : defaults)
  const transports = checkTransports(ownTransports)

  async function start(spec: unknown, rest: unknown[], site: CallSite): Promise<unknown> {
    const { mode, options, block } = parseArguments(rest, checkedDefaults)
    const handle = await withCallSite(
      openTarget(parseAllowed(spec, options), { mode, options }, { transports, site }),
      site,
    )
    return block ? runBlock(handle, block, site) : handle
  }

  return function open(spec: unknown, ...rest: unknown[]) {
    const site = captureCallSite()
    const running = start(spec, rest, site)
    return rest.some((argument) => typeof argument === 'function')
      ? running
      : withShortcuts(running as never, site)
  } as Open
}

export function parseAllowed(spec: unknown, options: OpenOptions): Target {
  const target = parseSpec(spec)
  assertAllowed(target, options.allow)
  assertUnambiguous(spec, options.fs)
  return target
}

export async function openTarget(
  target: Target,
  request: AnyRequest,
  { transports, site }: { transports?: Transports; site?: CallSite } = {},
): Promise<Handle> {
  const { mode, options } = request
  const subject = describeTarget(target, transports)
  if (options.member ?? options.shard) {
    if (mode !== 'r') throw invalidArgument("The options 'member' and 'shard' are for the mode 'r'.")
    return toHandle({ ...(await openPart(target, options, transports)), site }, mode)
  }
  const packer = mode === 'r' ? undefined : await prepareOutput(subject, options)
  const channel = await connect(
    target,
    packer || options.bom ? { ...request, size: undefined } : request,
    transports,
  )
  return toHandle({ ...openedOf(channel, subject, options), site }, mode, packer)
}

/** A member or a shard is found in the whole resource. The range and the progress are then the part's. */
async function openPart(
  target: Target,
  options: OpenOptions,
  transports: Transports | undefined,
): Promise<Opened> {
  const subject = describeTarget(target, transports)
  if (options.member && options.shard) {
    throw notSeekable(
      subject.name,
      'share out',
      'a member is unpacked as it is read. Copy it to a file first',
    )
  }
  const narrow = options.member
    ? (await import('./handles/reading/archive.js')).openMember
    : (await import('./handles/reading/shard.js')).openShard
  const whole = { ...options, start: undefined, end: undefined, onProgress: undefined }
  const opened = openedOf(await connect(target, { mode: 'r', options: whole }, transports), subject, whole)
  const stored = new StoredBytes(opened)
  const stopListening = onAbort(options.signal, (reason) => void stored.abort(reason).catch(ignore))
  try {
    return await narrow(opened, stored, options)
  } catch (error) {
    await stored.abort(error).catch(ignore)
    options.signal?.throwIfAborted()
    throw error
  } finally {
    stopListening()
  }
}
