import { invalidArgument, OpenError, toError } from '../../errors.js'
import type { StartFilter } from '../../compression/filter.js'
import { formatByName, formatBySignature, isSignaturePrefix, type Format } from '../../compression/formats.js'
import { loadFilter } from '../../compression/load-filter.js'
import type { AnyMode } from '../../spec/mode.js'
import { charsetName } from '../../spec/options/charset-names.js'
import type { OpenOptions } from '../../spec/options/options.js'
import { warn } from '../../system/runtime.js'
import type { Sink } from '../../system/streams/source.js'
import { createEncoder, type Encoder } from '../../text/encoder.js'
import type { Opened, Description } from '../opened.js'
import type { ExistingFormat } from './existing.js'

/** What a writing handle is made of. */
export interface Output {
  opened: Opened
  sink: Sink
  encoder: Encoder
  /** Whether small texts may be held back until the next turn of the event loop. */
  buffersText: boolean
  /** Called once, when the first text is about to go to the sink. It may throw. */
  beforeText?: (() => void) | undefined
}

function formatToWrite(subject: Description, { compression }: OpenOptions): Format | undefined {
  if (compression === 'auto') return formatByName(subject.path)
  return compression === 'none' ? undefined : compression
}

/** Comes before the connection, so that a missing tool or a wrong option leaves the target untouched. */
export async function prepareOutput(
  subject: Description,
  options: OpenOptions,
): Promise<StartFilter | undefined> {
  if (options.bom && !charsetName(options.encoding ?? 'utf-8')?.startsWith('utf-')) {
    throw invalidArgument(
      `The option 'bom' needs UTF-8, UTF-16 or UTF-32, as ${options.encoding} has no byte-order mark.`,
    )
  }
  const format = formatToWrite(subject, options)
  return format && loadFilter(format, 'compress', subject.name)
}

/** The way from a handle to its channel: encoding, then packing, then progress. */
export async function outputOf(
  opened: Opened,
  mode: AnyMode,
  packer: StartFilter | undefined,
): Promise<Output> {
  const { description: subject, options, channel } = opened
  const form = await existingFormatOf(opened)
  const encoder = await createEncoder(options, subject.name, form)
  const plain = channelSink(opened, mode === 'r+')
  const output = { opened, encoder, sink: plain, buffersText: !channel.outlet?.mayHoldText }
  const named = formatToWrite(subject, options)
  // What is there counts for more than a name, and for less than a format that the caller chose.
  const followsContent =
    form?.known &&
    (options.compression === undefined || (options.compression === 'auto' && form.format !== named))
  if (form && (followsContent ? form.format : named) === 'brotli' && named) {
    throw cannotAppend(subject.name, 'brotli')
  }
  if (followsContent) return { ...output, ...(await inFormOf(form, plain, opened)) }
  if (packer) return { ...output, sink: await packing(plain, packer, opened), buffersText: true }
  return {
    ...output,
    beforeText: options.compression === undefined && !form ? () => warnOfPlainText(subject) : undefined,
  }
}

export async function existingFormatOf(opened: Opened): Promise<ExistingFormat | undefined> {
  return opened.channel.outlet?.existing && (await import('./existing.js')).detectExistingFormat(opened)
}

export function cannotAppend(name: string, kind: string): OpenError {
  const why =
    kind === 'brotli'
      ? 'brotli has no members, so other readers would miss what is added. Use gzip or zstd'
      : `text would damage its ${kind} data. Pass { compression: 'none' } if you mean to`
  return new OpenError('ERR_UNSUPPORTED_MODE', `Cannot append to ${name}: ${why}.`)
}

/** Bytes stay exact, as they may be a member already. From the first text on, all goes into a new member. */
async function inFormOf({ format }: ExistingFormat, plain: Sink, opened: Opened): Promise<Partial<Output>> {
  if (!format) return {}
  const { name } = opened.description
  const packed =
    format === 'brotli' || format === 'zip' || format === 'tar'
      ? cannotAppend(name, format)
      : await loadFilter(format, 'compress', name).then((start) => packing(plain, start, opened), toError)
  let sink = plain
  let looked = format === 'brotli' || format === 'zip' || format === 'tar'
  return {
    sink: {
      write(chunk) {
        if (!looked && sink === plain && formatBySignature(chunk) !== format && !isSignaturePrefix(chunk)) {
          warn(
            `${name} is ${format} data, and gets bytes that are not. Pass { compression: '${format}' } to pack them.`,
          )
        }
        looked = true
        return sink.write(chunk)
      },
      flush: () => sink.flush(),
      close: () => sink.close(),
      abort: (reason) => sink.abort(reason),
    },
    beforeText() {
      if (packed instanceof Error) throw packed
      sink = packed
    },
  }
}

async function packing(
  sink: Sink,
  start: StartFilter,
  { description: subject, channel }: Opened,
): Promise<Sink> {
  const { Compressor } = await import('../../compression/compressor.js')
  return new Compressor(sink, start, { name: subject.name, endOnAbort: Boolean(channel.outlet?.abortGrace) })
}

function warnOfPlainText({ name, path }: Description): void {
  const format = formatByName(path)
  if (format) {
    warn(
      `${name} gets plain text, though its name says ${format}. Pass { compression: 'auto' } to pack it, or 'none' to keep it plain.`,
    )
  }
}

/** With `halfOnly`, closing ends the writing and leaves the channel open to be read. */
function channelSink({ channel, closer: ending, options: { onProgress } }: Opened, halfOnly: boolean): Sink {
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
