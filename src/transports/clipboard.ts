import { CommandError, OpenError } from '../errors.js'
import { findProgram } from '../system/programs.js'
import { startCommand } from './command/command.js'
import type { BuiltInTransport, HintedChannel } from './transport.js'

interface Tool {
  paste: [string, ...string[]]
  copy: [string, ...string[]]
  /** What the tool says when it fails only because the clipboard holds no text. */
  empty?: RegExp
}

const PASTEBOARD: Tool = { paste: ['pbpaste', '-Prefer', 'txt'], copy: ['pbcopy'] }
const WAYLAND: Tool = {
  paste: ['wl-paste', '--no-newline', '--type', 'text'],
  copy: ['wl-copy', '--type', 'text/plain;charset=utf-8'],
  empty: /nothing is copied|no selection/i,
}
const XCLIP: Tool = {
  paste: ['xclip', '-selection', 'clipboard', '-out'],
  copy: ['xclip', '-selection', 'clipboard', '-in'],
  empty: /target \S+ not available|no owner/i,
}
const XSEL: Tool = { paste: ['xsel', '--clipboard', '--output'], copy: ['xsel', '--clipboard', '--input'] }

// Bytes go through the raw streams, as the console's own would apply a code page and add a line end.
const POWERSHELL: Tool = {
  paste: powershell(
    '$bytes = [Text.Encoding]::UTF8.GetBytes([string](Get-Clipboard -Raw)); ' +
      '$out = [Console]::OpenStandardOutput(); $out.Write($bytes, 0, $bytes.Length); $out.Flush()',
  ),
  copy: powershell(
    '$memory = New-Object IO.MemoryStream; [Console]::OpenStandardInput().CopyTo($memory); ' +
      '$text = [Text.Encoding]::UTF8.GetString($memory.ToArray()); Add-Type -AssemblyName System.Windows.Forms; ' +
      'if ($text.Length) { [Windows.Forms.Clipboard]::SetText($text) } else { [Windows.Forms.Clipboard]::Clear() }',
  ),
}

export const clipboardTransport: BuiltInTransport<unknown> = {
  modes: ['r', 'w'],
  async connect(_, { mode }) {
    const tool = chooseTool(mode === 'r' ? 'paste' : 'copy')
    const [program, ...args] = mode === 'r' ? tool.paste : tool.copy
    // pbcopy takes its charset from the locale. A daemon must not hold our folder, our output or our terminal.
    const env = tool === PASTEBOARD ? { LC_ALL: 'en_US.UTF-8' } : {}
    const onUnix = tool !== POWERSHELL
    const channel = await startCommand(
      { kind: 'command', name: program, program, args },
      { mode, options: { env, stderr: 'capture', cwd: onUnix ? '/' : undefined } },
      mode === 'r'
        ? { stdin: 'ignore', stdout: 'pipe', stderr: 'pipe' }
        : { stdin: 'pipe', stdout: 'ignore', stderr: 'pipe', detached: onUnix },
    )
    return asClipboard(channel, tool)
  },
}

function chooseTool(action: 'paste' | 'copy'): Tool {
  const { env, platform } = process
  const windows = platform === 'win32' || Boolean(env.WSL_DISTRO_NAME ?? env.WSL_INTEROP)
  const candidates = [
    platform === 'darwin' && PASTEBOARD,
    windows && POWERSHELL,
    env.WAYLAND_DISPLAY && WAYLAND,
    env.DISPLAY && XCLIP,
    env.DISPLAY && XSEL,
  ].filter((tool) => typeof tool === 'object')
  const tool = candidates.find((candidate) => findProgram(candidate[action][0]))
  if (tool) return tool
  const problem =
    candidates.length === 0
      ? 'there is no display (neither DISPLAY nor WAYLAND_DISPLAY is set)'
      : `${candidates.map((candidate) => candidate[action][0]).join(' or ')} was not found on PATH`
  throw new OpenError(
    'ERR_MISSING_TOOL',
    `Cannot use the clipboard: ${problem}. On Linux, install wl-clipboard for Wayland, or xclip or xsel for X11.`,
  )
}

function asClipboard(channel: HintedChannel, tool: Tool): HintedChannel {
  function explain(error: unknown): void {
    if (!(error instanceof CommandError)) throw error
    if (tool.empty?.test(error.stderr ?? '')) return
    throw new CommandError(
      `Cannot use the clipboard: ${error.command} failed (${error.stderr?.trim() || (error.signalCode ?? `exit code ${error.exitCode}`)}). ` +
        'It needs a running display that this user may use.',
      error,
    )
  }
  async function close(): Promise<void> {
    try {
      await channel.close?.()
    } catch (error) {
      explain(error)
    } finally {
      // This lets go of the pipe that the daemon has inherited. The tool itself has ended.
      await channel.abort?.(undefined)
    }
  }
  return {
    plainText: true,
    unranged: true,
    read: () => channel.read?.() ?? null,
    write: async (chunk) => channel.write?.(chunk)?.catch(explain),
    close,
    abort: (reason) => channel.abort?.(reason),
  }
}

function powershell(script: string): Tool['copy'] {
  return [
    'powershell.exe',
    '-NoProfile',
    '-NonInteractive',
    '-Sta',
    '-Command',
    `$ErrorActionPreference = 'Stop'; ${script}`,
  ]
}
