import { spawnSync } from 'node:child_process'
import { closeSync, openSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { digestLater } from './results.js'

const benchPath = (name) => fileURLToPath(new URL(name, import.meta.url))

// These contenders are measured only if their command succeeds.
const INSTALL_CHECKS = {
  Ruby: 'ruby -v',
  Python: 'python3 -V',
  pigz: 'pigz -V',
  smart_open: 'python3 -c "import boto3, smart_open"',
}

const PEER_SCRIPTS = {
  Ruby: ['ruby', 'ruby.rb'],
  Python: ['python3', 'python.py'],
  smart_open: ['python3', 'smart.py'],
}

export const isInstalled = (name) =>
  !INSTALL_CHECKS[name] || spawnSync(INSTALL_CHECKS[name], { shell: true }).status === 0

function commandFor(contender, { workload, script, input, warmUp = '', count = 1 }, path) {
  if (contender === 'curl') return ['curl', '-sSfo', path, input]
  if (script) {
    if (contender === 'Ruby') return ['ruby', benchPath(`scripts/${script}.rb`), input]
    if (contender === 'Python') return ['python3', benchPath(`scripts/${script}.py`), input]
    return [process.execPath, benchPath(`scripts/${script}-${contender}.js`), input]
  }
  if (PEER_SCRIPTS[contender]) {
    const [interpreter, name] = PEER_SCRIPTS[contender]
    return [interpreter, benchPath(`peers/${name}`), workload, input, warmUp, count]
  }
  return [process.execPath, benchPath('contender.js'), workload, contender, input, warmUp, count]
}

/**
 * Runs a contender once, in a new process. If the case has an `output`, the result is the digest of that output.
 * Otherwise the process prints its own measurements as JSON.
 */
export function measure(contender, benchmark, directory) {
  const { output, stdin, env } = benchmark
  const path = `${directory}/output`
  const command = commandFor(contender, benchmark, path)
  const shellLine = { pipe: '"$@" | cat > "$OUTPUT"', file: '"$@" > "$OUTPUT"' }[output]
  const [program, ...args] = shellLine ? ['sh', '-c', shellLine, 'sh', ...command] : command
  const stdinFd = stdin ? openSync(stdin) : undefined
  const startTime = performance.now()
  const run = spawnSync(program, args, {
    stdio: [stdinFd ?? 'ignore', 'pipe', 'inherit'],
    // Extra certificates would add 40 ms to every startup, which would make our startup overhead look smaller.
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
  const processTime = performance.now() - startTime
  if (stdinFd) closeSync(stdinFd)
  if (run.status !== 0) throw new Error(`${contender} failed in the case "${benchmark.title}".`)
  const reported = output ? { result: digestLater(path)() } : JSON.parse(run.stdout)
  return { processTime, time: processTime, ...reported }
}
