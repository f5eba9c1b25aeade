import { writeFileSync } from 'node:fs'

// Each bar is [label, title of the case, our contender, peer].
const BARS = [
  ['Lines of a file vs. readline', 'Lines of a file, ASCII', 'eachLine', 'readline for await'],
  ['A filter vs. readline and console.log', 'A filter of 500,000 lines', 'anyopen', 'readline'],
  ['Lines to a pipe vs. console.log', '500,000 lines to stdout, a pipe', 'anyopen', 'console.log'],
  ['Lines of a command vs. execa', 'Lines of a command', 'anyopen', 'execa'],
  ['Writing gzip vs. createGzip', 'Writing gzip, 100 MB', 'anyopen', 'createGzip'],
  ['S3 download with latency vs. the AWS SDK', 'Stores: S3 down, relay', 'anyopen', 'AWS SDK'],
  ['Small GETs vs. fetch', '2,000 small GETs', 'anyopen', 'fetch'],
  ['A script that runs one command vs. exec', 'A script that runs one command', 'anyopen', 'exec'],
]

// The layout, in pixels.
const LEFT = 310
const TOP = 36
const MAX_BAR_WIDTH = 340
const ROW_HEIGHT = 26

/** Writes docs/speed.svg, unless `speedupOf` has no result for one of the bars. */
export function drawChart(speedupOf) {
  const rows = BARS.map(([label, ...comparison]) => ({ label, speedup: speedupOf(...comparison) }))
  if (!rows.every(({ speedup }) => speedup)) return
  const unit = MAX_BAR_WIDTH / Math.max(...rows.map(({ speedup }) => speedup))
  const bars = rows.map(({ label, speedup }, index) => {
    const y = TOP + index * ROW_HEIGHT
    const width = Math.round(speedup * unit)
    return `<text x="${LEFT - 10}" y="${y + 14}" text-anchor="end">${label}</text>
<rect x="${LEFT}" y="${y}" width="${width}" height="18" fill="${speedup < 1 ? '#bc4c00' : '#0969da'}"/>
<text x="${LEFT + Math.max(width, Math.round(unit)) + 6}" y="${y + 14}">${speedup.toFixed(1)}×</text>`
  })
  const baselineX = LEFT + Math.round(unit)
  const height = TOP + rows.length * ROW_HEIGHT + 8
  writeFileSync(
    new URL('../docs/speed.svg', import.meta.url),
    `<svg xmlns="http://www.w3.org/2000/svg" width="700" height="${height}" font-family="sans-serif" font-size="13" fill="#1f2328">
<rect width="100%" height="100%" fill="#fff"/>
<text x="${LEFT}" y="20">Times as fast. The dashed line marks equal speed.</text>
${bars.join('\n')}
<path d="M${baselineX} ${TOP - 6}V${height - 8}" stroke="#1f2328" stroke-dasharray="3 3"/>
</svg>
`,
  )
}
