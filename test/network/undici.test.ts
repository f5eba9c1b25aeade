import { expect, test, vi } from 'vitest'
import { reply } from '../helpers/servers.js'

test.each([
  ['has moved', () => Promise.reject(new Error('moved'))],
  ['exports something else', () => ({ default: { Client: class {} } })],
])("HTTP falls back to undici's main module if the internal client file %s", async (_, mockModule) => {
  vi.resetModules().doMock('undici/lib/dispatcher/client.js', mockModule)
  const { open } = await import('../../src/index.js')
  expect(await open((await reply('ok')).url).text()).toBe('ok')
})
