import { expect, test, vi } from 'vitest'
import { open } from '../../src/index.js'
import { reply } from '../helpers/servers.js'

vi.mock('undici/lib/dispatcher/client.js', () => Promise.reject(new Error('moved')))

test("HTTP works through undici's main module if its files have moved", async () => {
  expect(await open((await reply('ok')).url).text()).toBe('ok')
})
