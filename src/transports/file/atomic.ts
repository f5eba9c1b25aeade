import { appends } from '../../spec/mode.js'
import type { HintedChannel, TransportRequest } from '../transport.js'
import { fsOf, openingOf } from './calls.js'
import { Replacement } from './replacement.js'

export async function atomicWriter(path: string, request: TransportRequest): Promise<HintedChannel> {
  const replacement = new Replacement(path, request)
  const kept = appends(request.mode) ? replacement.old : undefined
  if (kept) await replacement.fillFrom(path)
  return {
    allOrNothing: true,
    offset: kept?.size ?? 0,
    opening: () => openingOf(fsOf(request.options), path),
    write: (chunk) => replacement.write(chunk),
    close: () => replacement.commit(),
    abort: () => replacement.discard(),
  }
}
