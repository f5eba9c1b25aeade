// These tests use fake clipboard tools. test/interop uses the real xclip and xsel.
import { chmodSync } from 'node:fs'
import { expect, test } from 'vitest'
import { read, runScript, scratch, success } from '../helpers/index.js'

const TEXT = 'é 😀\r\nno final newline'

/** Creates a directory of shell scripts to use as PATH. */
function fakeTools(scripts) {
  const at = scratch()
  for (const [name, script] of Object.entries(scripts)) {
    chmodSync(at(name, `#!/bin/sh\nPATH=/usr/bin:/bin; cd '${at()}'\n${script}\n`), 0o755)
  }
  return at
}

const pretendPlatform = (platform) => `Object.defineProperty(process, 'platform', { value: '${platform}' });`

test.each([
  [
    'macOS',
    pretendPlatform('darwin'),
    {},
    {
      pbcopy: '[ "$LC_ALL" = en_US.UTF-8 ] && cat > contents',
      pbpaste: '[ "$LC_ALL" = en_US.UTF-8 ] && cat contents',
    },
  ],
  [
    'Wayland',
    pretendPlatform('linux'),
    { WAYLAND_DISPLAY: 'w' },
    { 'wl-copy': 'cat > contents', 'wl-paste': 'cat contents; [ "$1" = --no-newline ] || echo' },
  ],
  [
    'X11 without xclip',
    pretendPlatform('linux'),
    { DISPLAY: ':x', WAYLAND_DISPLAY: 'w' },
    { xsel: 'case $2 in --input) cat > contents ;; *) cat contents ;; esac' },
  ],
  [
    'WSL',
    pretendPlatform('linux'),
    { WSL_DISTRO_NAME: 'd' },
    { 'powershell.exe': 'case $5 in *Get-Clipboard*) cat contents ;; *SetText*) cat > contents ;; esac' },
  ],
])('text round-trips on %s', async (_, prefix, env, tools) => {
  const at = fakeTools(tools)
  const code = `${prefix} await open(clipboard, 'w', (out) => out.print(process.env.TEXT)); console.log(await open(clipboard, async (reader) => reader.kind + await reader.text()))`
  expect(await runScript(code, { env: { ...env, PATH: at(), LC_ALL: 'C', TEXT } })).toEqual(
    success(`clipboard${TEXT}\n`),
  )
  expect(read(at('contents'))).toBe(TEXT)
})

test('closing a writer waits until the daemon serves the copied text', async () => {
  const at = fakeTools({
    xclip:
      'case $3 in -in) cat > next; (sleep 0.1; mv next contents) >/dev/null 2>&1 & ;; *) cat contents ;; esac',
  })
  at('contents', 'old')
  const code = `await open(clipboard, 'w', (out) => out.print('new')); console.log(await open(clipboard).text())`
  expect(await runScript(code, { env: { DISPLAY: ':x', PATH: at() } })).toEqual(success('new\n'))
})

test.each([
  [{}, {}, /no display.*install wl-clipboard.*xclip/],
  [{ DISPLAY: ':x' }, {}, /xclip or xsel was not found.*install/],
  [{ DISPLAY: ':x' }, { xclip: 'echo "Error: Can\'t open display" >&2; exit 1' }, /Can't open display/],
])(
  'with the environment %j and the tools %j, the error says what is missing',
  async (env, tools, message) => {
    const code = `${pretendPlatform('linux')} const attempts = [open(clipboard).text(), open(clipboard, 'w', (out) => out.print('x'))]
    const messages = attempts.map((attempt) => attempt.catch((error) => error.message))
    for (const message of messages) console.log(await message)`
    const { stdout } = await runScript(code, { env: { ...env, PATH: fakeTools(tools)() } })
    expect(stdout.trim().split('\n')).toEqual([
      expect.stringMatching(message),
      expect.stringMatching(message),
    ])
  },
)
