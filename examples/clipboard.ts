// Copies its arguments to the clipboard. With no arguments, it prints the clipboard.
// Usage: npx tsx examples/clipboard.ts [WORD...]
import { clipboard, open } from 'anyopen'

const words = process.argv.slice(2)
if (words.length > 0) await open(clipboard, 'w', (out) => out.print(words.join(' ')))
else console.log(await open(clipboard).text())
