// Measures how often { fallbackEncoding: 'auto' } decodes legacy text correctly. docs/text.md describes the method.
// Usage: npm run bench:charsets
import { open } from 'anyopen'
import { samples } from './translations.js'

const MAX_SAMPLES = 40

const counts = { prose: { correct: 0, total: 0 }, CSV: { correct: 0, total: 0 } }
const languages = new Set()
for (const { language, kind, bytes, text } of samples(MAX_SAMPLES)) {
  const decoded = await open(new Blob([bytes]), { fallbackEncoding: 'auto' }).text()
  languages.add(language)
  counts[kind].total++
  if (decoded === text) counts[kind].correct++
}
console.log(`${languages.size} languages`)
for (const [kind, { correct, total }] of Object.entries(counts)) {
  console.log(`${kind}: ${correct} of ${total}, ${((100 * correct) / total).toFixed(1)}%`)
}
