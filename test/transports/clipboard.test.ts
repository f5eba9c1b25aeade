// Stand-ins take the place of the tools here. test/interop has the real xclip and xsel.
import { chmodSync } from 'node:fs'
import { expect, test } from 'vitest'
import { read, runScript, scratch, success } from '../helpers/index.js'

const TEXT = 'é 😀\r\nno final newline'

function standIns(scripts) {
  const at = scratch()
  for (const [name, script] of Object.entries(scripts)) {
    chmodSync(at(name, `#!/bin/sh\nPATH=/usr/bin:/bin; cd '${at()}'\n${script}\n`), 0o755)
  }
  return at
}

const on = (platform) => `Object.defineProperty(process, 'platform', { value: '${platform}' });`

test.each([
  [
    'macOS',
    on('darwin'),
    {},
    {
      pbcopy: '[ "$LC_ALL" = en_US.UTF-8 ] && cat > held',
      pbpaste: '[ "$LC_ALL" = en_US.UTF-8 ] && cat held',
    },
  ],
  [
    'Wayland',
    on('linux'),
    { WAYLAND_DISPLAY: 'w' },
    { 'wl-copy': 'cat > held', 'wl-paste': 'cat held; [ "$1" = --no-newline ] || echo' },
  ],
  [
    'X11 without xclip',
    on('linux'),
    { DISPLAY: ':x', WAYLAND_DISPLAY: 'w' },
    { xsel: 'case $2 in --input) cat > held ;; *) cat held ;; esac' },
  ],
  [
    'WSL',
    on('linux'),
    { WSL_DISTRO_NAME: 'd' },
    { 'powershell.exe': 'case $5 in *Get-Clipboard*) cat held ;; *SetText*) cat > held ;; esac' },
  ],
])('text round-trips on %s', async (_, prefix, env, tools) => {
  const at = standIns(tools)
  const code = `${prefix} await open(clipboard, 'w', (out) => out.print(process.env.TEXT)); console.log(await open(clipboard, async (held) => held.kind + await held.text()))`
  expect(await runScript(code, { env: { ...env, PATH: at(), LC_ALL: 'C', TEXT } })).toEqual(
    success(`clipboard${TEXT}\n`),
  )
  expect(read(at('held'))).toBe(TEXT)
})

test('a copy is not done until the daemon serves it', async () => {
  const at = standIns({
    xclip: 'case $3 in -in) cat > next; (sleep 0.1; mv next held) >/dev/null 2>&1 & ;; *) cat held ;; esac',
  })
  at('held', 'old')
  const code = `await open(clipboard, 'w', (out) => out.print('new')); console.log(await open(clipboard).text())`
  expect(await runScript(code, { env: { DISPLAY: ':x', PATH: at() } })).toEqual(success('new\n'))
})

test.each([
  [{}, {}, /no display.*install wl-clipboard.*xclip/],
  [{ DISPLAY: ':x' }, {}, /xclip or xsel was not found.*install/],
  [{ DISPLAY: ':x' }, { xclip: 'echo "Error: Can\'t open display" >&2; exit 1' }, /Can't open display/],
])('with %j and %j the error says what is needed', async (env, tools, message) => {
  const code = `${on('linux')} for (const use of [open(clipboard).text(), open(clipboard, 'w', (out) => out.print('x'))].map((use) => use.catch((error) => error.message))) console.log(await use)`
  const { stdout } = await runScript(code, { env: { ...env, PATH: standIns(tools)() } })
  expect(stdout.trim().split('\n')).toEqual([expect.stringMatching(message), expect.stringMatching(message)])
})
