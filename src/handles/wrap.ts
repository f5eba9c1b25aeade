import { OpenError } from '../errors.js'
import type { StartFilter } from '../packing/filter.js'
import { appends, type Mode } from '../spec/mode.js'
import { ignore } from '../system/promises.js'
import type { Sink } from '../system/streams/source.js'
import { createEncoder } from '../text/encoder.js'
import { DuplexHandle } from './duplex.js'
import { formatToWrite, layeredSink } from './layers.js'
import type { Link } from './opened.js'
import { ReaderHandle } from './reader.js'
import { WriterHandle } from './writer.js'
import type { Output } from './writing/gatherer.js'

export type Handle = ReaderHandle | WriterHandle | DuplexHandle

export async function toHandle(link: Link, mode: Mode, packer?: StartFilter): Promise<Handle> {
  try {
    if (mode === 'r') return new ReaderHandle(link)
    const output = await outputOf(link, mode, packer)
    return mode === 'r+' ? new DuplexHandle(output) : new WriterHandle(output)
  } catch (error) {
    await link.abort(error).catch(ignore)
    throw error
  }
}

async function outputOf(link: Link, mode: Mode, packer: StartFilter | undefined): Promise<Output> {
  const { channel, subject, options } = link
  const fresh = !appends(mode) || channel.offset === 0
  if (!fresh && formatToWrite(subject, options) === 'brotli') {
    throw new OpenError(
      'ERR_UNSUPPORTED_MODE',
      `Cannot append to ${subject.name}: brotli has no members, so other readers would miss what is added. Use gzip or zstd.`,
    )
  }
  const encoder = await createEncoder(
    options.encoding,
    subject.name,
    fresh ? undefined : async () => channel.opening?.(),
  )
  const sink = await layeredSink(mode === 'r+' ? inputHalf(link) : link, link, packer)
  return { link, encoder, sink, gathers: !channel.shared || packer !== undefined }
}

function inputHalf(link: Link): Sink {
  return {
    write: (chunk) => link.write(chunk),
    flush: () => link.flush(),
    close: async () => void (await link.channel.end?.()),
    abort: (reason) => link.abort(reason),
  }
}
