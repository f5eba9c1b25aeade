import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { onTestFinished } from 'vitest'
import { until } from './index.js'
import { isListening } from './ports.js'

/** Starts a server program that is stopped after the test. Resolves when its port accepts connections. */
export async function startServer(program, args, port) {
  const server = spawn(program, args, {
    env: { PATH: `${process.env.PATH}:/usr/sbin` },
    stdio: ['ignore', 'ignore', 'pipe'],
  })
  let log = ''
  server.stderr.on('data', (chunk) => {
    log += chunk
  })
  await once(server, 'spawn')
  onTestFinished(async () => {
    const wasRunning = server.kill()
    if (wasRunning) await once(server, 'exit')
  })
  await until(async () => {
    if (server.exitCode !== null) throw new Error(`${program} did not start: ${log}`)
    return isListening(port)
  })
}
