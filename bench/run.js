// Runs the benchmarks. docs/performance.md describes the method.
// Usage: npm run bench [-- [--rounds N] [--smoke] [part of a case's title...]]
import { cpus, totalmem } from 'node:os'
import { parseArgs } from 'node:util'
import { goOffline } from '../test/helpers/offline.js'
import { Servers } from '../test/stores/servers.js'
import { casesFor } from './cases.js'
import { drawChart } from './chart.js'
import { generateFixtures, startNginx } from './fixtures.js'
import { isInstalled, measure } from './measure.js'
import { speedupOf, report } from './report.js'
import { storeCases } from './store-cases.js'

const { values, positionals: filters } = parseArgs({
  allowPositionals: true,
  options: { rounds: { type: 'string', default: '7' }, smoke: { type: 'boolean' } },
})
// A smoke run only checks that every contender works, and that they all produce the same result.
const scale = values.smoke ? 0.005 : 1
const rounds = values.smoke ? 1 : Number(values.rounds)
const measured = new Map()

function runCase(benchmark, directory) {
  const names = benchmark.contenders.filter(isInstalled)
  const samples = new Map(names.map((name) => [name, []]))
  const count = values.smoke
    ? 1
    : Math.min(benchmark.rounds ?? Infinity, rounds * (benchmark.roundsMultiplier ?? 1))
  for (let round = 0; round < count; round++) {
    // The order rotates, so that no contender always runs first.
    for (const turn of names.keys()) {
      const name = names[(turn + round) % names.length]
      samples.get(name).push(measure(name, benchmark, directory))
    }
  }
  const results = new Set([...samples.values()].flat().map(({ result }) => result))
  if (results.size !== 1) {
    throw new Error(`${benchmark.title}: the results differ: ${[...results].join(' | ')}`)
  }
  return samples
}

/** Runs a group of cases. `prepare` starts the servers for the group, and returns its cases. */
async function runGroup(prepare) {
  const servers = new Servers()
  try {
    for (const benchmark of await prepare(servers)) {
      if (filters.length > 0 && !filters.some((filter) => benchmark.title.includes(filter))) continue
      const samples = runCase(benchmark, servers.directory)
      measured.set(benchmark.title, samples)
      console.log(values.smoke ? `agree: ${benchmark.title}` : report(benchmark, samples))
    }
  } finally {
    await servers.stop()
  }
}

async function localCases(servers) {
  generateFixtures(servers.directory, scale)
  return casesFor(servers.directory, await startNginx(servers), scale)
}

// A group's servers and files are created only if one of its cases is selected.
const isStoreFilter = (filter) => filter.startsWith('Stores')
const runsStores = filters.length === 0 || filters.some(isStoreFilter)
const runsLocal = filters.length === 0 || !filters.every(isStoreFilter)

goOffline()
console.log(
  `Node ${process.version}, ${cpus().length} × ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB, ${rounds} rounds`,
)
if (runsStores) await runGroup((servers) => storeCases(servers, scale))
if (runsLocal) await runGroup(localCases)
if (!values.smoke) {
  drawChart((title, ...pair) => measured.has(title) && speedupOf(measured.get(title), ...pair))
}
