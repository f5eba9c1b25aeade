// Downloads a URL with a progress bar. The file appears only if the download is complete.
// Usage: npx tsx examples/download.ts URL FILE
import { copy, file } from 'anyopen'
import { Presets, SingleBar } from 'cli-progress'

const [url, path] = process.argv.slice(2)
if (!url || !path) {
  console.error('Usage: download.ts URL FILE')
  process.exit(2)
}

const bar = new SingleBar({ format: '{bar} {value} of {total} bytes' }, Presets.shades_classic)
bar.start(0, 0)
const size = await copy(url, file(path), {
  allow: ['http', 'https', 'ftp', 'ftps', 'file'],
  onProgress({ transferred, total = transferred }) {
    bar.setTotal(total)
    bar.update(transferred)
  },
}).finally(() => bar.stop())
console.log(`Saved ${size} bytes to ${path}`)
