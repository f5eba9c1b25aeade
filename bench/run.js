// npm run bench [-- [--rounds N] [--smoke] [words of a case's title…]]. docs/performance.md has the method.
import { cpus, totalmem } from 'node:os'
import { parseArgs } from 'node:util'
import { goOffline } from '../test/helpers/offline.js'
import { Servers } from '../test/stores/servers.js'
import { casesFor } from './cases.js'
import { drawChart } from './chart.js'
import { generate, startNginx } from './fixtures.js'
import { isInstalled, measure } from './measure.js'
import { ratioOf, report } from './report.js'
import { storeCases } from './store-cases.js'

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { rounds: { type: 'string', default: '7' }, smoke: { type: 'boolean' } },
})
// A smoke run only shows that every contender works and that all agree.
const [scale, rounds] = values.smoke ? [0.005, 1] : [1, Number(values.rounds)]
const measured = new Map()

function runCase(benchmark, folder) {
  const names = benchmark.contenders.filter(isInstalled)
  const samples = new Map(names.map((name) => [name, []]))
  const count = values.smoke
    ? 1
    : Math.min(benchmark.rounds ?? Infinity, rounds * (benchmark.moreRounds ?? 1))
  for (let round = 0; round < count; round++) {
    // The order turns, so that none always runs after the same one.
    for (const turn of names.keys()) {
      const name = names[(turn + round) % names.length]
      samples.get(name).push(measure(name, benchmark, folder))
    }
  }
  const results = new Set([...samples.values()].flat().map(({ result }) => result))
  if (results.size !== 1) {
    throw new Error(`${benchmark.title}: the results differ: ${[...results].join(' | ')}`)
  }
  return samples
}

/** `prepare` starts the servers of a group of cases, and gives those. */
async function runGroup(prepare) {
  const servers = new Servers()
  try {
    for (const benchmark of await prepare(servers)) {
      if (positionals.length > 0 && !positionals.some((words) => benchmark.title.includes(words))) continue
      const samples = runCase(benchmark, servers.folder)
      measured.set(benchmark.title, samples)
      console.log(values.smoke ? `agree: ${benchmark.title}` : report(benchmark, samples))
    }
  } finally {
    await servers.stop()
  }
}

async function localCases(servers) {
  generate(servers.folder, scale)
  return casesFor(servers.folder, await startNginx(servers), scale)
}

// Servers and files are made only for the group that is asked for.
const wants = (stores) =>
  positionals.length === 0 || positionals.some((words) => words.startsWith('Stores') === stores)

goOffline()
console.log(
  `Node ${process.version}, ${cpus().length} × ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB, ${rounds} rounds`,
)
if (wants(true)) await runGroup((servers) => storeCases(servers, scale))
if (wants(false)) await runGroup(localCases)
if (!values.smoke) drawChart((title, ...pair) => measured.has(title) && ratioOf(measured.get(title), ...pair))
