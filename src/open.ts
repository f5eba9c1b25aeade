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
 * Opens a file, a `'|command'`, a URL, `'-'` or the clipboard as a Node stream. An untrusted string could start a
 * command, so wrap it in `file()` or pass the `allow` option.
 * @example
 * const word = await open('/usr/share/dict/words', (words) => words.gets())
 * await open('|sort', 'w', (out) => out.puts('pear', 'apple'))
 * const user = await open('https://example.com/user.json').json()
 */
export const open: Open = createOpen()

/**
 * Creates an `open` function with its own default options and transports. A call can restrict the default `allow`
 * list further, but cannot add to it.
 * @example const openInput = createOpen({ allow: ['file', 'https'], maxBuffer: 10_000_000 })
 */
export function createOpen(defaults: OpenDefaults = {}): Open {
  const { transports: customTransports, ...options }: OpenDefaults = isRecord(defaults) ? defaults : {}
  // If `defaults` is not an object, it is passed on so that checkOptions() reports it.
  const checkedDefaults = checkOptions(isRecord(defaults) ? options : defaults)
  const transports = checkTransports(customTransports)

  async function openAndRunBlock(spec: unknown, rest: unknown[], site: CallSite): Promise<unknown> {
    const { mode, options, block } = parseArguments(rest, checkedDefaults)
    const target = parseAllowed(spec, options)
    const handle = await withCallSite(openTarget(target, { mode, options }, { transports, site }), site)
    return block ? runBlock(handle, block, site) : handle
  }

  return function open(spec: unknown, ...rest: unknown[]) {
    const site = captureCallSite()
    const result = openAndRunBlock(spec, rest, site)
    const hasBlock = rest.some((argument) => typeof argument === 'function')
    return hasBlock ? result : withShortcuts(result as never, site)
  } as Open
}

/** Parses a spec, and throws if it is ambiguous or the `allow` option forbids it. */
export function parseAllowed(spec: unknown, options: OpenOptions): Target {
  const target = parseSpec(spec)
  assertAllowed(target, options.allow)
  assertUnambiguous(spec, options.fs)
  return target
}

/** Connects to a parsed target, and wraps the channel in a handle. */
export async function openTarget(
  target: Target,
  request: AnyRequest,
  { transports, site }: { transports?: Transports; site?: CallSite } = {},
): Promise<Handle> {
  const { mode, options } = request
  const description = describeTarget(target, transports)
  if (options.member ?? options.shard) {
    if (mode !== 'r') {
      throw invalidArgument("The options 'member' and 'shard' can only be used with the mode 'r'.")
    }
    const part = await openMemberOrShard(target, options, transports)
    return toHandle({ ...part, site }, mode)
  }
  const startCompressor = mode === 'r' ? undefined : await prepareOutput(description, options)
  // Compression or a BOM changes the number of bytes, so the size is no longer known in advance.
  const changesSize = startCompressor || options.bom
  const channel = await connect(target, changesSize ? { ...request, size: undefined } : request, transports)
  return toHandle({ ...openedOf(channel, description, options), site }, mode, startCompressor)
}

/**
 * Opens the whole resource, and finds an archive member or a shard in it. The options `start`, `end` and `onProgress`
 * apply to that part, not to the whole resource.
 */
async function openMemberOrShard(
  target: Target,
  options: OpenOptions,
  transports: Transports | undefined,
): Promise<Opened> {
  const description = describeTarget(target, transports)
  if (options.member && options.shard) {
    throw notSeekable(
      description.name,
      'share out',
      'an archive member can only be read sequentially. Copy it to a file first',
    )
  }
  const openPart = options.member
    ? (await import('./handles/reading/archive.js')).openMember
    : (await import('./handles/reading/shard.js')).openShard
  const wholeOptions = { ...options, start: undefined, end: undefined, onProgress: undefined }
  const channel = await connect(target, { mode: 'r', options: wholeOptions }, transports)
  const opened = openedOf(channel, description, wholeOptions)
  const stored = new StoredBytes(opened)
  const removeAbortListener = onAbort(options.signal, (reason) => void stored.abort(reason).catch(ignore))
  try {
    return await openPart(opened, stored, options)
  } catch (error) {
    await stored.abort(error).catch(ignore)
    options.signal?.throwIfAborted()
    throw error
  } finally {
    removeAbortListener()
  }
}
