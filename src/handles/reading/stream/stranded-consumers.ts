import type { Duplex } from 'node:stream'
import { hasMethods } from '../../../spec/options/rules.js'
import { ignore } from '../../../system/promises.js'
import { nextTurn, pollDelay, sleep } from '../../../system/timers.js'
import type { Lifecycle } from '../../lifecycle.js'

/**
 * For a reader in a block that has failed without anyone noticing. The transforms that it is piped to deliver what they
 * have, and are then destroyed with the error. Throws `failure` unless that is sure to make the block continue.
 */
export async function failConsumers(
  lifecycle: Lifecycle,
  destinations: ReadonlySet<object>,
  failure: Error,
  signal: AbortSignal | undefined,
): Promise<void> {
  await lifecycle.released
  // Any other destination, such as an HTTP response, is the caller's to end.
  const transforms = [...destinations].filter((stream) => hasMethods(stream, '_transform')) as Duplex[]
  for (let polls = 0; ; polls++) {
    await (pollDelay(polls) > 0 ? sleep(pollDelay(polls)) : nextTurn())
    if (lifecycle.isObserved) return
    if (signal?.aborted || !transforms.some(isDelivering)) break
  }
  const isIterated = transforms.some((transform) => transform.listenerCount('readable') > 0)
  for (const transform of transforms) transform.on('error', ignore).destroy(failure)
  if (!isIterated) throw failure
}

function isDelivering(transform: Duplex): boolean {
  const hasConsumer = transform.listenerCount('data') + transform.listenerCount('readable') > 0
  return hasConsumer && !transform.destroyed && transform.writableLength + transform.readableLength > 0
}
