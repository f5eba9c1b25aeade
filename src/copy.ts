import { invalidArgument } from './errors.js'
import { runBlock } from './handles/block.js'
import { describeTarget } from './handles/opened.js'
import type { ReaderHandle } from './handles/reader.js'
import type { WriterHandle } from './handles/writer.js'
import { openTarget, parseAllowed } from './open.js'
import { formatByName } from './compression/formats.js'
import { checkOptions } from './spec/options/check-options.js'
import { REMAINING } from './spec/options/content.js'
import { isHarmless, toHeaderMap } from './spec/options/headers.js'
import type { OpenOptions } from './spec/options/options.js'
import { STORE_SCHEMES } from './spec/options/store-options.js'
import type { Spec, StreamSpec, Target } from './spec/values.js'
import { withCallSite } from './system/lifetime/call-site.js'
import { ignore, onAbort } from './system/promises.js'

/**
 * Streams any readable spec into any writable one, and resolves to the count of bytes. A regular or new file
 * is written atomically, so a failure leaves it untouched.
 * @example await copy('https://example.com/data.csv.gz', 'data.csv', { compression: 'auto' })
 */
export function copy(from: Spec | StreamSpec, to: Spec | StreamSpec, options?: OpenOptions): Promise<number> {
  return withCallSite(copyBetween(from, to, options))
}

async function copyBetween(from: unknown, to: unknown, options: OpenOptions | undefined): Promise<number> {
  const checked = checkOptions(options)
  const source = parseAllowed(from, checked)
  const target = parseAllowed(to, checked)
  const { reading, writing } = shareOut(checked, source, target)
  let whole = false

  if (target.kind === 'file') {
    const files = await import('./transports/file/replacing/file-copy.js')
    whole = files.copiesAtomically(source, target, checked)
    const size = whole && source.kind === 'file' ? await files.fastCopy(source, target, checked) : undefined
    if (size !== undefined) return size
  }

  const reader = (await openTarget(source, { mode: 'r', options: reading }).catch(async (error: unknown) => {
    if (target.kind === 'stream') await abandon(target, error)
    throw error
  })) as ReaderHandle
  return runBlock(reader, async () => {
    // A server is told the size, so of a file that grows meanwhile it gets what was there at the start.
    const size = target.kind === 'url' ? reader[REMAINING] : undefined
    const writer = (await openTarget(target, { mode: 'w', options: writing, size, whole })) as WriterHandle
    return runBlock(writer, () => transfer(reader, writer, source.kind === 'url' ? undefined : size))
  })
}

/** As `pipeline` would, for a stream that will get nothing. */
async function abandon(target: Target, reason: unknown): Promise<void> {
  await openTarget(target, { mode: 'w', options: {} })
    .then((writer) => writer.abort(reason))
    .catch(ignore)
}

async function transfer(reader: ReaderHandle, writer: WriterHandle, limit = Infinity): Promise<number> {
  let size = 0
  let written: Promise<unknown> | undefined
  const stopListening = onAbort(writer.signal, () => void reader.close().catch(ignore))
  try {
    for await (const whole of reader as AsyncIterable<Buffer>) {
      if (size === limit) break
      const chunk = whole.length > limit - size ? whole.subarray(0, limit - size) : whole
      size += chunk.length
      // One chunk is written while the next is read.
      await written
      written = new Promise((resolve) => writer.write(chunk, resolve))
    }
  } catch (error) {
    // The target has stopped reading, or failed. Closing it tells which.
    if (!writer.signal.aborted) throw error
  } finally {
    stopListening()
  }
  return size
}

/** Gives each end the options that are meant for it. */
function shareOut(
  options: OpenOptions,
  source: Target,
  target: Target,
): Record<'reading' | 'writing', OpenOptions> {
  if (source.kind === 'url' && target.kind === 'url') assertCredentialsStay(options, source.url, target.url)
  const reading = { ...options, method: target.kind === 'url' ? undefined : options.method }
  const writing = {
    ...options,
    version: undefined,
    member: undefined,
    shard: undefined,
    input: undefined,
    body: undefined,
    json: undefined,
    onProgress: undefined,
    start: undefined,
    end: undefined,
  }
  const { compression } = options
  if (compression === undefined || compression === 'auto' || compression === 'none') {
    return { reading, writing }
  }
  // A named format is the target's, unless only the source's name has it.
  const isNamedSo = (end: Target) => formatByName(describeTarget(end).path) === compression
  if (isNamedSo(source) && !isNamedSo(target)) {
    return { reading, writing: { ...writing, compression: 'auto' } }
  }
  return { reading: { ...reading, compression: 'auto' }, writing }
}

function assertCredentialsStay({ auth, headers }: OpenOptions, from: URL, to: URL): void {
  // One store's buckets have one owner.
  const [one, other] = [from, to].map(({ protocol }) => STORE_SCHEMES.get(protocol.slice(0, -1)))
  if (one && one === other) return
  if (from.protocol === 'data:' || (from.protocol === to.protocol && from.host === to.host)) return
  const names = typeof headers === 'object' ? [...toHeaderMap(headers).keys()] : []
  if (!auth && names.every((name) => isHarmless(name) || name === 'content-type')) return
  throw invalidArgument(
    `The option '${auth ? 'auth' : 'headers'}' would go to both ${from.host} and ${to.host}. ` +
      'Put credentials in the URL that they belong to, or make headers a function of the URL.',
  )
}
