import type { Stats } from 'node:fs'
import { dirname } from 'node:path'
import type { OpenOptions } from '../../../spec/options/options.js'
import type { FileTarget, Target } from '../../../spec/values.js'
import { isReplaceable } from '../../../system/files.js'
import { settlesWithin } from '../../../system/timers.js'
import { fsOf } from '../calls.js'
import { Replacement } from './replacement.js'

const PROGRESS_INTERVAL = 100

/** Whatever the option says, a file that is copied onto itself must not be emptied first. */
export function copiesAtomically(source: Target, target: FileTarget, options: OpenOptions): boolean {
  const to = statOf(target, options)
  const from = source.kind === 'file' ? statOf(source, options) : undefined
  if (to?.isFile() && to.ino === from?.ino && to.dev === from.dev) return true
  return options.atomic ?? (!to || (to.isFile() && isReplaceable(target.name)))
}

/** Copies by the system's own means, and resolves to the size, or to `undefined` if this copy must be streamed. */
export async function fastCopy(
  source: FileTarget,
  target: FileTarget,
  options: OpenOptions,
): Promise<number | undefined> {
  const { compression = 'none', start, end, signal, onProgress } = options
  const stats = statOf(source, options)
  if (
    compression !== 'none' ||
    start ||
    end !== undefined ||
    options.member ||
    options.shard ||
    options.bom ||
    options.mkdir ||
    options.permissions !== undefined
  ) {
    return undefined
  }
  // A file under /proc claims to be empty, and the system would copy it so.
  if (!stats?.isFile() || stats.size === 0 || !isReplaceable(source.name)) return undefined
  signal?.throwIfAborted()
  // Opening it will say what is wrong with a folder that is missing.
  if (!statOf({ ...target, name: dirname(target.name) }, options)) return undefined
  const replacement = new Replacement(target.name, { mode: 'w', options })
  const report = () => onProgress?.({ transferred: replacement.size, total: stats.size })
  const filling = replacement.fillFrom(source.name)
  try {
    while (onProgress && !(await settlesWithin(filling, PROGRESS_INTERVAL))) report()
    await filling
    signal?.throwIfAborted()
    report()
  } catch (error) {
    await Promise.allSettled([filling])
    await replacement.discard()
    throw error
  }
  const { size } = replacement
  await replacement.commit()
  return size
}

function statOf({ name }: FileTarget, options: OpenOptions): Stats | undefined {
  try {
    return fsOf(options).statSync(name)
  } catch {
    // Opening it will say what is wrong.
    return undefined
  }
}
