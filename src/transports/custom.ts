import { misuse } from '../errors.js'
import { hasMethods } from '../spec/rules.js'
import type { UrlTarget } from '../spec/values.js'
import type { BuiltInTransport, Channel, Transport } from './transport.js'
import { urlFacts } from './url-facts.js'

/** Checks what a user's transport returns, and fills in the facts that it leaves out. */
export function adopt(transport: Transport): BuiltInTransport<UrlTarget> {
  return {
    modes: transport.modes,
    async connect({ url, scheme }, request) {
      const channel = (await transport.connect(new URL(url), request)) as Channel | undefined
      const needed =
        request.mode === 'r' ? ['read'] : request.mode === 'r+' ? ['read', 'write', 'end'] : ['write']
      if (!channel || !hasMethods(channel, ...needed)) {
        await channel?.abort?.(undefined)
        throw misuse(
          `For the mode '${request.mode}', the transport for '${scheme}' must return ${needed.join('(), ')}().`,
        )
      }
      let closed = false
      const close = async () => {
        if (closed) return
        closed = true
        await channel.close?.()
      }
      return {
        facts: urlFacts(url, channel.facts),
        allOrNothing: channel.allOrNothing ?? false,
        read: () => channel.read?.() as ReturnType<NonNullable<Channel['read']>>,
        write: (chunk) => channel.write?.(chunk),
        end: () => channel.end?.(),
        close,
        // Closing would commit an all-or-nothing writer.
        abort: (reason) => (channel.abort || channel.allOrNothing ? channel.abort?.(reason) : close()),
      }
    },
  }
}
