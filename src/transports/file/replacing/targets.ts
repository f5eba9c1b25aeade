import { constants, type Stats } from 'node:fs'
import { dirname, isAbsolute, sep } from 'node:path'
import { OpenError } from '../../../errors.js'
import { isReplaceable, type Fs } from '../../../system/files.js'
import { fileError } from '../calls.js'

/** What is at the path, if it can be replaced. */
export function replaceable(fs: Fs, path: string): Stats | undefined {
  const stats = fs.statSync(path, { throwIfNoEntry: false })
  if (stats?.isDirectory() || path.endsWith('/')) throw fileError('EISDIR', path)
  if (stats && (!stats.isFile() || !isReplaceable(path))) {
    throw new OpenError(
      'ERR_UNSUPPORTED_MODE',
      `Cannot replace ${path} atomically: it is not a regular file. Leave out atomic.`,
    )
  }
  // A rename needs only the folder's permission, and would replace a read-only file.
  if (stats) fs.accessSync(path, constants.W_OK)
  return stats
}

/** The absolute path at the end of any links, even if nothing is there. It is not normalized: `link/..` matters. */
export function followLinks(fs: Fs, path: string): string {
  const within = (folder: string, name: string) => (isAbsolute(name) ? name : folder + sep + name)
  let current = within(process.cwd(), path)
  for (let hops = 0; fs.lstatSync(current, { throwIfNoEntry: false })?.isSymbolicLink(); hops++) {
    if (hops > 40) throw fileError('ELOOP', path)
    current = within(dirname(current), fs.readlinkSync(current))
  }
  return current
}
