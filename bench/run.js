// npm run bench [-- [--rounds N] [--smoke] [words of a case's title…]]. docs/performance.md has the method.
import { spawnSync } from 'node:child_process'
import { closeSync, mkdtempSync, openSync, rmSync } from 'node:fs'
import { cpus, tmpdir, totalmem } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'
import { casesFor } from './cases.js'
import { generate, startNginx } from './fixtures.js'
import { report } from './report.js'

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { rounds: { type: 'string', default: '7' }, smoke: { type: 'boolean' } },
})
// A smoke run only shows that every contender works and that all agree.
const [scale, rounds] = values.smoke ? [0.005, 1] : [1, Number(values.rounds)]
const here = (name) => fileURLToPath(new URL(name, import.meta.url))
const installed = (program) => !spawnSync(program, ['--version']).error

function commandFor(contender, work, script) {
  if (contender === 'Ruby') return ['ruby', here('peers/ruby.rb'), work]
  if (contender === 'Python') return ['python3', here('peers/python.py'), work]
  if (script) return [process.execPath, here(`scripts/${script}-${contender}.js`)]
  return [process.execPath, here('contender.js'), work, contender]
}

function measure(contender, { work, script, input, warmUp, count = 1, stdin }) {
  const [program, ...args] = commandFor(contender, work, script)
  const descriptor = stdin ? openSync(stdin) : undefined
  const started = performance.now()
  const run = spawnSync(program, [...args, input, warmUp ?? '', count], {
    stdio: [descriptor ?? 'ignore', 'pipe', 'inherit'],
    // Extra certificates would add the same 40 ms to every start, and flatter the ratios.
    env: { ...process.env, NODE_EXTRA_CA_CERTS: undefined, no_proxy: '*', LC_ALL: 'C.UTF-8' },
  })
  const whole = performance.now() - started
  if (descriptor) closeSync(descriptor)
  if (run.status !== 0) throw new Error(`${contender} failed at ${work ?? script}`)
  return { whole, time: whole, ...JSON.parse(run.stdout) }
}

function runCase(benchmark) {
  const interpreters = { Ruby: 'ruby', Python: 'python3' }
  const names = benchmark.contenders.filter((name) => !interpreters[name] || installed(interpreters[name]))
  const samples = new Map(names.map((name) => [name, []]))
  for (let round = 0; round < rounds * (values.smoke ? 1 : (benchmark.moreRounds ?? 1)); round++) {
    // The order turns, so that none always runs after the same one.
    for (const turn of names.keys()) {
      const name = names[(turn + round) % names.length]
      samples.get(name).push(measure(name, benchmark))
    }
  }
  const results = new Set([...samples.values()].flat().map(({ result }) => result))
  if (results.size !== 1) {
    throw new Error(`${benchmark.title}: the results differ: ${[...results].join(' | ')}`)
  }
  return samples
}

const folder = mkdtempSync(join(tmpdir(), 'anyopen-bench-'))
let nginx
try {
  generate(folder, scale)
  nginx = await startNginx(folder)
  console.log(
    `Node ${process.version}, ${cpus().length} × ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB, ${rounds} rounds`,
  )
  for (const benchmark of casesFor(folder, nginx.url, scale)) {
    if (positionals.length > 0 && !positionals.some((words) => benchmark.title.includes(words))) continue
    const samples = runCase(benchmark)
    console.log(values.smoke ? `agree: ${benchmark.title}` : report(benchmark, samples))
  }
} finally {
  await nginx?.stop()
  rmSync(folder, { recursive: true })
}
