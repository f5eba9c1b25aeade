// 500 lines in your pager, as `git log` would show them.
import { page } from 'anyopen'

await page(() => {
  for (let n = 0; n < 500; n++) console.log(`${n}: hello world`)
})
