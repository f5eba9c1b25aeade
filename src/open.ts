import { invalidArgument } from './errors.js'
import { runBlock } from './handles/block.js'
import { describeTarget, createOpened } from './handles/opened.js'
import { ReaderHandle } from './handles/reader.js'
import { openReader, type OpenContext } from './handles/reading/open-reader.js'
import { withShortcuts } from './handles/shortcuts.js'
import { createWritableHandle, type Handle } from './handles/create-handle.js'
import { prepareOutput } from './handles/writing/output.js'
import type { Open, OpenDefaults } from './open-types.js'
import { parseArguments } from './spec/arguments.js'
import { checkOptions } from './spec/options/check-options.js'
import type { OpenOptions } from './spec/options/options.js'
import { isRecord } from './spec/options/rules.js'
import { parseSpec } from './spec/parse.js'
import { assertAllowed, assertUnambiguous } from './spec/allow.js'
import type { Target } from './spec/values.js'
import { captureCallSite, attachCallSite } from './system/lifetime/call-site.js'
import { checkTransports, connect, releaseStreams } from './transports/connect.js'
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

  /** Without a block, a reader gets no handle yet, because a shortcut does not need one. */
  async function start(spec: unknown, rest: unknown[], context: OpenContext): Promise<unknown> {
    const { mode, options, block } = parseArguments(rest, checkedDefaults)
    const target = parseAllowed(spec, options)
    let handle
    try {
      if (mode === 'r' && !block) return await openReader(target, options, context)
      handle = await openTarget(target, { mode, options }, context)
    } catch (error) {
      // This is not awaited, because the promise of a stream may never settle.
      void releaseStreams(target, options, error)
      throw attachCallSite(error, context.site)
    }
    return block ? runBlock(handle, block, context.site) : handle
  }

  return function open(spec: unknown, ...rest: unknown[]) {
    const context = { transports, site: captureCallSite() }
    const result = start(spec, rest, context)
    const hasBlock = rest.some((argument) => typeof argument === 'function')
    return hasBlock ? result : withShortcuts(result as never, context)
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
  context: OpenContext = {},
): Promise<Handle> {
  const { mode, options } = request
  if (mode === 'r') return new ReaderHandle(await openReader(target, options, context))
  if (options.member ?? options.shard) {
    throw invalidArgument("The options 'member' and 'shard' can only be used with the mode 'r'.")
  }
  const { transports, site } = context
  const description = describeTarget(target, transports)
  const startCompressor = await prepareOutput(description, options)
  // Compression or a BOM changes the number of bytes, so the size is no longer known in advance.
  const changesSize = startCompressor || options.bom
  const channel = await connect(target, changesSize ? { ...request, size: undefined } : request, transports)
  return createWritableHandle(createOpened(channel, description, options, site), mode, startCompressor)
}
