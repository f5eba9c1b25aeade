import { codeOf, OpenError, toError } from '../errors.js'
import { timeLimit } from '../spec/check-options.js'
import type { OpenOptions } from '../spec/options.js'
import { settlesWithin } from '../system/timers.js'

const DEFAULT_LIMITS = { connectTimeout: 30_000, idleTimeout: 60_000 }

/** Waits for a server, for no longer than the option `limit` allows. The caller cuts the connection after a timeout. */
export async function inTime<Value>(
  waiting: Promise<Value>,
  limit: keyof typeof DEFAULT_LIMITS,
  { name, options }: { name: string; options: OpenOptions },
): Promise<Value> {
  const milliseconds = timeLimit(options[limit] ?? DEFAULT_LIMITS[limit])
  if (milliseconds === undefined || (await settlesWithin(waiting, milliseconds))) return waiting
  const problem = limit === 'connectTimeout' ? 'no connection was made' : 'the server did nothing'
  throw new OpenError(
    'ERR_TIMEOUT',
    `Timed out on ${name}: ${problem} for ${milliseconds} ms. Raise ${limit} if it is just slow.`,
  )
}

/**
 * A chunk to upload, in pieces, so that idleTimeout bounds a pause and not the time that a large chunk takes.
 * They are copies, as the connection may still hold one when the chunk's owner is told to go on.
 */
export function* piecesOf(chunk: Buffer, size: number): Generator<Buffer> {
  for (let offset = 0; offset < chunk.length; offset += size) {
    yield Buffer.from(chunk.subarray(offset, offset + size))
  }
}

/** Puts a failure of the network in our words. */
export function connectionError(name: string, thrown: unknown): Error {
  if (thrown instanceof OpenError) return thrown
  const cause = toError(thrown)
  const code = String(codeOf(cause))
  // A host with several addresses fails with an AggregateError that has no message.
  const problem = cause.message.trim().replace(/\.$/, '') || code
  const untrusted = /SELF_SIGNED|UNABLE_TO_(VERIFY|GET_ISSUER)/.test(code)
  const advice = untrusted
    ? 'If you trust its issuer, pass that certificate as tls.ca.'
    : 'Check the address, the server and the network.'
  return new OpenError('ERR_CONNECTION', `The connection for ${name} failed: ${problem}. ${advice}`, {
    cause,
  })
}

export function truncated(name: string, received: number, detail: string, cause?: unknown): OpenError {
  return new OpenError(
    'ERR_TRUNCATED',
    `${name} was cut off after ${received} bytes, and ${detail}. Fetch it again.`,
    { cause },
  )
}
