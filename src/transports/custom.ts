import { misuse } from '../errors.js'
import { parseMediaType } from '../network/media-type.js'
import { urlFacts } from '../network/url-facts.js'
import { hasMethods } from '../spec/options/rules.js'
import type { UrlTarget } from '../spec/values.js'
import { takingTurns } from '../system/timers.js'
import type { BuiltInTransport, Channel, HintedChannel, Transport } from './transport.js'

/** Checks what a user's transport returns, and fills in what it leaves out. */
export function adopt(transport: Transport): BuiltInTransport<UrlTarget> {
  return {
    modes: transport.modes,
    async connect({ url, scheme }, request) {
      const { mode } = request
      const channel = (await transport.connect(new URL(url), request)) as Channel | undefined
      const needed = mode === 'r' ? ['read'] : mode === 'r+' ? ['read', 'write', 'end'] : ['write']
      if (channel && hasMethods(channel, ...needed)) return complete(channel, url)
      await channel?.abort?.(undefined)
      throw misuse(
        `For the mode '${mode}', the transport for '${scheme}' must return ${needed.join('(), ')}().`,
      )
    },
  }
}

function complete(channel: Channel, url: URL): HintedChannel {
  const facts = urlFacts(url, channel.facts)
  const declared = parseMediaType(facts.contentType)
  const takeTurn = takingTurns()
  let closed = false

  async function close(): Promise<void> {
    if (closed) return
    closed = true
    await channel.close?.()
  }

  return {
    facts: { ...facts, ...declared, charset: facts.charset ?? declared?.charset },
    allOrNothing: channel.allOrNothing ?? false,
    halfOpen: true,
    async read() {
      await takeTurn()
      // The link checks it.
      return (await channel.read?.()) as Uint8Array | null
    },
    write: async (chunk) => void (await channel.write?.(chunk)),
    end: async () => void (await channel.end?.()),
    close,
    // Closing would commit an all-or-nothing writer.
    abort: async (reason) =>
      void (await (channel.abort || channel.allOrNothing ? channel.abort?.(reason) : close())),
  }
}
