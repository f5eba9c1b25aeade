// Prints any specs, unpacked, and paged on a terminal: cat.ts notes.txt log.gz '|date' https://example.com/
// It runs '|…' arguments because its user types them. For names from elsewhere, pass `allow`.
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
