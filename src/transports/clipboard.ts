import { CommandError } from '../errors.js'
import { chooseClipboardTool, type ClipboardTool } from '../system/clipboard-tools.js'
import { now, settlesWithin, sleep } from '../system/timers.js'
import { startCommand } from './command/command.js'
import type { AnyChannel, AnyTransport } from './transport.js'

// How long, in milliseconds, a copy may take to show. After that, someone else has copied.
const LONGEST_LAG = 500

export const clipboardTransport: AnyTransport<unknown> = {
  modes: ['r', 'w'],
  async connect(_, { mode }) {
    const tool = chooseClipboardTool(mode === 'r' ? 'paste' : 'copy')
    if (mode === 'r') return start(tool, 'r')
    const channel = await start(tool, 'w')
    return tool.lags ? confirmed(channel, tool) : channel
  },
}

async function start(tool: ClipboardTool, mode: 'r' | 'w') {
  const [program, ...args] = mode === 'r' ? tool.paste : tool.copy
  // A daemon must not hold our folder, our output or our terminal.
  const channel = await startCommand(
    { kind: 'command', name: program, program, args },
    mode,
    { env: tool.env, stderr: 'capture', cwd: tool.lingers ? '/' : undefined },
    mode === 'r'
      ? { stdin: 'ignore', stdout: 'pipe', stderr: 'pipe' }
      : { stdin: 'pipe', stdout: 'ignore', stderr: 'pipe', detached: tool.lingers },
  )
  const explain = (error: unknown) => {
    if (!(error instanceof CommandError)) throw error
    if (tool.empty?.test(error.stderr ?? '')) return
    throw new CommandError(
      `Cannot use the clipboard: ${error.command} failed (${error.stderr?.trim() || (error.signalCode ?? `exit code ${error.exitCode}`)}). ` +
        'It needs a running display that this user may use.',
      error,
    )
  }
  return {
    textForm: { plain: true },
    read: () => channel.read(),
    write: (chunk: Buffer) => channel.write(chunk).catch(explain),
    // The abort lets go of the pipe that the daemon has inherited. The tool itself has ended.
    close: () =>
      channel
        .close()
        .catch(explain)
        .finally(() => channel.abort()),
    abort: () => channel.abort(),
  }
}

/** Makes `close` wait until a paste gives what was copied. */
function confirmed(channel: Awaited<ReturnType<typeof start>>, tool: ClipboardTool): AnyChannel {
  const copied: Buffer[] = []
  return {
    ...channel,
    write(chunk) {
      copied.push(Buffer.from(chunk))
      return channel.write(chunk)
    },
    async close() {
      await channel.close()
      const text = Buffer.concat(copied)
      for (const deadline = now() + LONGEST_LAG; now() < deadline && !(await holds(tool, text));) {
        await sleep(2)
      }
    },
  }
}

async function holds(tool: ClipboardTool, text: Buffer): Promise<boolean> {
  const paste = await start(tool, 'r')
  const pasted: Buffer[] = []
  const reading = async () => {
    for (let chunk; (chunk = await paste.read());) pasted.push(chunk)
  }
  // The owner before us may never answer.
  await settlesWithin(reading(), 4 * LONGEST_LAG)
  await paste.abort()
  return Buffer.concat(pasted).equals(text)
}
