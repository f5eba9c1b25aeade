import { expect, test, vi } from 'vitest'
import { reply } from '../helpers/servers.js'

test.each([
  ['has moved', () => Promise.reject(new Error('moved'))],
  ['exports something else', () => ({ default: { Client: class {} } })],
])("HTTP works through undici's main module if its client's file %s", async (_, file) => {
  vi.resetModules().doMock('undici/lib/dispatcher/client.js', file)
  const { open } = await import('../../src/index.js')
  expect(await open((await reply('ok')).url).text()).toBe('ok')
})
