import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { chownSync, existsSync, symlinkSync } from 'node:fs'
import { describe, expect, onTestFinished, test } from 'vitest'
import { findProgram } from '../../src/system/processes/programs.js'
import { runScript, scratch, success, until } from '../helpers/index.js'

describe.each(['xclip', 'xsel'])('%s under Xvfb', (tool) => {
  async function startDisplay() {
    const server = spawn('Xvfb', ['-displayfd', '1', '-nolisten', 'tcp', '-noreset'], {
      stdio: ['ignore', 'pipe', 'ignore'],
    })
    onTestFinished(() => (server.kill() ? once(server, 'exit') : undefined))
    const [displayNumber] = await Promise.race([once(server.stdout, 'data'), once(server, 'exit')])
    const at = scratch()
    symlinkSync(findProgram(tool), at(tool))
    return { env: { DISPLAY: `:${String(displayNumber).trim()}`, PATH: at(), LC_ALL: 'C' } }
  }

  const PASTE = 'console.log(JSON.stringify(await open(clipboard).text()))'

  test('text round-trips exactly, and is still there after the script exits', async () => {
    const { env } = await startDisplay()
    expect(await runScript(PASTE, { env })).toEqual(success('""\n'))
    for (const text of ['naïve 😀', 'final newline\n', 'a\r\nb\n\n', '\ufeffmark', 'BZh91AY&SY', '']) {
      const copyScript = `await open(clipboard, 'w', (out) => out.print(${JSON.stringify(text)}))`
      expect(await runScript(copyScript, { env })).toEqual(success(''))
      expect(await runScript(PASTE, { env })).toEqual(success(`${JSON.stringify(text)}\n`))
      if (text) {
        expect(
          execFileSync(findProgram('xclip'), ['-o', '-selection', 'clipboard'], { env, encoding: 'utf8' }),
        ).toBe(text)
      }
    }
  })

  test('a paste immediately after a copy returns the new text, even if it is long', async () => {
    const code = `for (let round = 0; round < 20; round++) {
      const text = ('é' + round).repeat(round === 19 ? 300_000 : 1)
      await open(clipboard, 'w', (out) => out.print(text))
      if (await open(clipboard).text() !== text) console.log('wrong in round', round)
    }`
    expect(await runScript(code, await startDisplay())).toEqual(success(''))
  })

  test('a block that throws leaves the clipboard unchanged', async () => {
    const code = `await open(clipboard, 'w', (out) => out.print('old'))
      await open(clipboard, 'w', async (out) => { out.print('new'); await out.flush(); throw 0 }).catch(() => {}); ${PASTE}`
    expect(await runScript(code, await startDisplay())).toEqual(success('"old"\n'))
  })
})

test('under Wayland, text round-trips and an image reads as an empty string', async () => {
  const at = scratch()
  const env = { XDG_RUNTIME_DIR: at(), WAYLAND_DISPLAY: 'wayland-1' }
  // sway refuses to run as root.
  const user = process.getuid() === 0 ? { uid: 65534, gid: 65534 } : {}
  if (user.uid) chownSync(at(), user.uid, user.gid)
  const sway = spawn('sway', ['-c', at('config', 'xwayland disable')], {
    ...user,
    env: { PATH: process.env.PATH, XDG_RUNTIME_DIR: at(), WLR_BACKENDS: 'headless', WLR_RENDERER: 'pixman' },
    stdio: 'ignore',
  })
  onTestFinished(() => (sway.kill() ? once(sway, 'exit') : undefined))
  await until(() => existsSync(at('wayland-1')))
  const code = `const paste = async () => console.log(JSON.stringify(await open(clipboard).text()))
    await paste(); await open(clipboard, 'w', (out) => out.puts('é')); await paste()
    await run('|wl-copy --type image/png >/dev/null 2>&1', { input: 'PNG' }); await paste()`
  expect(await runScript(code, { env })).toEqual(success('""\n"é\\n"\n""\n'))
})
