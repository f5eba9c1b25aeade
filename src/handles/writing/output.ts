// Builds the pipeline from a writable handle to its channel: encoding, then compression, then progress reports.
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
import type { ExistingFormat } from './existing-format.js'

/** Everything that a handle needs for writing. */
export interface Output {
  opened: Opened
  sink: Sink
  encoder: Encoder
  /** Whether small strings may be buffered until the next turn of the event loop. */
  buffersText: boolean
  /** Called once, just before the first text is written to the sink. It may throw. */
  beforeText?: (() => void) | undefined
}

/**
 * Checks the options for writing, and loads the compressor if one is needed. Call it before connecting, so that a
 * missing tool or an invalid option leaves the target untouched.
 */
export async function prepareOutput(
  description: Description,
  options: OpenOptions,
): Promise<StartFilter | undefined> {
  if (options.bom && !charsetName(options.encoding ?? 'utf-8')?.startsWith('utf-')) {
    throw invalidArgument(
      `The option 'bom' needs UTF-8, UTF-16 or UTF-32, because ${options.encoding} has no byte-order mark.`,
    )
  }
  const format = requestedFormat(description, options)
  return format && loadFilter(format, 'compress', description.name)
}

export async function createOutput(
  opened: Opened,
  mode: AnyMode,
  startCompressor: StartFilter | undefined,
): Promise<Output> {
  const { description, options, channel } = opened
  const existing = await existingFormatOf(opened)
  const encoder = await createEncoder(options, description.name, existing)
  const rawSink = channelSink(opened, mode === 'r+')
  const output = { opened, encoder, sink: rawSink, buffersText: !channel.outlet?.mayHoldText }

  // A format that the caller names comes first, then the format of the existing data, then the file extension.
  const requested = requestedFormat(description, options)
  const extensionIsWrong = options.compression === 'auto' && existing?.format !== requested
  const usesExistingFormat = existing?.known && (options.compression === undefined || extensionIsWrong)
  const format = usesExistingFormat ? existing.format : requested
  if (existing && requested && format === 'brotli') throw cannotAppendError(description.name, 'brotli')

  if (usesExistingFormat) return { ...output, ...(await appendInExistingFormat(existing, rawSink, opened)) }
  if (startCompressor) {
    return { ...output, sink: await compressingSink(rawSink, startCompressor, opened), buffersText: true }
  }
  const checksExtension = options.compression === undefined && !existing
  return {
    ...output,
    beforeText: checksExtension ? () => warnIfExtensionIsCompressed(description) : undefined,
  }
}

/** Resolves to `undefined` unless the handle appends to existing data. */
export async function existingFormatOf(opened: Opened): Promise<ExistingFormat | undefined> {
  if (!opened.channel.outlet?.existing) return undefined
  const { detectExistingFormat } = await import('./existing-format.js')
  return detectExistingFormat(opened)
}

export function cannotAppendError(name: string, format: string): OpenError {
  const reason =
    format === 'brotli'
      ? 'brotli streams cannot be concatenated, so other programs would not see the new data. Use gzip or zstd'
      : `text would corrupt its ${format} data. Pass { compression: 'none' } to write it anyway`
  return new OpenError('ERR_UNSUPPORTED_MODE', `Cannot append to ${name}: ${reason}.`)
}

function requestedFormat(description: Description, { compression }: OpenOptions): Format | undefined {
  if (compression === 'auto') return formatByName(description.path)
  return compression === 'none' ? undefined : compression
}

/**
 * Appends to compressed data. Bytes are written unchanged, because they may be compressed already. From the first
 * text on, everything is compressed into a new member (a complete compressed stream after the existing ones).
 */
async function appendInExistingFormat(
  { format }: ExistingFormat,
  rawSink: Sink,
  opened: Opened,
): Promise<Partial<Output>> {
  if (!format) return {}
  const { name } = opened.description
  const cannotAppendText = format === 'brotli' || format === 'zip' || format === 'tar'
  // An error is kept for later, because it only matters if text is written.
  const textSinkOrError = cannotAppendText
    ? cannotAppendError(name, format)
    : await loadFilter(format, 'compress', name).then(
        (start) => compressingSink(rawSink, start, opened),
        toError,
      )
  let sink = rawSink
  let checksSignature = !cannotAppendText
  return {
    sink: {
      write(chunk) {
        if (checksSignature && sink === rawSink) warnIfNotInFormat(chunk, format, name)
        checksSignature = false
        return sink.write(chunk)
      },
      flush: () => sink.flush(),
      close: () => sink.close(),
      abort: (reason) => sink.abort(reason),
    },
    beforeText() {
      if (textSinkOrError instanceof Error) throw textSinkOrError
      sink = textSinkOrError
    },
  }
}

async function compressingSink(
  sink: Sink,
  start: StartFilter,
  { description, channel }: Opened,
): Promise<Sink> {
  const { Compressor } = await import('../../compression/compressor.js')
  return new Compressor(sink, start, {
    name: description.name,
    endOnAbort: Boolean(channel.outlet?.abortGrace),
  })
}

function warnIfNotInFormat(chunk: Buffer, format: string, name: string): void {
  if (formatBySignature(chunk) === format || isSignaturePrefix(chunk)) return
  warn(
    `${name} contains ${format} data, but the appended bytes are not ${format}. Pass { compression: '${format}' } to compress them.`,
  )
}

function warnIfExtensionIsCompressed({ name, path }: Description): void {
  const format = formatByName(path)
  if (!format) return
  warn(
    `Writing uncompressed text to ${name}, although its extension means ${format}. Pass { compression: 'auto' } to compress it, or 'none' to keep it uncompressed.`,
  )
}

/** With `halfClose`, closing the sink only ends the writable side, and the channel can still be read. */
function channelSink({ channel, closer, options: { onProgress } }: Opened, halfClose: boolean): Sink {
  let transferred = 0

  function reportProgress(chunk: Buffer): void {
    transferred += chunk.length
    onProgress?.({ transferred, total: channel.outlet?.total })
  }

  async function endWriting(): Promise<void> {
    await channel.end?.()
  }

  return {
    write(chunk) {
      const writing = channel.write?.(chunk) as Promise<void> | undefined
      if (!onProgress) return writing
      return writing ? writing.then(() => reportProgress(chunk)) : reportProgress(chunk)
    },
    flush: async () => channel.outlet?.flush?.(),
    close: halfClose ? endWriting : () => closer.close(),
    abort: (reason) => closer.abort(reason),
  }
}
