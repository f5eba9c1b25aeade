import { parentDirectories } from '../../../network/directories.js'
import { withMessage } from '../../file/fs-helpers.js'
import type { SftpClient } from '../client.js'
import { attributesOf, stat, typeOf } from '../lookup.js'
import { ATTRIBUTE_FLAGS, MKDIR } from '../packets.js'
import { attempt } from '../responses.js'

export async function createParentDirectories(client: SftpClient, path: string): Promise<void> {
  for (const directory of parentDirectories(path)) {
    if (attributesOf(await stat(client, directory))) continue
    const { refusal } = await attempt(client.request(MKDIR, [directory, ATTRIBUTE_FLAGS.none]))
    // Another writer may have created it in the meantime, or the server may hide that it exists.
    if (refusal && (await stat(client, directory)) === 'missing') throw refusal
  }
}

/** Adds the reason to an `ENOENT` for a file that was to be created. */
export async function explainMissing(client: SftpClient, path: string, error: Error): Promise<Error> {
  const parent = parentDirectories(path).at(-1)
  const type = parent === undefined ? 'directory' : typeOf(await stat(client, parent))
  if (type === 'directory') return error
  const isMissing = type === 'missing' || type === 'unknown'
  const advice = client.options.mkdir ? 'It could not be created.' : 'Pass { mkdir: true } to create it.'
  const reason = isMissing
    ? `The parent directory does not exist. ${advice}`
    : 'Its parent is not a directory.'
  return withMessage(error, `${error.message}. ${reason}`)
}
