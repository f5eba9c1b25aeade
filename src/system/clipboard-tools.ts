// The programs that read and write the clipboard on each system.
import { OpenError } from '../errors.js'
import type { EnvOverrides } from './processes/platform.js'
import { findProgram } from './processes/programs.js'

export interface ClipboardTool {
  paste: [string, ...string[]]
  copy: [string, ...string[]]
  /** Matches the tool's standard error when it fails only because the clipboard contains no text. */
  emptyMessage?: RegExp
  env?: EnvOverrides
  /** Set if copying leaves a daemon running, which serves the text to other programs. */
  startsDaemon?: boolean
  /** Set if the copy command can exit before its daemon owns the clipboard. */
  exitsEarly?: boolean
}

const PASTEBOARD: ClipboardTool = {
  paste: ['pbpaste', '-Prefer', 'txt'],
  copy: ['pbcopy'],
  env: { LC_ALL: 'en_US.UTF-8' },
}
const WAYLAND: ClipboardTool = {
  paste: ['wl-paste', '--no-newline', '--type', 'text'],
  copy: ['wl-copy', '--type', 'text/plain;charset=utf-8'],
  emptyMessage: /nothing is copied|no selection|no suitable type|not available as requested type/i,
  startsDaemon: true,
}
const XCLIP: ClipboardTool = {
  paste: ['xclip', '-selection', 'clipboard', '-out'],
  copy: ['xclip', '-selection', 'clipboard', '-in'],
  emptyMessage: /target \S+ not available|no owner/i,
  startsDaemon: true,
  exitsEarly: true,
}
const XSEL: ClipboardTool = {
  paste: ['xsel', '--clipboard', '--output'],
  copy: ['xsel', '--clipboard', '--input'],
  startsDaemon: true,
  exitsEarly: true,
}

// These scripts use the raw byte streams, because the console's text streams would apply a code page and add a newline.
const POWERSHELL: ClipboardTool = {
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

/** Returns the first installed tool that suits this system and display. */
export function chooseClipboardTool(action: 'paste' | 'copy'): ClipboardTool {
  const { env, platform } = process
  const isWindowsOrWsl = platform === 'win32' || Boolean(env.WSL_DISTRO_NAME ?? env.WSL_INTEROP)
  const candidates = [
    platform === 'darwin' && PASTEBOARD,
    isWindowsOrWsl && POWERSHELL,
    env.WAYLAND_DISPLAY && WAYLAND,
    env.DISPLAY && XCLIP,
    env.DISPLAY && XSEL,
  ].filter((tool) => typeof tool === 'object')
  const tool = candidates.find((candidate) => findProgram(candidate[action][0]))
  if (tool) return tool
  const programs = candidates.map((candidate) => candidate[action][0])
  const problem =
    candidates.length === 0
      ? 'there is no display (neither DISPLAY nor WAYLAND_DISPLAY is set)'
      : `${programs.join(' or ')} was not found on PATH`
  throw new OpenError(
    'ERR_MISSING_TOOL',
    `Cannot use the clipboard: ${problem}. On Linux, install wl-clipboard for Wayland, or xclip or xsel for X11.`,
  )
}

function powershell(script: string): ClipboardTool['copy'] {
  return [
    'powershell.exe',
    '-NoProfile',
    '-NonInteractive',
    '-Sta',
    '-Command',
    `$ErrorActionPreference = 'Stop'; ${script}`,
  ]
}
