import { appends } from '../../../spec/mode.js'
import type { AnyChannel, AnyRequest } from '../../transport.js'
import { fsOf, readFirstBytes } from '../calls.js'
import { Replacement } from './replacement.js'

export async function atomicWriter(path: string, request: AnyRequest): Promise<AnyChannel> {
  const replacement = new Replacement(path, request)
  const kept = appends(request.mode) ? replacement.old : undefined
  if (kept) await replacement.fillFrom(path)
  return {
    allOrNothing: true,
    outlet: {
      existing: kept?.size ? (count) => readFirstBytes(fsOf(request.options), path, count) : undefined,
    },
    write: (chunk) => replacement.write(chunk),
    close: () => replacement.commit(),
    abort: () => replacement.discard(),
  }
}
