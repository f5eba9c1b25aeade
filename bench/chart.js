import { writeFileSync } from 'node:fs'

// A label, and the title, the contender and the peer that it stands for.
const HEADLINES = [
  ['Lines of a file, beside readline', 'Lines of a file, ASCII', 'eachLine', 'readline for await'],
  ['A filter, beside readline and console.log', 'A filter of 500,000 lines', 'anyopen', 'readline'],
  ['Lines to a pipe, beside console.log', '500,000 lines to stdout, a pipe', 'anyopen', 'console.log'],
  ['Lines of a command, beside execa', 'Lines of a command', 'anyopen', 'execa'],
  ['Writing gzip, beside createGzip', 'Writing gzip, 100 MB', 'anyopen', 'createGzip'],
  ['A distant S3 download, beside the AWS SDK', 'Stores: S3 down, relay', 'anyopen', 'AWS SDK'],
  ['Small GETs, beside fetch', '2,000 small GETs', 'anyopen', 'fetch'],
  ['A script that runs one command, beside exec', 'A script that runs one command', 'anyopen', 'exec'],
]
const [LEFT, WIDEST, ROW, TOP] = [310, 340, 26, 36]

/** Writes docs/speed.svg, if `ratioOf` has a figure for every headline. */
export function drawChart(ratioOf) {
  const rows = HEADLINES.map(([label, ...which]) => ({ label, ratio: ratioOf(...which) }))
  if (!rows.every(({ ratio }) => ratio)) return
  const unit = WIDEST / Math.max(...rows.map(({ ratio }) => ratio))
  const bars = rows.map(({ label, ratio }, index) => {
    const [y, width] = [TOP + index * ROW, Math.round(ratio * unit)]
    return `<text x="${LEFT - 10}" y="${y + 14}" text-anchor="end">${label}</text>
<rect x="${LEFT}" y="${y}" width="${width}" height="18" fill="${ratio < 1 ? '#bc4c00' : '#0969da'}"/>
<text x="${LEFT + Math.max(width, Math.round(unit)) + 6}" y="${y + 14}">${ratio.toFixed(1)}×</text>`
  })
  const [level, height] = [LEFT + Math.round(unit), TOP + rows.length * ROW + 8]
  writeFileSync(
    new URL('../docs/speed.svg', import.meta.url),
    `<svg xmlns="http://www.w3.org/2000/svg" width="700" height="${height}" font-family="sans-serif" font-size="13" fill="#1f2328">
<rect width="100%" height="100%" fill="#fff"/>
<text x="${LEFT}" y="20">Times as fast. The dashed line is level.</text>
${bars.join('\n')}
<path d="M${level} ${TOP - 6}V${height - 8}" stroke="#1f2328" stroke-dasharray="3 3"/>
</svg>
`,
  )
}
