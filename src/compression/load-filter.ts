import { onNode } from '../system/runtime.js'
import type { Direction, StartFilter } from './filter.js'
import type { Coding } from './formats.js'

/**
 * Picks the implementation for a format: zlib if possible, otherwise an external program.
 * If that program is missing, this throws `ERR_MISSING_TOOL` before anything has been read or overwritten.
 */
export async function loadFilter(coding: Coding, direction: Direction, name: string): Promise<StartFilter> {
  // Bun and Deno have their own zlib implementations, so they use a plain gzip stream instead of the parallel one.
  if (coding === 'gzip' && direction === 'compress' && onNode()) {
    const { GzipFilter } = await import('./gzip-filter.js')
    return () => new GzipFilter()
  }
  const { zlibFilter } = await import('./zlib-filter.js')
  const builtIn = zlibFilter(coding, direction)
  if (builtIn) return builtIn
  const { toolFilter } = await import('./tool-filter.js')
  return toolFilter(coding, direction, name)
}
