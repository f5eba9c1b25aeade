// Each input is so large that quadratic work would far exceed the test timeout.
import { expect, test } from 'vitest'
import { open } from '../../src/index.js'
import { failure } from '../helpers/index.js'
import { reply } from '../helpers/servers.js'

test('checks an object key that is full of question marks', async () => {
  const { url } = await reply('')
  const s3 = { endpoint: url, anonymous: true }
  const error = await failure(open(`s3://bucket/${'?'.repeat(500_000)}`, { s3, retries: 0 }))
  expect(error.message).toContain('s3://bucket/???')
})
