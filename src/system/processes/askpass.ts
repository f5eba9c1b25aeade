import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { invalidArgument } from '../../errors.js'
import { atExit } from '../lifetime/exit.js'
import { onWindows } from '../runtime.js'
import type { EnvOverrides } from './platform.js'

// This script answers only password prompts. It declines prompts about a host key or a key's passphrase.
const ASKPASS_SCRIPT = `#!/bin/sh
case $1 in
  *"$ANYOPEN_ASKER"[\\'\\)]*[Pp]assword*) ;;
  *[Pp]assword:*) [ -z "$ANYOPEN_ASKER" ] || exit 1 ;;
  *) exit 1 ;;
esac
printf '%s\\n' "$ANYOPEN_PASSWORD"
`

/**
 * Creates an SSH_ASKPASS script that gives ssh a password. The password is passed in the environment, so the file
 * contains no secret. If `expectedHost` is not empty, only a prompt that contains it is answered.
 */
export function createAskpass(
  password: string,
  expectedHost: string,
): { variables: EnvOverrides; remove: () => void } {
  // On Windows, the script would be a batch file, and cmd.exe would parse a prompt that the server controls.
  if (onWindows()) {
    throw invalidArgument(
      'Cannot pass an SFTP password to ssh on Windows. Use a key, or omit the password so that ssh prompts for it.',
    )
  }
  const directory = mkdtempSync(join(tmpdir(), 'anyopen-'))
  const removeDirectory = () => rmSync(directory, { recursive: true, force: true })
  const exitHook = atExit(removeDirectory)
  const path = join(directory, 'askpass')
  writeFileSync(path, ASKPASS_SCRIPT, { mode: 0o700 })
  return {
    variables: {
      SSH_ASKPASS: path,
      SSH_ASKPASS_REQUIRE: 'force',
      ANYOPEN_PASSWORD: password,
      ANYOPEN_ASKER: expectedHost,
    },
    remove: () => {
      removeDirectory()
      void exitHook.release()
    },
  }
}
