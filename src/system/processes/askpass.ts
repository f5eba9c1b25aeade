import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { invalidArgument } from '../../errors.js'
import { atExit } from '../lifetime/exit.js'
import { onWindows } from '../runtime.js'
import type { Variables } from './host.js'

// Only a question for a password is answered. One about a host's key, or a key's passphrase, is declined.
const ASKPASS = `#!/bin/sh
case $1 in
  *"$ANYOPEN_ASKER"[\\'\\)]*[Pp]assword*) ;;
  *[Pp]assword:*) [ -z "$ANYOPEN_ASKER" ] || exit 1 ;;
  *) exit 1 ;;
esac
printf '%s\\n' "$ANYOPEN_PASSWORD"
`

/** Has ssh take a password from its environment. The file holds no secret. `asker` must be in the question, unless it is empty. */
export function makeAskpass(password: string, asker: string): { variables: Variables; remove: () => void } {
  // There the helper would be a batch file, and cmd.exe would parse a question that the server has worded.
  if (onWindows()) {
    throw invalidArgument(
      'On Windows, SFTP cannot take a password from a script. Use a key, or leave it out so that ssh asks for it.',
    )
  }
  const folder = mkdtempSync(join(tmpdir(), 'anyopen-'))
  const removeFolder = () => rmSync(folder, { recursive: true, force: true })
  const hook = atExit(removeFolder)
  const path = join(folder, 'askpass')
  writeFileSync(path, ASKPASS, { mode: 0o700 })
  return {
    variables: {
      SSH_ASKPASS: path,
      SSH_ASKPASS_REQUIRE: 'force',
      ANYOPEN_PASSWORD: password,
      ANYOPEN_ASKER: asker,
    },
    remove: () => void (removeFolder(), hook.release()),
  }
}
