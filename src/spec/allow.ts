import nodeFs from 'node:fs'
import { OpenError } from '../errors.js'
import { show } from './describe.js'
import type { FileSystem, OpenOptions } from './options/options.js'
import type { Target } from './values.js'

export function assertAllowed(target: Target, allow: OpenOptions['allow']): void {
  if (!allow) return
  const needed = target.kind === 'url' ? target.scheme : target.kind
  // Allowing commands must not allow a URL whose scheme happens to be "command".
  const posesAsKind = target.kind === 'url' && ['command', 'stdio', 'clipboard'].includes(needed)
  if (allow.includes(needed) && !posesAsKind) return
  throw new OpenError(
    'ERR_NOT_ALLOWED',
    `Not allowed to open ${show(target.name)}: it needs '${needed}', and allow is [${allow.join(', ')}].`,
  )
}

/** A directory listing can yield a name such as `|rm -rf ~`. Such a string runs nothing. */
export function assertUnambiguous(spec: unknown, fs: FileSystem | undefined): void {
  if (typeof spec !== 'string' || !spec.startsWith('|')) return
  if (!exists(nodeFs, spec) && !(fs && exists(fs as typeof nodeFs, spec))) return
  throw new OpenError(
    'ERR_AMBIGUOUS_SPEC',
    `${show(spec)} is both a command and the name of a file. Use file() for the file, or sh\`\` for the command.`,
  )
}

function exists(fs: typeof nodeFs, path: string): boolean {
  try {
    return fs.lstatSync(path, { throwIfNoEntry: false }) !== undefined
  } catch {
    return false
  }
}
