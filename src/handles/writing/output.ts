import { OpenError } from '../../errors.js'
import type { StartFilter } from '../../packing/filter.js'
import { formatByName, type Format } from '../../packing/formats.js'
import { loadFilter } from '../../packing/load-filter.js'
import type { AnyMode } from '../../spec/mode.js'
import type { OpenOptions } from '../../spec/options/options.js'
import type { Sink } from '../../system/streams/source.js'
import { createEncoder, type Encoder } from '../../text/encoder.js'
import type { Opened, Subject } from '../opened.js'

/** What a writing handle is made of. */
export interface Output {
  opened: Opened
  sink: Sink
  encoder: Encoder
  /** Whether small texts may be held back until the next turn of the event loop. */
  gathers: boolean
}

export function formatToWrite(subject: Subject, { compression }: OpenOptions): Format | undefined {
  if (compression === 'auto') return formatByName(subject.path)
  return compression === 'none' ? undefined : compression
}

/** Comes before the connection, so that a missing tool leaves the target untouched. */
export async function loadPacker(subject: Subject, options: OpenOptions): Promise<StartFilter | undefined> {
  const format = formatToWrite(subject, options)
  return format && loadFilter(format, 'pack', subject.name)
}

/** The way from a handle to its channel: encoding, then packing, then progress. */
export async function outputOf(
  opened: Opened,
  mode: AnyMode,
  packer: StartFilter | undefined,
): Promise<Output> {
  const { subject, options } = opened
  const { existing, shared, abortGrace } = opened.channel.outlet ?? {}
  if (existing && formatToWrite(subject, options) === 'brotli') {
    throw new OpenError(
      'ERR_UNSUPPORTED_MODE',
      `Cannot append to ${subject.name}: brotli has no members, so other readers would miss what is added. Use gzip or zstd.`,
    )
  }
  const encoder = await createEncoder(options.encoding, subject.name, existing)
  const sink = channelSink(opened, mode === 'r+')
  if (!packer) return { opened, encoder, sink, gathers: !shared }
  const { Packer } = await import('../../packing/pack.js')
  return {
    opened,
    encoder,
    sink: new Packer(sink, packer, { name: subject.name, endOnAbort: Boolean(abortGrace) }),
    gathers: true,
  }
}

/** With `halfOnly`, closing ends the writing and leaves the channel open to be read. */
function channelSink({ channel, ending, options: { onProgress } }: Opened, halfOnly: boolean): Sink {
  let transferred = 0
  const report = (chunk: Buffer) =>
    onProgress?.({ transferred: (transferred += chunk.length), total: channel.outlet?.total })
  return {
    write(chunk) {
      const writing = channel.write?.(chunk) as Promise<void> | undefined
      return writing && onProgress ? writing.then(() => report(chunk)) : (writing ?? report(chunk))
    },
    flush: async () => channel.outlet?.flush?.(),
    close: halfOnly ? async () => void (await channel.end?.()) : () => ending.close(),
    abort: (reason) => ending.abort(reason),
  }
}
