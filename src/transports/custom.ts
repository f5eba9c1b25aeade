import { invalidArgument } from '../errors.js'
import { parseMediaType } from '../network/media-type.js'
import { urlMetadata } from '../network/url-metadata.js'
import { show } from '../spec/describe.js'
import { appends, type AnyMode, type Mode } from '../spec/mode.js'
import { hasMethods } from '../spec/options/rules.js'
import type { UrlTarget } from '../spec/values.js'
import { unlessAborted } from '../system/promises.js'
import { createYielder } from '../system/timers.js'
import type { AnyChannel, AnyTransport, Channel, ReadFromRequest, Transport } from './transport.js'

/** Wraps a transport that was passed to `createOpen`: validates its channels, and adds defaults for what they omit. */
export function wrapCustomTransport(transport: Transport): AnyTransport<UrlTarget> {
  return {
    modes: transport.modes,
    async connect(target, request) {
      const { url, scheme } = target
      const { mode } = request
      const channel = (await transport.connect(new URL(url), {
        ...request,
        mode: mode as Mode,
        spec: target.rawUrl ?? url.href,
      })) as Channel | undefined
      const methods = requiredMethods(mode)
      if (channel && hasMethods(channel, ...methods)) return wrapChannel(channel, target, mode)
      await channel?.abort?.(undefined)
      throw invalidArgument(
        `For the mode '${mode}', the transport for '${scheme}' must return a channel with ${methods.join('(), ')}().`,
      )
    },
  }
}

function requiredMethods(mode: AnyMode): string[] {
  if (mode === 'r') return ['read']
  if (mode === 'r+') return ['read', 'write', 'end']
  return ['write']
}

function wrapChannel(channel: Channel, target: UrlTarget, mode: AnyMode): AnyChannel {
  const { url, name } = target
  const { offset, size, version, readFrom } = channel.extent ?? {}
  const metadata = urlMetadata(url, channel.facts)
  const mediaType = parseMediaType(metadata.contentType)
  const yieldIfDue = createYielder()
  // The transport's own abort() may leave a read pending, and whatever waits for that read would never end.
  const aborted = new AbortController()
  let closed = false

  async function wrappedReadFrom(
    start: number,
    { optional, ...range }: ReadFromRequest,
  ): Promise<AnyChannel> {
    // Its channels may share one position, so only readAt() uses two at once.
    if (optional) throw new Error('a custom transport is not read in parallel')
    return wrapChannel((await readFrom?.call(channel.extent, start, range)) as Channel, target, mode)
  }

  async function close(): Promise<void> {
    if (closed) return
    closed = true
    await channel.close?.()
  }

  return {
    facts: { ...metadata, ...mediaType, charset: metadata.charset ?? mediaType?.charset },
    allOrNothing: channel.allOrNothing ?? false,
    extent: {
      offset,
      version,
      size: size ?? metadata.contentLength,
      readFrom: readFrom && wrappedReadFrom,
    },
    takesBack: channel.takesBack,
    textForm: channel.textForm,
    outlet: channel.outlet ?? {
      existing: appends(mode) ? () => Promise.resolve(Buffer.alloc(0)) : undefined,
    },
    async read() {
      await yieldIfDue()
      const chunk: unknown = await unlessAborted(Promise.resolve(channel.read?.()), aborted.signal)
      if (chunk === null || ArrayBuffer.isView(chunk)) return chunk as Uint8Array | null
      throw invalidArgument(
        `read() of the transport for ${name} must return bytes or null, got ${show(chunk)}.`,
      )
    },
    async write(chunk) {
      await channel.write?.(chunk)
    },
    async end() {
      await channel.end?.()
    },
    close,
    async abort(reason) {
      aborted.abort(reason)
      // close() stands in for a missing abort(), except on an all-or-nothing channel, where it would commit the data.
      if (channel.abort || channel.allOrNothing) await channel.abort?.(reason)
      else await close()
    },
  }
}
