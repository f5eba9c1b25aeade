// Finds out what is at a path. An account may be allowed to transfer files, but not to ask about them.
import { fileError } from '../file/fs-helpers.js'
import type { SftpClient } from './client.js'
import { LSTAT, OPEN_FLAGS, REALPATH, RESPONSES, STAT, type Attributes } from './packets.js'
import { RemoteHandle } from './remote-handle.js'
import { attempt, STATUS_CODES, statusOf } from './responses.js'

/** It is `'unknown'` if the server refuses to tell. */
export type Lookup = Attributes | 'missing' | 'unknown'

type FileType = 'file' | 'directory' | 'link' | 'fifo' | 'other'

export const ROOT = 0

const TYPE_BITS = 0o170000
const FILE_TYPES = new Map<number, FileType>([
  // Some servers send only the permissions.
  [0, 'file'],
  [0o100000, 'file'],
  [0o040000, 'directory'],
  [0o120000, 'link'],
  [0o010000, 'fifo'],
])

// Linux reports the size of a memory page for a file in /sys.
const PAGE_SIZES = [4096, 16384, 65536]

export function typeOf(found: Lookup): FileType | 'missing' | 'unknown' {
  return typeof found === 'string' ? found : (FILE_TYPES.get((found.mode ?? 0) & TYPE_BITS) ?? 'other')
}

export function attributesOf(found: Lookup): Attributes | undefined {
  return typeof found === 'string' ? undefined : found
}

/** The kernel generates these files. They look like regular files, but have false sizes and cannot be replaced. */
export function isKernelFile(path: string, found: Lookup): boolean {
  // The path alone is not enough, because a server may have ordinary directories with these names.
  const size = attributesOf(found)?.size ?? NaN
  return path.startsWith('/proc/') ? size === 0 : path.startsWith('/sys/') && PAGE_SIZES.includes(size)
}

/** Like `isKernelFile`, but it also recognizes a link into /sys. */
export async function leadsToKernelFile(client: SftpClient, path: string, found: Lookup): Promise<boolean> {
  if (isKernelFile(path, found)) return true
  // Resolving the path costs a round trip, so it is only done for a file that looks like one in /sys.
  const { size = NaN, owner } = attributesOf(found) ?? {}
  if (owner?.uid !== ROOT || !PAGE_SIZES.includes(size)) return false
  const { value: realPath } = await attempt(client.requestValue(REALPATH, [path], RESPONSES.path))
  return isKernelFile(realPath ?? path, found)
}

export async function stat(client: SftpClient, path: string, type: number = STAT): Promise<Lookup> {
  const { value, refusal } = await attempt(client.requestValue(type, [path], RESPONSES.attributes))
  return value ?? lookupFor(refusal)
}

/** Like `stat`, but if that is refused, it tries the other requests that describe a file. */
export async function inspect(client: SftpClient, path: string): Promise<Lookup> {
  const target = await stat(client, path)
  if (target !== 'unknown') return target
  const entry = await stat(client, path, LSTAT)
  if (entry !== 'unknown' && typeOf(entry) !== 'link') return entry
  const { value: handle, refusal } = await attempt(RemoteHandle.open(client, path, OPEN_FLAGS.read))
  if (!handle) return lookupFor(refusal)
  try {
    return (await handle.stat()) ?? 'unknown'
  } finally {
    await attempt(handle.close())
  }
}

/** SFTP has no status for "is a directory" or "exists", so this looks for such a reason after an open has failed. */
export async function explainOpenError(
  client: SftpClient,
  path: string,
  error: unknown,
  exclusive = false,
): Promise<unknown> {
  const status = statusOf(error)
  if (status === undefined || status === STATUS_CODES.noSuchFile) return error
  let found = await stat(client, path, exclusive ? LSTAT : STAT)
  if (found === 'unknown' && exclusive) found = await inspect(client, path)
  if (exclusive && attributesOf(found)) return fileError('EEXIST', client.name)
  return typeOf(found) === 'directory' ? fileError('EISDIR', client.name) : error
}

function lookupFor(refusal: unknown): Lookup {
  return statusOf(refusal) === STATUS_CODES.noSuchFile ? 'missing' : 'unknown'
}
