import { spawnSync } from 'node:child_process'
import { closeSync, openSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { written } from './results.js'

const here = (name) => fileURLToPath(new URL(name, import.meta.url))
const OPTIONAL = {
  Ruby: 'ruby -v',
  Python: 'python3 -V',
  pigz: 'pigz -V',
  smart_open: 'python3 -c "import boto3, smart_open"',
}

export const isInstalled = (name) =>
  !OPTIONAL[name] || spawnSync(OPTIONAL[name], { shell: true }).status === 0

function commandFor(contender, { work, script, input, warmUp = '', count = 1 }, path) {
  if (contender === 'curl') return ['curl', '-sSfo', path, input]
  if (script) {
    if (contender === 'Ruby') return ['ruby', here(`scripts/${script}.rb`), input]
    if (contender === 'Python') return ['python3', here(`scripts/${script}.py`), input]
    return [process.execPath, here(`scripts/${script}-${contender}.js`), input]
  }
  const peer = {
    Ruby: ['ruby', 'ruby.rb'],
    Python: ['python3', 'python.py'],
    smart_open: ['python3', 'smart.py'],
  }[contender]
  const start = peer
    ? [peer[0], here(`peers/${peer[1]}`), work]
    : [process.execPath, here('contender.js'), work, contender]
  return [...start, input, warmUp, count]
}

/** One run in a process of its own. A script with an `output` is judged by what that gets; any other reports by itself. */
export function measure(contender, benchmark, folder) {
  const { output, stdin, env } = benchmark
  const path = `${folder}/output`
  const command = commandFor(contender, benchmark, path)
  const line = { pipe: '"$@" | cat > "$OUTPUT"', file: '"$@" > "$OUTPUT"' }[output]
  const [program, ...args] = line ? ['sh', '-c', line, 'sh', ...command] : command
  const descriptor = stdin ? openSync(stdin) : undefined
  const started = performance.now()
  const run = spawnSync(program, args, {
    stdio: [descriptor ?? 'ignore', 'pipe', 'inherit'],
    // Extra certificates would add the same 40 ms to every start, and flatter the ratios.
    env: {
      ...process.env,
      ...env,
      OUTPUT: path,
      NODE_EXTRA_CA_CERTS: undefined,
      PYTHONUNBUFFERED: undefined,
      no_proxy: '*',
      LC_ALL: 'C.UTF-8',
    },
  })
  const whole = performance.now() - started
  if (descriptor) closeSync(descriptor)
  if (run.status !== 0) throw new Error(`${contender} failed at ${benchmark.title}`)
  return { whole, time: whole, ...(output ? { result: written(path)() } : JSON.parse(run.stdout)) }
}
