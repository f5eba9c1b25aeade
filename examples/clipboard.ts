// Copies its arguments to the clipboard. With none, prints what the clipboard holds.
import { clipboard, open } from 'anyopen'

const words = process.argv.slice(2)
if (words.length > 0) await open(clipboard, 'w', (out) => out.print(words.join(' ')))
else console.log(await open(clipboard).text())
