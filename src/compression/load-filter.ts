import { onNode } from '../system/runtime.js'
import type { Direction, StartFilter } from './filter.js'
import type { Coding } from './formats.js'

/** Throws `ERR_MISSING_TOOL` before anything has been read or overwritten. */
export async function loadFilter(coding: Coding, direction: Direction, name: string): Promise<StartFilter> {
  // The zlib of Bun and Deno is their own, so there it does the whole work.
  if (coding === 'gzip' && direction === 'compress' && onNode()) {
    const { GzipFilter } = await import('./gzip-filter.js')
    return () => new GzipFilter()
  }
  const { zlibFilter } = await import('./zlib-filter.js')
  return (
    zlibFilter(coding, direction) ?? (await import('./tool-filter.js')).toolFilter(coding, direction, name)
  )
}
