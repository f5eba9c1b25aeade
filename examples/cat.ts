// Prints files, commands and URLs. It decompresses them, and uses a pager if the output is a terminal.
// Usage: npx tsx examples/cat.ts notes.txt log.gz '|date' https://example.com/
//
// Running '|…' arguments is safe here because the user types them. For untrusted names, pass `allow`.
import { copy, page } from 'anyopen'

const specs = process.argv.length > 2 ? process.argv.slice(2) : ['-']

await page(async (out) => {
  for (const spec of specs) {
    if (out.signal.aborted) break
    await copy(spec, '-', { compression: 'auto' }).catch((error: Error) => {
      console.error(error.message)
      process.exitCode = 1
    })
  }
})
