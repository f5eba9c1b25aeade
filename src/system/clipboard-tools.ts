import { OpenError } from '../errors.js'
import type { Variables } from './processes/host.js'
import { findProgram } from './processes/programs.js'

export interface ClipboardTool {
  paste: [string, ...string[]]
  copy: [string, ...string[]]
  /** What the tool says when it fails only because the clipboard holds no text. */
  empty?: RegExp
  env?: Variables
  /** A copy leaves a daemon that serves the text. */
  lingers?: boolean
  /** The copy can exit before its daemon owns the clipboard. */
  lags?: boolean
}

const PASTEBOARD: ClipboardTool = {
  paste: ['pbpaste', '-Prefer', 'txt'],
  copy: ['pbcopy'],
  env: { LC_ALL: 'en_US.UTF-8' },
}
const WAYLAND: ClipboardTool = {
  paste: ['wl-paste', '--no-newline', '--type', 'text'],
  copy: ['wl-copy', '--type', 'text/plain;charset=utf-8'],
  empty: /nothing is copied|no selection|no suitable type|not available as requested type/i,
  lingers: true,
}
const XCLIP: ClipboardTool = {
  paste: ['xclip', '-selection', 'clipboard', '-out'],
  copy: ['xclip', '-selection', 'clipboard', '-in'],
  empty: /target \S+ not available|no owner/i,
  lingers: true,
  lags: true,
}
const XSEL: ClipboardTool = {
  paste: ['xsel', '--clipboard', '--output'],
  copy: ['xsel', '--clipboard', '--input'],
  lingers: true,
  lags: true,
}

// Bytes go through the raw streams, as the console's own would apply a code page and add a line end.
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

export function chooseClipboardTool(action: 'paste' | 'copy'): ClipboardTool {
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
