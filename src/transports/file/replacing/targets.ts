import { constants, type Stats } from 'node:fs'
import { dirname, isAbsolute, sep } from 'node:path'
import { OpenError } from '../../../errors.js'
import { isReplaceable, type Fs } from '../../../system/files.js'
import { fileError } from '../fs-helpers.js'

// Linux has the same limit.
const MAX_SYMLINK_HOPS = 40

/** Returns the stats of the file at `path`, or `undefined` if there is none. Throws if it cannot be replaced. */
export function statReplaceable(fs: Fs, path: string): Stats | undefined {
  const stats = fs.statSync(path, { throwIfNoEntry: false })
  if (stats?.isDirectory() || path.endsWith('/')) throw fileError('EISDIR', path)
  if (stats && (!stats.isFile() || !isReplaceable(path))) {
    throw new OpenError(
      'ERR_UNSUPPORTED_MODE',
      `Cannot replace ${path} atomically: it is not a regular file. Remove the option 'atomic'.`,
    )
  }
  // A rename only needs write permission on the directory, so without this check it would replace a read-only file.
  if (stats) fs.accessSync(path, constants.W_OK)
  return stats
}

/**
 * Follows symbolic links and returns the absolute path that they lead to, even if nothing exists there. The path is
 * not normalized, because `link/..` is the parent of the link's target.
 */
export function followLinks(fs: Fs, path: string): string {
  const resolveIn = (directory: string, name: string) => (isAbsolute(name) ? name : directory + sep + name)
  let current = resolveIn(process.cwd(), path)
  for (let hops = 0; fs.lstatSync(current, { throwIfNoEntry: false })?.isSymbolicLink(); hops++) {
    if (hops > MAX_SYMLINK_HOPS) throw fileError('ELOOP', path)
    current = resolveIn(dirname(current), fs.readlinkSync(current))
  }
  return current
}
