// Reads and writes the clipboard by running the system's clipboard tool.
import { CommandError } from '../errors.js'
import { chooseClipboardTool, type ClipboardTool } from '../system/clipboard-tools.js'
import type { StdioConfig } from '../system/processes/platform.js'
import { now, settlesWithin, sleep } from '../system/timers.js'
import { startCommand } from './command/command.js'
import type { AnyChannel, AnyTransport } from './transport.js'

// If copied text is not on the clipboard after this time, we assume that another program has replaced it.
const COPY_TIMEOUT_MS = 500
const PASTE_TIMEOUT_MS = 2000
const POLL_DELAY_MS = 2

export const clipboardTransport: AnyTransport<unknown> = {
  modes: ['r', 'w'],
  async connect(_, { mode }) {
    const tool = chooseClipboardTool(mode === 'r' ? 'paste' : 'copy')
    if (mode === 'r') return startTool(tool, 'r')
    const channel = await startTool(tool, 'w')
    return tool.exitsEarly ? withCopyConfirmation(channel, tool) : channel
  },
}

async function startTool(tool: ClipboardTool, mode: 'r' | 'w') {
  const [program, ...args] = mode === 'r' ? tool.paste : tool.copy
  // A daemon must not keep our working directory, our standard output or our terminal in use.
  const cwd = tool.startsDaemon ? '/' : undefined
  const stdio: StdioConfig =
    mode === 'r'
      ? { stdin: 'ignore', stdout: 'pipe', stderr: 'pipe' }
      : { stdin: 'pipe', stdout: 'ignore', stderr: 'pipe', detached: tool.startsDaemon }
  const channel = await startCommand(
    { kind: 'command', name: program, program, args },
    mode,
    { env: tool.env, stderr: 'capture', cwd },
    stdio,
  )
  const handleError = (error: unknown) => {
    if (!(error instanceof CommandError)) throw error
    if (tool.emptyMessage?.test(error.stderr ?? '')) return
    const reason = error.stderr?.trim() || (error.signalCode ?? `exit code ${error.exitCode}`)
    throw new CommandError(
      `Cannot use the clipboard: ${error.command} failed (${reason}). ` +
        'Check that a display is running and that this user can access it.',
      error,
    )
  }
  return {
    textForm: { plain: true },
    read: () => channel.read(),
    write: (chunk: Buffer) => channel.write(chunk).catch(handleError),
    // The tool has already exited when abort() runs. The call only closes the pipe that the daemon has inherited.
    close: () =>
      channel
        .close()
        .catch(handleError)
        .finally(() => channel.abort()),
    abort: () => channel.abort(),
  }
}

/** Makes `close` wait until pasting returns the text that was copied. */
function withCopyConfirmation(
  channel: Awaited<ReturnType<typeof startTool>>,
  tool: ClipboardTool,
): AnyChannel {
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
      const deadline = now() + COPY_TIMEOUT_MS
      while (now() < deadline) {
        if (await clipboardEquals(tool, text)) return
        await sleep(POLL_DELAY_MS)
      }
    },
  }
}

async function clipboardEquals(tool: ClipboardTool, text: Buffer): Promise<boolean> {
  const paste = await startTool(tool, 'r')
  const pasted: Buffer[] = []
  const readToEnd = async () => {
    for (let chunk; (chunk = await paste.read());) pasted.push(chunk)
  }
  // The previous owner of the clipboard may never respond.
  await settlesWithin(readToEnd(), PASTE_TIMEOUT_MS)
  await paste.abort()
  return Buffer.concat(pasted).equals(text)
}
