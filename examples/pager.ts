// Shows 500 lines in your pager, the way `git log` does.
// Usage: npx tsx examples/pager.ts
import { page } from 'anyopen'

await page(() => {
  for (let n = 0; n < 500; n++) console.log(`${n}: hello world`)
})
