// Prints the time and peak memory of awkward inputs at the sizes n and 10n. Linear work grows 10 times at most.
// Usage: npm run bench:scaling [-- part of a title]
import { spawnSync } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { cases } from './scaling-cases.js'

const TIMEOUT_SECONDS = 30

if (process.argv[2] === '--measure') await measure(process.argv[3], Number(process.argv[4]))
else printTable(process.argv[2] ?? '')

function printTable(filter) {
  printRow('Input', 'n', 'At n', 'At 10n', 'Growth')
  for (const [title, { n }] of Object.entries(cases)) {
    if (!title.includes(filter)) continue
    const small = measureInNewProcess(title, n)
    const large = measureInNewProcess(title, 10 * n)
    const growth = small && large ? `${(large.time / small.time).toFixed(1)}×` : ''
    printRow(title, n.toLocaleString('en-US'), describe(small), describe(large), growth)
  }
}

function printRow(title, n, small, large, growth) {
  console.log(
    title.padEnd(48) + n.padStart(11) + small.padStart(19) + large.padStart(19) + growth.padStart(8),
  )
}

function describe(result) {
  return result ? `${Math.round(result.time)} ms, ${result.megabytes} MB` : `over ${TIMEOUT_SECONDS} s`
}

/** Returns `undefined` if it takes too long. */
function measureInNewProcess(title, size) {
  const run = spawnSync(process.execPath, [fileURLToPath(import.meta.url), '--measure', title, size], {
    stdio: ['ignore', 'pipe', 'inherit'],
    env: { ...process.env, no_proxy: '*' },
    timeout: TIMEOUT_SECONDS * 1000,
    killSignal: 'SIGKILL',
  })
  if (run.error?.code === 'ETIMEDOUT') return undefined
  if (run.status !== 0) throw new Error(`The case "${title}" failed at the size ${size}.`)
  return JSON.parse(run.stdout)
}

/** The peak memory is that of the whole process, so it includes Node and the input. */
async function measure(title, size) {
  const { input, read } = cases[title]
  const spec = await input(size)
  const startTime = performance.now()
  const result = await read(spec, size)
  const time = performance.now() - startTime
  if (result !== size) throw new Error(`Expected ${size}, got ${result}.`)
  console.log(JSON.stringify({ time, megabytes: Math.round(process.resourceUsage().maxRSS / 1024) }))
}
