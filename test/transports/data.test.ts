import { expect, test } from 'vitest'
import { open } from '../../src/index.js'

test.each([
  ['data:,a%20b#fragment', 'text/plain', 'us-ascii', 'a b'],
  ['data:,100%?x', 'text/plain', 'us-ascii', '100%?x'],
  ['DATA:Text/HTML;Charset=UTF-8,é', 'text/html', 'utf-8', 'é'],
  ['data:;charset=latin1,%E9', 'text/plain', 'latin1', 'é'],
  ['data:application/json; BASE64 ,e3 0', 'application/json', undefined, '{}'],
  ['data:;base64,YQ%3D%3D', 'text/plain', 'us-ascii', 'a'],
  ['data:nonsense,x', 'text/plain', 'us-ascii', 'x'],
  ['data:,', 'text/plain', 'us-ascii', ''],
  ['data:,café', 'text/plain', 'us-ascii', 'café'],
])('%s has the expected media type, charset and text', async (url, ...expected) => {
  expect(await open(url, async (data) => [data.contentType, data.charset, await data.text()])).toEqual(
    expected,
  )
})

test.each([
  ['data:text/plain', 'comma'],
  ['data:;base64,a', 'base64'],
  ['data:;base64,ab-_', 'base64'],
  ['data:;base64,YQ=', 'base64'],
])('%s is rejected', async (url, reason) => {
  await expect(open(url)).rejects.toThrow(reason)
})
