import { invalidArgument } from '../errors.js'
import { parseMediaType } from '../network/media-type.js'
import { urlMetadata } from '../network/url-metadata.js'
import { show } from '../spec/describe.js'
import { appends, type AnyMode, type Mode } from '../spec/mode.js'
import { hasMethods } from '../spec/options/rules.js'
import type { UrlTarget } from '../spec/values.js'
import { createYielder } from '../system/timers.js'
import type { AnyChannel, AnyTransport, Channel, Transport } from './transport.js'

/** Checks what a user's transport returns, and fills in what it leaves out. */
export function wrapCustomTransport(transport: Transport): AnyTransport<UrlTarget> {
  return {
    modes: transport.modes,
    async connect(target, request) {
      const { url, scheme } = target
      const { mode } = request
      const channel = (await transport.connect(new URL(url), {
        ...request,
        mode: mode as Mode,
        spec: target.typed ?? url.href,
      })) as Channel | undefined
      const needed = mode === 'r' ? ['read'] : mode === 'r+' ? ['read', 'write', 'end'] : ['write']
      if (channel && hasMethods(channel, ...needed)) return complete(channel, target, mode)
      await channel?.abort?.(undefined)
      throw invalidArgument(
        `For the mode '${mode}', the transport for '${scheme}' must return ${needed.join('(), ')}().`,
      )
    },
  }
}

function complete(channel: Channel, target: UrlTarget, mode: AnyMode): AnyChannel {
  const { url, name } = target
  const { offset, size, version, readFrom } = channel.extent ?? {}
  const facts = urlMetadata(url, channel.facts)
  const declared = parseMediaType(facts.contentType)
  const takeTurn = createYielder()
  let closed = false

  async function close(): Promise<void> {
    if (closed) return
    closed = true
    await channel.close?.()
  }

  return {
    facts: { ...facts, ...declared, charset: facts.charset ?? declared?.charset },
    allOrNothing: channel.allOrNothing ?? false,
    extent: {
      offset,
      version,
      size: size ?? facts.contentLength,
      readFrom:
        readFrom && (async (...args) => complete(await readFrom.apply(channel.extent, args), target, mode)),
    },
    takesBack: channel.takesBack,
    textForm: channel.textForm,
    outlet: channel.outlet ?? {
      existing: appends(mode) ? () => Promise.resolve(Buffer.alloc(0)) : undefined,
    },
    async read() {
      await takeTurn()
      const chunk: unknown = await channel.read?.()
      if (chunk === null || ArrayBuffer.isView(chunk)) return chunk as Uint8Array | null
      throw invalidArgument(`The transport of ${name} must read bytes or null, but gave ${show(chunk)}.`)
    },
    write: async (chunk) => void (await channel.write?.(chunk)),
    end: async () => void (await channel.end?.()),
    close,
    // Closing would commit an all-or-nothing writer.
    abort: async (reason) =>
      void (await (channel.abort || channel.allOrNothing ? channel.abort?.(reason) : close())),
  }
}
