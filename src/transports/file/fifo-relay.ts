import { accessSync, constants } from 'node:fs'
import { resolve } from 'node:path'
import { quote } from '../../spec/values.js'
import { toolPath } from '../../system/processes/programs.js'
import { startCommand } from '../command/command.js'
import type { AnyChannel } from '../transport.js'

/** Reads a FIFO through `cat`. A blocking read cannot be aborted, but a child process can be killed. */
export async function relayedFifo(path: string): Promise<AnyChannel> {
  accessSync(path, constants.R_OK)
  const cat = await startCommand(
    { kind: 'command', name: `cat ${quote(path)}`, program: 'cat', args: [resolve(path)] },
    'r',
    { env: { PATH: toolPath() }, stderr: 'capture' },
    { stdin: 'ignore', stdout: 'pipe', stderr: 'pipe' },
  )
  const close = () => cat.abort()
  return {
    extent: {},
    async read() {
      const chunk = await cat.read()
      if (chunk) return chunk
      // Closing throws if cat failed.
      await cat.close()
      return null
    },
    close,
    abort: close,
  }
}
