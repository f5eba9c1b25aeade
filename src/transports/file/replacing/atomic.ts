import { appends } from '../../../spec/mode.js'
import type { AnyChannel, AnyRequest } from '../../transport.js'
import { fsOf, readFirstBytes } from '../fs-helpers.js'
import { Replacement } from './replacement.js'

/** A channel that writes to a temporary file, which replaces the target on `close`. */
export async function atomicWriter(path: string, request: AnyRequest): Promise<AnyChannel> {
  const replacement = new Replacement(path, request)
  const appendedTo = appends(request.mode) ? replacement.originalStats : undefined
  if (appendedTo) await replacement.copyFrom(path)
  return {
    allOrNothing: true,
    outlet: {
      existing: appendedTo?.size ? (count) => readFirstBytes(fsOf(request.options), path, count) : undefined,
    },
    write: (chunk) => replacement.write(chunk),
    close: () => replacement.commit(),
    abort: () => replacement.discard(),
  }
}
