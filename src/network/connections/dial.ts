import dns from 'node:dns'
import net, { type Socket } from 'node:net'
import { codeOf } from '../../errors.js'
import { deferred, ignore, unlessAborted } from '../../system/promises.js'
import { ReadBuffers } from '../../system/streams/read-buffers.js'
import { clearTimeout, setTimeout } from '../../system/timers.js'

// RFC 8305's head start for one address before the next is tried too, in milliseconds.
const HEAD_START = 250
// Each read is a trip through the event loop and the HTTP parser.
const LARGEST_READ = 512 * 1024

export interface Endpoint {
  /** A name or an address, without brackets. */
  host: string
  port: number
}

/**
 * Connects to whichever of a host's addresses answers first. Node's own `autoSelectFamily` gives an address up when it
 * tries the next, so a slow one that works would lose to a quick refusal. `bulk` is for a socket that is read directly.
 */
export async function dial({ host, port }: Endpoint, signal: AbortSignal, bulk = false): Promise<Socket> {
  const waiting = interleaved(await unlessAborted(addressesOf(host), signal))
  const attempts = new Set<Socket>()
  const failures: Error[] = []
  const winner = deferred<Socket>()
  let timer: NodeJS.Timeout | undefined

  function tryNext(): void {
    clearTimeout(timer)
    const address = waiting.shift()
    if (address === undefined) return void (attempts.size === 0 && winner.reject(allFailed(failures)))
    const reading = bulk ? { onread: new ReadBuffers(() => socket, LARGEST_READ) } : {}
    const socket: Socket = net.connect({ host: address, port, allowHalfOpen: true, ...reading })
    attempts.add(socket)
    const onError = (error: Error) => {
      failures.push(error)
      attempts.delete(socket)
      tryNext()
    }
    socket
      .on('error', onError)
      .once('connect', () => winner.resolve(socket.off('error', onError).on('error', ignore)))
    if (waiting.length > 0) timer = setTimeout(tryNext, HEAD_START)
  }

  try {
    tryNext()
    const socket = await unlessAborted(winner.promise, signal)
    attempts.delete(socket)
    return socket.setNoDelay(true).setKeepAlive(true, 60_000)
  } finally {
    clearTimeout(timer)
    for (const socket of attempts) socket.destroy()
  }
}

export function addressesOf(host: string): Promise<string[]> {
  if (net.isIP(host)) return Promise.resolve([host])
  return new Promise((resolve, reject) => {
    dns.lookup(host, { all: true }, (error, found) =>
      error ? reject(error) : resolve(found.map(({ address }) => address)),
    )
  })
}

/** The families take turns, so that a broken one costs a single head start. */
function interleaved(addresses: string[]): string[] {
  const family = net.isIP(addresses[0] ?? '')
  const first = addresses.filter((address) => net.isIP(address) === family)
  const second = addresses.filter((address) => net.isIP(address) !== family)
  return addresses.flatMap((_, index) => [first[index] ?? [], second[index] ?? []].flat())
}

function allFailed(failures: Error[]): Error {
  if (failures.length === 1) return failures[0] as Error
  const message = failures.map((failure) => failure.message).join(', ')
  return Object.assign(new AggregateError(failures, message), { code: codeOf(failures[0]) })
}

export function endpointOf(url: URL): Endpoint {
  const usual = { 'http:': 80, 'https:': 443, 'ftp:': 21, 'ftps:': 21 }[url.protocol] ?? 1080
  return { host: url.hostname.replace(/^\[|\]$/g, ''), port: Number(url.port || usual) }
}
