// The parts of `copy()` that only apply when the target is a local file.
import type { Stats } from 'node:fs'
import { dirname } from 'node:path'
import type { OpenOptions } from '../../../spec/options/options.js'
import type { FileTarget, Target } from '../../../spec/values.js'
import { isReplaceable } from '../../../system/files.js'
import { settlesWithin } from '../../../system/timers.js'
import { fsOf } from '../fs-helpers.js'
import { Replacement } from './replacement.js'

const PROGRESS_INTERVAL_MS = 100

export function copiesAtomically(source: Target, target: FileTarget, options: OpenOptions): boolean {
  const targetStats = tryStat(target.name, options)
  const sourceStats = source.kind === 'file' ? tryStat(source.name, options) : undefined
  if (!targetStats) return options.atomic ?? true
  // Even with `atomic: false`, a file that is copied onto itself must not be truncated first.
  const isSameFile = targetStats.ino === sourceStats?.ino && targetStats.dev === sourceStats.dev
  if (targetStats.isFile() && isSameFile) return true
  return options.atomic ?? (targetStats.isFile() && isReplaceable(target.name))
}

/** Copies with `fs.copyFile` and resolves to the size, or to `undefined` if the file has to be streamed. */
export async function fastCopy(
  source: FileTarget,
  target: FileTarget,
  options: OpenOptions,
): Promise<number | undefined> {
  const { signal, onProgress } = options
  const stats = tryStat(source.name, options)
  if (needsStreaming(options)) return undefined
  // Files under /proc report a size of 0, and copyFile would produce an empty copy.
  if (!stats?.isFile() || stats.size === 0 || !isReplaceable(source.name)) return undefined
  signal?.throwIfAborted()
  // If the directory is missing, the streaming copy reports that with a better message.
  if (!tryStat(dirname(target.name), options)) return undefined
  const replacement = new Replacement(target.name, { mode: 'w', options })
  const reportProgress = () => onProgress?.({ transferred: replacement.size, total: stats.size })
  const copying = replacement.copyFrom(source.name)
  try {
    while (onProgress && !(await settlesWithin(copying, PROGRESS_INTERVAL_MS))) reportProgress()
    await copying
    signal?.throwIfAborted()
    reportProgress()
  } catch (error) {
    await Promise.allSettled([copying])
    await replacement.discard()
    throw error
  }
  const { size } = replacement
  await replacement.commit()
  return size
}

/** Whether any option is set that `fs.copyFile` cannot honor. */
function needsStreaming(options: OpenOptions): boolean {
  const { compression = 'none', start, end, member, shard, bom, mkdir, permissions } = options
  const copiesPart = start || end !== undefined || member || shard
  const changesBytes = compression !== 'none' || bom
  return Boolean(copiesPart || changesBytes || mkdir || permissions !== undefined)
}

function tryStat(path: string, options: OpenOptions): Stats | undefined {
  try {
    return fsOf(options).statSync(path)
  } catch {
    // The error is reported later, when the file is opened.
    return undefined
  }
}
