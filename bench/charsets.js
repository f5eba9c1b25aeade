// npm run bench:charsets: how often { fallbackEncoding: 'auto' } reads legacy text rightly. docs/text.md has the method.
import { open } from 'anyopen'
import { samples } from './translations.js'

const tallies = { prose: { right: 0, all: 0 }, CSV: { right: 0, all: 0 } }
const languages = new Set()
for (const { language, kind, bytes, text } of samples(40)) {
  const read = await open(new Blob([bytes]), { fallbackEncoding: 'auto' }).text()
  languages.add(language)
  tallies[kind].all++
  if (read === text) tallies[kind].right++
}
console.log(`${languages.size} languages`)
for (const [kind, { right, all }] of Object.entries(tallies)) {
  console.log(`${kind}: ${right} of ${all}, ${((100 * right) / all).toFixed(1)}%`)
}
