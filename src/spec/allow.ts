import nodeFs from 'node:fs'
import { OpenError } from '../errors.js'
import { show } from './describe.js'
import type { FileSystem, OpenOptions } from './options/options.js'
import type { Target } from './values.js'

/** Throws unless the `allow` option permits this target. */
export function assertAllowed(target: Target, allow: OpenOptions['allow']): void {
  if (!allow) return
  const required = target.kind === 'url' ? target.scheme : target.kind
  // Allowing commands must not allow a URL whose scheme happens to be "command".
  const schemeImitatesKind = target.kind === 'url' && ['command', 'stdio', 'clipboard'].includes(required)
  if (allow.includes(required) && !schemeImitatesKind) return
  throw new OpenError(
    'ERR_NOT_ALLOWED',
    `Not allowed to open ${show(target.name)}: the option 'allow' is [${allow.join(', ')}], which does not include '${required}'.`,
  )
}

/**
 * Throws if a `'|command'` string is also the name of an existing file. A directory listing can contain a name such as
 * `|rm -rf ~`, and opening that name must not run it.
 */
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
