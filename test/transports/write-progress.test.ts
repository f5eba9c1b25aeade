import { expect, test } from 'vitest'
import { runScript, success } from '../helpers/index.js'

test('the value that onProgress returns is ignored', async () => {
  const code = `const list = []; await open('-', 'w', { onProgress: (progress) => list.push(progress) }).puts('x')`
  expect(await runScript(code)).toEqual(success('x\n'))
})
